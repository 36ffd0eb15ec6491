"""The kernels of regional registration against plain NumPy."""

import itertools
import os
import subprocess
import sys

import cga_registration_kernels as kernels
import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import inverse, moved, turns_about

VOXEL = 0.004
RADII = (0.012, 0.02, 0.035)


@pytest.fixture(scope="module")
def points(part):
    return kernels.voxelise(part(40_000), (0.0, 0.0, 0.0), VOXEL)[0]


@pytest.fixture(scope="module")
def surface(points):
    return kernels.Surface(points, VOXEL, 2)


def region(points, centre, radius):
    offsets = (points.astype(np.float64) - centre) / radius
    return offsets, (1 - (offsets**2).sum(axis=1)).clip(0)


def test_voxel_centroids():
    cloud = np.random.default_rng(0).normal(size=(5000, 3)) + 5e6
    origin = np.full(3, 5e6 + 0.1)
    raw = np.vstack([cloud, [[0, 0, 0], [np.nan, 1, 1], [1, 1, 1]]])
    centroids, weights, admitted, unreachable = kernels.voxelise(raw, origin, 0.5)
    cells = np.unique(np.floor((cloud - origin) / 0.5), axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(cells)
    expected = np.stack([np.bincount(cells, axis) / counts for axis in (cloud - origin).T], axis=1)
    gaps, rows = cKDTree(expected).query(centroids)
    assert (len(centroids), admitted, unreachable) == (len(expected), 5001, 1)
    assert gaps.max() < 1e-5
    np.testing.assert_array_equal(weights, counts[rows])


def test_a_sample_takes_one_measured_point_from_each_run():
    cloud = np.arange(3000.0).reshape(-1, 3)
    cloud[::2] = 0
    rows = kernels.sample_points(cloud, 100)[:, 0] / 3
    np.testing.assert_array_equal(rows // 10, np.arange(100))
    assert (rows % 2 == 1).all()


def test_tangent_planes(points, surface):
    for surfel in surface.surfels(100):
        offsets, weights = region(points, surfel[:3], 2 * VOXEL)
        variances, axes = np.linalg.eigh(np.cov(offsets.T, aweights=weights, ddof=0))
        assert abs(axes[:, 0] @ surfel[3:6]) > 0.9999
        assert surfel[6] == pytest.approx(2 * np.sqrt(variances[0]), abs=2e-3)


def test_a_line_has_no_plane():
    line = (np.arange(100)[:, None] * (0.6, 0.8, 0.0)).astype(np.float32)
    assert not kernels.Surface(line, 1.0, 1).surfels(100)[:, 3:6].any()


def test_correspondences_are_the_nearest_surfels(surface):
    surfels = surface.surfels(len(surface))
    pose = turns_about(np.array([0.05, 0, 0]), np.eye(3)[2:], np.array([0.2]))
    correspondences = kernels.correspondences(surface, surfels, pose, 2)[:, 0]
    places = moved(pose[0], surfels[:, :3])
    gaps, rows = cKDTree(surfels[:, :3]).query(places)
    near = gaps < 1.999 * VOXEL
    assert 0.2 < near.mean() < 0.9
    assert np.isinf(correspondences[0, gaps > 2.001 * VOXEL]).all()
    np.testing.assert_allclose(correspondences[0, near], gaps[near] / VOXEL, atol=1e-4)
    ours, theirs = (surfels[:, 3:6] @ pose[0, :3, :3].T)[near], surfels[rows[near], 3:6]
    cosines = (ours * theirs).sum(axis=1)
    normals = theirs + ours * (np.sign(cosines) * (np.abs(cosines) >= 0.7))[:, None]
    depths = ((places - surfels[rows, :3])[near] * normals).sum(axis=1) / np.linalg.norm(
        normals, axis=1
    )
    np.testing.assert_allclose(
        correspondences[1:3, near], [depths / VOXEL, np.abs(cosines)], atol=1e-3
    )
    np.testing.assert_allclose(correspondences[4:, near], theirs.T)


def test_plane_shares(surface):
    surfels = surface.surfels(200)
    steps = surfels[None, :, :3] - surfels[:, None, :3]
    heights = (steps * surfels[None, :, 3:6]).sum(axis=2)
    close = heights**2 < (VOXEL / 2) ** 2 + 0.025**2 * (steps**2).sum(axis=2)
    expected = (close & (np.abs(surfels[:, 3:6] @ surfels[:, 3:6].T) > 0.9)).mean(axis=1)
    np.testing.assert_allclose(kernels.plane_shares(surfels, VOXEL, 2), expected, atol=1e-6)


def test_refinement_undoes_a_small_motion(surface):
    start = turns_about(np.array([0.02, 0, 0.01]), np.eye(3), np.array([0.05]))
    poses, equations = kernels.refine(surface, surface.surfels(800), start, 30, 0.5, 1e-4, 2)
    for pose, parts in zip(poses, equations, strict=True):
        assert np.less(pose_error(pose, np.eye(4)), (1e-3, 1e-6)).all()
        assert np.linalg.eigvalsh(parts.sum(axis=0)[:, :6]).min() > 0


def test_the_parts_of_a_refinement_add_up_to_the_whole(surface):
    start = turns_about(np.zeros(3), np.eye(3)[:1], np.array([0.01]))
    whole, parts = (
        kernels.refine(surface, surface.surfels(800), start, 1, 0.5, 0, 2, parts=count)[1][0]
        for count in (1, 16)
    )
    assert (whole.shape, parts.shape) == ((1, 6, 7), (16, 6, 7))
    np.testing.assert_allclose(parts.sum(axis=0), whole[0], atol=1e-4 * np.abs(whole).max())


def test_regional_spectra_are_the_eigenvalues_of_the_conformal_moments(points):
    frames, features = kernels.describe(points, points[::60], RADII, 2.0, 2)
    metric = np.diag([0.0, 1, 1, 1, 0])
    metric[0, 4] = metric[4, 0] = -1
    for (frame, row), (k, radius) in itertools.product(
        zip(frames, features, strict=True), enumerate(RADII)
    ):
        offsets, weights = region(points, frame[:3], radius)
        conformal = np.c_[np.ones(len(offsets)), offsets, (offsets**2).sum(axis=1) / 2]
        moments = (conformal.T * weights) @ conformal / weights.sum()
        spectrum = np.sort(np.linalg.eigvals(moments @ metric).real)[1:]
        np.testing.assert_allclose(row[8 * k : 8 * k + 4] ** 2, spectrum, atol=1e-4)


def test_features_survive_a_motion_and_notice_a_mirror(points):
    def features(pose):
        frames, values = kernels.describe(
            *(moved(pose, p) for p in (points, points[::60])), RADII, 2.0, 1
        )
        return values[cKDTree(moved(inverse(pose), frames[:, :3])).query(points[::60])[1]]

    plain = features(np.eye(4))
    np.testing.assert_allclose(features(random_pose(np.random.default_rng(0))), plain, atol=2e-3)
    plain[:, [27, 31]] *= -1
    np.testing.assert_allclose(features(np.diag([1.0, 1, -1, 1])), plain, atol=2e-3)


@pytest.mark.parametrize("count", [0, 2, 33, 1000])
def test_the_matcher_is_exact_when_it_may_visit_every_leaf(count):
    rng = np.random.default_rng(count)
    stored, queries, projection = (rng.normal(size=s) for s in ((count, 32), (50, 32), (32, 16)))
    rows, distances = kernels.Matcher(stored, projection).nearest(queries, 3, 1000, 2)
    exact = (((queries[:, None] - stored) @ projection) ** 2).sum(axis=2)
    np.testing.assert_array_equal(rows[:, :count], np.argsort(exact, axis=1)[:, :3])
    np.testing.assert_allclose(distances[:, :count], np.sort(exact, axis=1)[:, :3], rtol=1e-4)
    assert (rows[:, count:] == -1).all()


def test_consensus_finds_two_motions_among_wrong_matches():
    rng = np.random.default_rng(0)
    source, target = (
        np.c_[rng.uniform(0, 100, (700, 3)), Rotation.random(700, k).apply([0, 0, 1])]
        for k in (1, 2)
    )
    groups = [np.arange(5, 700, 23), np.arange(7, 700, 46)]
    for rows in groups:
        pose = random_pose(rng, 50)
        target[rows] = np.c_[moved(pose, source[rows, :3]), source[rows, 3:] @ pose[:3, :3].T]
    sets = kernels.consistent_sets(source, target, 0.5, 0.1, 4, 32, 2)
    found = sorted((set(row[1:]) - {-1} for row in sets), key=len, reverse=True)
    assert found[:2] == [set(rows) for rows in groups]
    assert len(found[2]) < 5


def test_the_baseline_instructions_pass_these_tests_too():
    if not kernels.has_avx2():
        pytest.skip("the baseline is already in use")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    run = subprocess.run(
        command, env={**os.environ, "CGA_NO_AVX2": "1"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout
