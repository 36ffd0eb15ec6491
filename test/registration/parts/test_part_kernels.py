"""The kernels for parts, against NumPy and against geometry with known answers."""

import cga_registration_kernels as kernels
import numpy as np
import pytest

from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import moved


def ball(count, radius, centre=(0, 0, 0)):
    normals = np.random.default_rng(0).normal(size=(count, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return np.column_stack([radius * normals + centre, normals, np.zeros(count)]).astype("f4")


def test_the_depth_image_holds_the_nearest_point_of_each_pixel():
    points = np.random.default_rng(0).uniform(-1, 2, (5000, 3))
    points[:2] = (np.nan, 0, 1), (0, 0, 0)
    camera = np.array([[0, 8, 10], [8, 0, 15], [0, 0, 1.0]])
    ahead = points[2:][points[2:, 2] > 0]
    pixels = np.floor(ahead @ camera[:2].T / ahead[:, 2:]).astype(int)
    inside = ((pixels >= 0) & (pixels < (20, 30))).all(axis=1)
    expected = np.full((20, 30), np.inf)
    np.minimum.at(expected, tuple(pixels[inside].T), ahead[inside, 2])
    np.testing.assert_array_equal(
        kernels.depth_image(points, camera, 20, 30), expected.astype("f4")
    )


def test_a_ball_shows_its_near_side_except_behind_another():
    far, near, eye = ball(6000, 15), ball(1000, 6, (0, 0, 30)), np.array([0, 0, 300.0])
    shown = kernels.shown(np.vstack([far, near]), eye[None], 1.0, 1.5, 1)[0, : len(far)]
    ways = eye - far[:, :3]
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    facing = (ways * far[:, 3:6]).sum(axis=1)
    passes = np.linalg.norm(np.cross(far[:, :3] - (0, 0, 30), ways), axis=1)
    assert shown[(facing > 0.5) & (passes > 8.5)].all()
    assert not shown[(facing < 0) | (passes < 5)].any()


def test_surfels_merge_by_cell_and_by_side():
    surfels = np.zeros((400, 7), "f4")
    surfels[:, :3] = np.random.default_rng(0).uniform(-1, 1, (400, 3))
    surfels[:, 5] = np.tile([1, -1], 200)
    keys = np.column_stack([np.floor(surfels[:, :3]), surfels[:, 5]])
    merged = kernels.merge_surfels(surfels, 1.0)
    assert len(merged) == 16
    for row in merged:
        members = surfels[(keys == [*np.floor(row[:3]), row[5]]).all(axis=1)]
        np.testing.assert_allclose(row, [*members.mean(axis=0)[:6], len(members)], atol=1e-5)


def test_only_a_plane_that_is_wider_than_the_part_is_background():
    grid = np.indices((40, 40, 1)).reshape(3, -1).T
    points = np.vstack([grid, grid[(grid < 10).all(axis=1)] + (5, 5, 6)]).astype("f4")
    marks = kernels.on_wide_planes(kernels.Surface(points, 1.0, 1), points, 20.0, 1)
    np.testing.assert_array_equal(marks, points[:, 2] == 0)


def test_each_voter_elects_the_pose_that_numpy_applied_at_any_thread_count():
    surfels, pose = ball(150, 1), random_pose(np.random.default_rng(1), 30)
    surfels[:, :3] = np.random.default_rng(2).uniform(-5, 5, (150, 3))
    scene = surfels.copy()
    scene[:, :3], scene[:, 3:6] = moved(pose, surfels[:, :3]), surfels[:, 3:6] @ pose[:3, :3].T
    table = kernels.PairTable(surfels, 1.0, 13)
    poses, votes = table.vote(scene, scene, 1)
    gaps = np.linalg.norm(surfels[:, None, :3] - surfels[:, :3], axis=2)
    assert (votes > 0.9 * ((gaps > 1) & (gaps < 13)).sum(axis=1)).all()
    assert all(pose_error(T, pose, p[:3])[0] < 6 for T, p in zip(poses, surfels, strict=True))
    np.testing.assert_array_equal(table.vote(scene, scene, 3)[0], poses)
    with pytest.raises(ValueError, match="positive length"):
        kernels.PairTable(surfels, 0.0, 13)
