"""The libraries that we compare with, each as a function from raw points to a refined pose."""

from __future__ import annotations

import kiss_matcher
import numpy as np
import small_gicp

from cga_registration.arrays import Array, Points

THREADS = 2
LEAST_KISS_VOXEL = 0.3
"""Its limits are set in metres for LiDAR, so smaller things are scaled up to this voxel."""


def gicp(source: Points, target: Points, initial: Array, voxel: float) -> Array:
    """Refine with small_gicp, on voxels half as large as those that were matched."""
    result = small_gicp.align(
        target,
        source,
        initial,
        downsampling_resolution=voxel / 2,
        max_correspondence_distance=2 * voxel,
        translation_epsilon=voxel / 500,
        num_threads=THREADS,
    )
    return np.array(result.T_target_source)


def kiss(source: Points, target: Points, voxel: float) -> Array:
    """KISS-Matcher, then small_gicp."""
    scale = max(LEAST_KISS_VOXEL / voxel, 1.0)
    matcher = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(scale * voxel))
    solution = matcher.estimate(
        *(np.multiply(p, scale, dtype=np.float32) for p in (source, target))
    )
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = solution.rotation, solution.translation / scale
    return gicp(source, target, T, voxel)


def fpfh(source: Points, target: Points, voxel: float) -> Array:
    """Open3D's FPFH and RANSAC with the radii of its tutorial, then small_gicp."""
    import open3d

    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    open3d.utility.random.seed(0)
    pipeline, within = open3d.pipelines.registration, open3d.geometry.KDTreeSearchParamHybrid
    clouds, features = [], []
    for points in (source, target):
        cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points.astype(np.float64)))
        clouds.append(cloud.voxel_down_sample(voxel))
        clouds[-1].estimate_normals(within(2 * voxel, 30))
        features.append(pipeline.compute_fpfh_feature(clouds[-1], within(5 * voxel, 100)))
    result = pipeline.registration_ransac_based_on_feature_matching(
        *clouds,
        *features,
        mutual_filter=True,
        max_correspondence_distance=1.5 * voxel,
        checkers=[
            pipeline.CorrespondenceCheckerBasedOnEdgeLength(0.9),
            pipeline.CorrespondenceCheckerBasedOnDistance(1.5 * voxel),
        ],
        criteria=pipeline.RANSACConvergenceCriteria(100_000, 0.999),
    )
    return gicp(source, target, np.array(result.transformation), voxel)
