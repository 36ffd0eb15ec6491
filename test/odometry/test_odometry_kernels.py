"""Each kernel against plain NumPy."""

import cga_registration_kernels as kernels
import numpy as np
import pytest
from scipy.spatial import cKDTree

from cga_registration.poses import displaced, moved

VOXEL = 0.2


def surfels_of(points, normal, thickness=0.1):
    return np.c_[points, np.tile([*normal, thickness], (len(points), 1))].astype(np.float32)


@pytest.fixture(scope="module")
def corner():
    """A floor and two walls, with one surfel to a voxel."""
    rng, grid = np.random.default_rng(0), np.mgrid[1:20, 1:20].reshape(2, -1).T + 0.5
    faces = [np.insert(grid + rng.uniform(-0.4, 0.4, grid.shape), k, 0.5, 1) for k in range(3)]
    return np.vstack([surfels_of(VOXEL * (f - 6), np.eye(3)[k]) for k, f in enumerate(faces)])


def path(count=11):
    twist = np.array([1.0, -0.4, 0.2, 0.3, -0.2, 1.1])
    return np.array([displaced(np.eye(4), t * twist) for t in np.linspace(-0.05, 0.05, count)])


def along(poses, points, times):
    place = times.astype(float) / 0.1 * (len(poses) - 1)
    rows = place.astype(int).clip(max=len(poses) - 2)
    T = poses[rows] + (place - rows)[:, None, None] * (poses[rows + 1] - poses[rows])
    return np.einsum("nij,nj->ni", T[:, :3, :3], points) + T[:, :3, 3]


def test_deskewing():
    rng = np.random.default_rng(1)
    points, times = rng.normal(0, 20, (500, 3)), rng.uniform(0, 0.1, 500).astype(np.float32)
    points[3], times[4] = 0, np.nan
    got = kernels.deskew(points, times, path(), 0.0, 0.1)
    np.testing.assert_allclose(got[5:], along(path(), points[5:], times[5:]), atol=1e-4)
    assert not got[3:5].any()


def test_a_sample_keeps_times_and_one_point_to_a_voxel():
    rng = np.random.default_rng(2)
    points = rng.uniform(-3, 3, (3000, 3)).astype(np.float32)
    points[::7], points[1::7] = np.nan, 0
    sample = kernels.timed_sample(points, points[:, 0] / 10, 1.0, 1000)
    assert len(np.unique(np.floor(sample[:, :3]), axis=0)) == len(sample) == 216
    np.testing.assert_allclose(sample[:, 3], sample[:, 0] / 10, rtol=1e-6)
    assert len(kernels.timed_sample(points, None, 1.0, 100)) == 100
    assert len(kernels.timed_sample(points[:0], None, 1.0, 100)) == 0


@pytest.mark.parametrize("far", [0.0, 4e6])
def test_the_equations_of_a_moving_scan(corner, far):
    rng, shift, local = np.random.default_rng(3), np.eye(4), kernels.LocalMap(VOXEL)
    shift[:3, 3] = far
    local.insert(corner, shift, 0.0)
    points = corner[::2, :3] + rng.normal(0, 0.2, (len(corner[::2]), 3))
    sample = np.c_[points, rng.uniform(0, 0.1, len(points))].astype(np.float32)
    centre, scale = np.array([0.3, 0.1, -0.2]), 0.3
    sums, contacts = kernels.match(local, sample, shift @ path(), 0.0, 0.1, centre + far, scale)

    at = along(path(), sample[:, :3], sample[:, 3])
    distances, rows = cKDTree(corner[:, :3]).query(at)
    met, normals = distances < 2 * VOXEL, corner[rows, 3:6]
    residuals = ((at - corner[rows, :3]) * normals).sum(axis=1)
    variance = (scale**2 + 0.1**2) * (1 + (distances / VOXEL) ** 2)
    weights = met * variance / (variance + (residuals / VOXEL) ** 2 / 4) ** 2 / VOXEL**2
    pose = np.c_[normals, np.cross(at - centre, normals)]
    J = np.c_[pose, pose * (sample[:, 3:] - 0.05), residuals]
    assert 0.5 < met.mean() < 1
    np.testing.assert_allclose(sums, J.T * weights @ J, rtol=2e-3, atol=0.5)
    np.testing.assert_allclose(contacts[6], np.where(met, residuals / VOXEL, np.inf), atol=1e-3)
    np.testing.assert_allclose(contacts[:3].T, at - centre, atol=1e-5)


def test_a_prepared_surface_gives_the_same_residuals(corner):
    surface, local = kernels.Surface(corner[:, :3], VOXEL, 1), kernels.LocalMap(VOXEL)
    local.insert(surface.surfels(len(corner)), np.eye(4), 0.0)
    sample = np.c_[corner[:, :3] + 0.03, np.zeros(len(corner))].astype(np.float32)
    ours, theirs = (
        kernels.match(it, sample, path(), 0, 0.1, np.zeros(3), 0.2) for it in (local, surface)
    )
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-3)


def test_a_voxel_averages_its_surfels_and_follows_a_change():
    local, probe = kernels.LocalMap(1.0), np.array([[0.5, 0.5, 0.5, 0]], np.float32)

    def normal():
        return kernels.match(local, probe, np.eye(4)[None], 0, 0, np.zeros(3), 0.1)[1][3:6, 0]

    for height in (0.2, 0.4, 0.3):
        local.insert(surfels_of([[0.5, 0.5, height]], (0, 0, 1)), np.eye(4), 0.0)
    np.testing.assert_allclose(local.points(0.0), [[0.5, 0.5, 0.3]], atol=1e-6)
    for expected in ((0, 0, 1), (0, 0, 1), (1, 0, 0)):
        local.insert(surfels_of([[0.5, 0.5, 0.3]], (1, 0, 0)), np.eye(4), 0.0)
        np.testing.assert_allclose(normal(), expected)


def test_it_forgets_the_oldest_and_stays_searchable(corner):
    local, poses = (
        kernels.LocalMap(VOXEL),
        [displaced(np.eye(4), 8.0 * k * np.eye(6)[0]) for k in range(6)],
    )
    for k, pose in enumerate(poses):
        local.insert(corner, pose, float(k))
    each = local.bricks // 6
    local.forget(2.0, 10**6)
    assert local.bricks == 4 * each
    local.forget(0.0, each)
    assert local.bricks <= each
    local.insert(corner, poses[5], 6.0)
    kept, expected = local.points(0.0), moved(poses[5], corner[:, :3])
    assert cKDTree(kept).query(expected)[0].max() < 1e-4
    assert len(kept) == len(expected)


def test_wrong_shapes_are_refused(corner):
    local = kernels.LocalMap(VOXEL)
    for call in (
        lambda: kernels.LocalMap(0.0),
        lambda: local.insert(corner[:, :6], np.eye(4), 0.0),
        lambda: kernels.deskew(corner[:, :3], np.zeros(3), path(), 0, 0.1),
        lambda: kernels.match(local, corner[:, :4], path()[:0], 0, 0.1, np.zeros(3), 0.1),
    ):
        with pytest.raises(ValueError, match=r"shape|must"):
            call()
