"""What is kept about a part: its outer surface, and the table of its pairs of points."""

from __future__ import annotations

import math
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from cga_registration.arrays import Array, Floats
from cga_registration.poses import separations
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.surfels import has_normal
from cga_registration.registration.surfaces.target import MOST_VOXELS_PER_POINT, Target

VOXELS_ACROSS = (14, 40, 70)
"""Voxels to a part's diameter: the fewest, the usual number and the most."""
DISTINCT = 2.0
"""Poses differ when they move the part's points apart by this many voxels."""
COARSE = 2.5
"""Voxels to one of the coarse surfaces, which coarse ICP uses."""
STEPS_ACROSS = 20
"""Keypoint spacings to its diameter."""
PAIR_STEPS = 13
"""The longest pair that votes. Longer ones mostly join the part to its surroundings."""
VIEWPOINTS = 48
BEHIND = 1.5
"""Voxels behind another surfel, at which one is hidden."""
SQUARELY = 0.6
"""The cosine from which a view of a surfel tells its outside from its inside."""
OTHER_SIDE = 0.2
"""A surfel has two outsides if one is seen this often, as a share of the other."""
FLAT_SHARE = 0.04
"""A face is wide if it holds this share of the surface."""
OUTER = 2.0
"""Voxels. It is an outer face if nothing rises farther above it, and its edges are this wide."""
MOST_SHOWN = 0.65
"""A model that shows more than this share of itself in one view is a sheet, or itself a view."""


class Part:
    """A model's surface about its own centre, with normals that point outwards."""

    def __init__(self, target: Target) -> None:
        cloud, self.threads = target.cloud, target.config.threads
        self.diameter = diameter_of(cloud)
        self.count = target.pyramid.count
        self.origin: Array = _body(cloud).mean(axis=0)
        fewest, usual, most = (self.diameter / across for across in VOXELS_ACROSS)
        self.voxel = min(max(target.config.voxel_size or usual, most), fewest)
        points = kernels.voxelise(cloud.points, self.origin, self.voxel)[0]
        while len(points) > MOST_VOXELS_PER_POINT * self.count and self.voxel < fewest:
            self.voxel *= 1.2
            points = kernels.voxelise(cloud.points, self.origin, self.voxel)[0]
        points = points[np.linalg.norm(points, axis=1) < self.diameter]
        self.surface = kernels.Surface(points, self.voxel, self.threads)
        self.surfels, shown = self._outside()
        """(N, 7). A thin wall has a surfel for each side, and an inner surface has none."""
        self.is_solid = shown < MOST_SHOWN
        self.coarse = coarsened(points, self.voxel, self.threads)
        self.centre: Array = points.mean(axis=0, dtype=np.float64)
        self.spread: Array = np.cov(points.T, bias=True)
        self.step = max(self.diameter / STEPS_ACROSS, self.voxel)

    @classmethod
    def of(cls, target: Target) -> Part:
        """The target's index, which is built when first needed."""
        return target.pyramid.part("part", 0, lambda: cls(target))

    @cached_property
    def keypoints(self) -> Floats:
        """(K, 7) coarser surfels."""
        return keypoints_of(self.surfels, self.step)

    @cached_property
    def boxlike(self) -> NDArray[np.bool_]:
        """Marks the surfels on or beside a wide, flat outer face, such as any box or can has."""
        points, normals = self.surfels[:, :3], self.surfels[:, 3:6]
        farthest = (normals @ points[:: len(points) // 600 + 1].T).max(axis=1)
        outer = farthest - np.einsum("ni,ni->n", points, normals) < OUTER * self.voxel
        flat = outer & (kernels.plane_shares(self.surfels, self.voxel, self.threads) > FLAT_SHARE)
        reach = OUTER * self.voxel
        return np.isfinite(cKDTree(points[flat]).query(points, distance_upper_bound=reach)[0])

    @cached_property
    def table(self) -> kernels.PairTable:
        """The pairs of keypoints."""
        return kernels.PairTable(self.keypoints, self.step, PAIR_STEPS)

    def shown(self, poses: Array, coarse: bool = False) -> tuple[Floats, NDArray[np.bool_]]:
        """The surfels or the keypoints, and (K, N): which of them each pose shows to the camera."""
        surfels, size = (self.keypoints, self.step) if coarse else (self.surfels, self.voxel)
        return surfels, kernels.shown(surfels, viewpoints_of(poses), size, BEHIND, self.threads)

    def apart(self, first: Array, second: Array) -> Array:
        """(A, B) distances, in voxels, between the part's images under two stacks of poses."""
        return separations(first, second, self.centre, self.spread) / self.voxel

    def groups(self, poses: Array, reach: float) -> NDArray[np.intp]:
        """For each pose, the first row that leads a group and is within `reach` voxels of it."""
        variances, axes = np.linalg.eigh(self.spread)
        turned = poses[:, :3, :3] @ (axes * np.sqrt(variances.clip(0)))
        # Distances between these rows are those of `apart`.
        places = np.hstack([turned.reshape(-1, 9), poses[:, :3] @ [*self.centre, 1]]) / self.voxel
        pairs = cKDTree(places).query_pairs(reach, output_type="ndarray")
        leaders = list(range(len(poses)))
        for first, second in pairs[np.argsort(pairs[:, 0], kind="stable")].tolist():
            if leaders[first] == first and leaders[second] == second:
                leaders[second] = first
        return np.array(leaders, np.intp)

    def _outside(self) -> tuple[Floats, float]:
        """The sides of surfels that can be seen, and the largest share that one view shows."""
        front = self.surface.surfels(len(self.surface))
        front = front[has_normal(front)]
        sides = np.concatenate([front, front * np.array([1, 1, 1, -1, -1, -1, 1], np.float32)])
        ways = _even_directions(VIEWPOINTS)
        seen = kernels.shown(sides, 5 * self.diameter * ways, self.voxel, BEHIND / 4, self.threads)
        views = (seen & (ways @ sides[:, 3:6].T > SQUARELY)).sum(axis=0).reshape(2, -1)
        kept = (views > 0) & (views >= OTHER_SIDE * views[::-1])
        return sides[kept.ravel()], float(seen.sum(axis=1).max() / max(len(front), 1))


def coarsened(points: Floats, voxel: float, threads: int) -> kernels.Surface:
    """The coarse surface of voxel centroids."""
    edge, weights = COARSE * voxel, np.ones(len(points), np.float32)
    centroids = kernels.voxelise(points, (0.0, 0.0, 0.0), edge, weights)[0]
    return kernels.Surface(centroids, edge, threads)


def viewpoints_of(poses: Array) -> Array:
    """(K, 3): where the camera stands in the part's frame."""
    return -np.einsum("ki,kij->kj", poses[:, :3, 3], poses[:, :3, :3])


def keypoints_of(surfels: Floats, step: float) -> Floats:
    """One surfel for each side of each cell, without the slivers that a cell's corner cuts off."""
    merged = kernels.merge_surfels(surfels, step)
    if len(merged):
        merged = merged[merged[:, 6] >= np.median(merged[:, 6]) / 2]
    merged[:, 6] = 0
    return merged


def diameter_of(cloud: Cloud) -> float:
    """The longest distance within a cloud, outliers aside."""
    points = _body(cloud)
    return float(np.ptp(points @ _even_directions(VIEWPOINTS).T, axis=0).max())


def _body(cloud: Cloud) -> Array:
    return cloud.sample[np.abs(cloud.sample - cloud.centre).max(axis=1) <= 4 * cloud.radius]


def _even_directions(count: int) -> Array:
    heights = (np.arange(count) + 0.5) * 2 / count - 1
    flat = np.sqrt(1 - heights**2) * np.exp(1j * math.pi * (3 - 5**0.5) * np.arange(count))
    return np.column_stack([flat.real, flat.imag, heights])
