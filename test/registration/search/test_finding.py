"""Poses are found with no guess and no tuning."""

import numpy as np
import pytest

from cga_registration import Config, Model, register
from cga_registration.evaluation.simulation import Lidar, room
from cga_registration.poses import inverse, moved, turns_about
from cga_registration.registration.search import schedule

SENSORS = {
    "whole": Lidar(64),
    "narrow": Lidar(64, 340, horizontal_fov=120),
    "sparse": Lidar(16, 1800, -15, 15),
}


@pytest.mark.parametrize("method", ["auto", "regional"])
def test_independent_scans(scan_pair, scrambled, assert_found, method):
    source, target, truth = scan_pair
    source, truth = scrambled(source, truth)
    result = register(source, target, Config(method=method))
    assert_found(result, truth, at=source.mean(axis=0))
    assert result.method == "regional" or (method, result.method) == ("auto", "cga")
    np.testing.assert_allclose(result.motor.as_matrix(), result.T_target_source, atol=1e-9)
    assert 0.5 < result.fitness <= 1
    assert 0 < result.rmse < 0.2 * result.voxel_size
    assert result.timings["total"] >= sum(result.timings.values()) / 2 > 0


@pytest.mark.parametrize("sensor", SENSORS)
def test_one_scan_in_a_map(town, town_model, scrambled, assert_found, sensor):
    for seed, pose in enumerate(town.random_poses(2, seed=4)):
        source, truth = scrambled(town.scan(pose, SENSORS[sensor], seed), pose, seed)
        assert_found(town_model.register(source), truth, at=source.mean(axis=0))


def test_the_correlative_search_alone_finds_a_narrow_scan(
    town, town_model, scrambled, assert_found, monkeypatch
):
    monkeypatch.setattr(schedule, "MAP_ROUNDS", (lambda found: (),))
    for seed, pose in enumerate(town.random_poses(3, seed=5)):
        source, truth = scrambled(town.scan(pose, SENSORS["narrow"], seed), pose, seed)
        assert_found(town_model.register(source), truth, at=source.mean(axis=0))


def test_a_map_fused_from_other_scans(town, assert_found):
    poses = town.route(60, seed=2).poses
    fused = town.fused_map(poses[::10], Lidar(32), 0.2, seed=1)
    assert_found(register(town.scan(poses[25], SENSORS["sparse"], 99), fused), poses[25])


def test_a_small_dense_scan_in_a_large_sparse_map(town, assert_found):
    pose = town.route(1, seed=1).poses[0]
    scan = town.scan(pose, Lidar(128, 1024, max_range=30))
    assert_found(register(scan, town.map(0.7)), pose, degrees=0.5, metres=0.1)


def test_a_room(scrambled, assert_found):
    scene = room(1)
    pose = scene.route(1, seed=0).poses[0]
    source, truth = scrambled(scene.scan(pose, Lidar(32)), pose)
    assert_found(register(source, scene.map(0.06)), truth, metres=0.02, at=source.mean(axis=0))


def test_a_one_sided_view_that_is_nearly_aligned_stays_so(part, assert_found):
    view = part(20_000, seed=1)
    nudge = turns_about(np.zeros(3), np.eye(3)[:1], np.radians([1.0]))[0]
    result = register(moved(nudge, view[view[:, 2] > 0]), part(20_000, seed=2))
    assert_found(result, inverse(nudge), degrees=0.2, metres=3e-4)
    assert result.method == "identity"


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_any_unit(part, scrambled, assert_found, unit):
    view = part(20_000, seed=1) * unit
    source, truth = scrambled(view[view[:, 0] > -0.02 * unit], np.eye(4))
    result = register(source, part(20_000, seed=2) * unit)
    assert_found(result, truth, metres=3e-4 * unit, at=source.mean(axis=0))
    assert 1e-3 * unit < result.voxel_size < 1e-2 * unit


def test_a_source_much_larger_than_the_target(town_map, drive, assert_found):
    _, poses, scans = drive
    result = register(town_map, scans[0])
    assert_found(result, inverse(poses[0]), at=poses[0][:3, 3])
    assert result.fitness < 0.3
    assert (result.source_points, result.target_points) == (len(town_map), len(scans[0]))


def test_utm_coordinates_lose_nothing(scan_pair):
    source, target, _ = scan_pair
    offset = np.array([5e5, 5e6, 100.0])
    near, far = register(source, target), register(source + offset, target + offset)
    assert far.accepted
    points = source[::100].astype(np.float64)
    gaps = (
        moved(far.T_target_source, points + offset) - offset - moved(near.T_target_source, points)
    )
    assert np.abs(gaps).max() < 2e-3


def test_far_outliers_do_not_overflow_the_voxel_keys(scan_pair, assert_found):
    source, target, truth = scan_pair
    outliers = np.array([[1e12, 0, 0], [0, -3e38, 3e38], [2e6, 2e6, 2e6]])
    result = register(np.vstack([source, outliers]), np.vstack([outliers, target]))
    assert_found(result, truth)
    assert result.dropped_points == len(outliers)


def test_a_rough_initial_pose_is_used(town_model, drive, assert_found):
    _, poses, scans = drive
    rough = poses[3] @ turns_about(np.array([5.0, 5.0, 0.0]), np.eye(3)[2:], np.radians([12]))[0]
    result = town_model.register(scans[3], initial=rough)
    assert_found(result, poses[3])
    assert result.method == "hint"


def test_a_wrong_initial_pose_is_overruled(town_model, drive, assert_found):
    _, poses, scans = drive
    assert_found(
        town_model.register(scans[3], initial=poses[3] @ np.diag([-1, -1, 1, 1])), poses[3]
    )


def test_the_thread_count_changes_no_bit(scan_pair, scrambled):
    source, target, truth = scan_pair
    source, _ = scrambled(source, truth)
    results = [register(source, target, Config(threads=n)).as_dict() for n in (1, 2, 5, 1)]
    for result in results:
        del result["timings"]
    assert all(result == results[0] for result in results)


def test_a_model_gives_what_register_gives_and_keeps_its_own_copy(scan_pair):
    source, target, _ = scan_pair
    given = target.copy()
    model = Model(given)
    given[:] = 0
    model.register(source[source[:, 0] > 0])
    expected = register(source, target).T_target_source
    np.testing.assert_array_equal(model.register(source).T_target_source, expected)
    assert np.abs(model.points.mean(axis=0) - target.mean(axis=0)).max() < 20


def test_settings_are_honoured(scan_pair, assert_found):
    source, target, truth = scan_pair
    config = Config(voxel_size=0.3, max_points=1500, min_range=5, max_range=40)
    result = register(source, target, config)
    assert_found(result, truth)
    ranges = np.linalg.norm(source.astype(np.float64), axis=1)
    assert result.voxel_size == 0.3
    assert result.dropped_points == np.count_nonzero((ranges < 5) | (ranges > 40))
