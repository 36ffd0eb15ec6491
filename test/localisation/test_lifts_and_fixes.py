"""Priors: they decide between equal storeys, decay in a lift, and are outweighed when wrong."""

import numpy as np
import pytest

from cga_registration import Config, Model, Tracker
from cga_registration.evaluation.simulation import Imu, Lidar, Route, Trajectory, Trip, room
from cga_registration.poses import Z, displaced, moved

LIDAR = Lidar(32, 360)
ANY = np.inf
X, UP = np.eye(6)[0], np.eye(6)[2]


def cabin(seed):
    """The inside of a box of 1.8 m by 1.6 m."""
    rays = np.random.default_rng(seed).normal(size=(6000, 3))
    reach = np.where(rays > 0, (0.9, 0.8, 1.5), (-0.9, -0.8, -0.7)) / rays
    return rays * reach.min(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def landing(twin_storeys):
    """A pose on each of the equal storeys, and the scan that both give."""
    scene = twin_storeys[0]
    pose = scene.route(1, seed=2, storey=0).poses[0]
    return pose, displaced(pose, scene.levels[1] * UP), scene.scan(pose, LIDAR)


def ride(twin_storeys, landing, rise, imu=False, floor=None):
    """Stands for 3 s, is in the cabin for 6 s, and stands again. Returns results and truths."""
    (scene, model), (start, _, scan) = twin_storeys, landing
    stamps = np.arange(0, 11, 0.05)
    heights = rise * np.sin(np.pi / 2 * ((stamps - 4) / 4).clip(0, 1)) ** 2
    poses = np.array([displaced(start, height * UP) for height in heights])
    trip = Trip(scene, Trajectory(Route(stamps, poses)), 105, LIDAR, Imu())
    tracker, results = Tracker(model), []
    tracker.hint(start)
    if imu:
        tracker.add_imu(trip.samples, trip.imu.mounting)
    for k in range(0, 104, 2):
        if floor is not None and k == 86:
            tracker.observe(displaced(np.eye(4), floor * UP), np.diag([ANY, ANY, 0.1] + [ANY] * 3))
        points = cabin(k) if 30 <= k < 90 else scan
        results.append(tracker.update(points, k / 10, odometry=start, up=Z))
    return results, poses[0:208:4]


@pytest.mark.parametrize("storeys", [0, 1])
def test_an_imu_measures_the_ride(twin_storeys, landing, marks, storeys):
    results, poses = ride(twin_storeys, landing, storeys * twin_storeys[0].levels[1], imu=True)
    spelt = marks(results, poses, 0.5)
    assert "W" not in spelt
    assert spelt.startswith("." * 15)
    assert spelt.endswith("." * 5)


def test_without_an_imu_the_storey_is_open_again(twin_storeys, landing, marks):
    results, poses = ride(twin_storeys, landing, twin_storeys[0].levels[1])
    spelt = marks(results, poses)
    assert spelt.startswith("." * 15)
    assert set(spelt[15:]) <= {"a", "r"}
    assert results[-1].reason.startswith("Rival pose")


def test_the_lifts_floor_decides_it(twin_storeys, landing, marks):
    floor = landing[1][2, 3]
    spelt = marks(*ride(twin_storeys, landing, twin_storeys[0].levels[1], floor=floor))
    assert "W" not in spelt
    assert spelt.endswith("." * 3)


@pytest.mark.parametrize(("seconds", "expected"), [(1.5, "accepted"), (20.0, "ambiguous")])
def test_a_hinted_storey_survives_a_short_cover_but_not_a_long_silence(
    twin_storeys, landing, seconds, expected
):
    tracker, (pose, _, scan) = Tracker(twin_storeys[1]), landing
    tracker.hint(pose)
    first = tracker.update(scan, 0.0, odometry=pose, up=Z)
    assert "given pose or the track" in first.reason
    for k in range(1, 10):
        assert not tracker.update(cabin(k) / 20, k / 10, odometry=pose, up=Z).accepted
    results = [tracker.update(scan, seconds + k / 10, odometry=pose, up=Z) for k in range(3)]
    assert [result.status for result in results] == [expected] * 3


@pytest.mark.parametrize("how", ["hint", "observe"])
def test_a_stream_that_agrees_costs_no_pose(twin_storeys, marks, how):
    scene, model = twin_storeys
    route, tracker, results = scene.route(15, rate=5, seed=2, storey=1), Tracker(model), []
    noise = np.random.default_rng(0).normal(0, 0.2, (15, 6)) * [1, 1, 1, 0, 0, 0.2]
    for k, (stamp, pose) in enumerate(zip(route.stamps, route.poses, strict=True)):
        getattr(tracker, how)(
            displaced(pose, noise[k] * bool(k)), np.diag([0.04] * 3 + [0.002] * 3)
        )
        results.append(tracker.update(scene.scan(pose, LIDAR, k), stamp, up=pose[2, :3]))
    assert marks(results, route.poses, 0.05) == "." * 15
    assert {result.method for result in results[1:]} == {"tracking"}


def test_an_outlier_is_outweighed_but_a_fix_that_insists_is_heard(twin_storeys, landing, marks):
    tracker, (lower, upper, scan) = Tracker(twin_storeys[1]), landing
    tracker.hint(lower)
    results = [tracker.update(scan, 0.0, odometry=lower, up=Z)]
    for second in range(1, 50):
        tracker.observe(displaced(upper, 40 * X) if second < 4 else upper, 0.01 * np.eye(6))
        results.append(tracker.update(scan, float(second), odometry=lower, up=Z))
    assert marks(results[:15], [lower] * 15) == "." * 15
    assert "W" not in marks(results[25:], [upper] * 25)
    np.testing.assert_allclose(results[-1].T_target_source, upper, atol=0.05)


def test_a_saved_pose_is_a_prior_and_no_more(marks):
    here, there, aside = room(1), room(2), displaced(np.eye(4), 40 * X)
    model = Model(np.vstack([here.map(), moved(aside, there.map())]))
    saved, truth = (it.route(1, seed=0).poses[0] for it in (here, there))
    tracker = Tracker(model)
    tracker.observe(saved, 0.01 * np.eye(6))
    assert marks([tracker.update(there.scan(truth, LIDAR), 0.0)], [aside @ truth]) == "."


def test_a_standing_robot_is_found_in_a_new_map(marks):
    floors, origin = [room(1), room(2)], displaced(np.eye(4), np.array([30, 10, 0, 0, 0, 1.5]))
    poses = [floor.route(1, seed=2).poses[0] for floor in floors]
    tracker = Tracker(Model(floors[0].map()))
    results = [tracker.update(floors[0].scan(poses[0], LIDAR), 0.0, odometry=np.eye(4))]
    tracker.model = Model(moved(origin, floors[1].map()))
    results.append(tracker.update(floors[1].scan(poses[1], LIDAR), 0.1, odometry=np.eye(4)))
    assert marks(results, [poses[0], origin @ poses[1]]) == ".."


@pytest.mark.parametrize("cut", ["sliced", "ends"])
def test_a_cut_map_is_tracked_and_left_by_dead_reckoning(storeys, marks, cut):
    scene = storeys[0]
    route, points = scene.route(50, rate=4, seed=4, storey=0), scene.map()
    near = np.linalg.norm(points[:, :2] - route.poses[0, :2, 3], axis=1) < 3.5
    kept = near if cut == "ends" else (points[:, 2] > 0.2) & (points[:, 2] < 2.2)
    scans = [scene.scan(pose, Lidar(32, 360, max_range=5), k) for k, pose in enumerate(route.poses)]

    def run(config):
        tracker = Tracker(Model(points[kept]), config)
        tracker.hint(route.poses[0])
        return [tracker.update(*each, up=Z) for each in zip(scans, route.stamps, strict=True)]

    results = run(None)
    assert marks(results[1:], route.poses[1:]) == "." * 49
    if cut == "ends":
        reckoned = np.array([result.dead_reckoned for result in results])
        assert reckoned.any()
        assert not reckoned[0]
        assert results[reckoned.argmax()].reason.startswith("Carried by odometry")
        assert not any(result.dead_reckoned for result in run(Config(max_drift=0.0)))


def test_a_track_that_has_sunk_is_not_taken_to_be_off_the_map(marks):
    scene = room(1)
    pose = scene.route(1, seed=0).poses[0]
    tracker, scan = Tracker(Model(scene.map(0.1))), scene.scan(pose, Lidar(16, 300, -20, 20))
    assert tracker.update(scan, 0.0).accepted
    track = tracker._filter.belief.hypotheses[0]
    track.estimate = track.estimate.at(displaced(pose, -UP))
    spelt = marks([tracker.update(scan, k / 2) for k in range(1, 7)], [pose] * 6)
    assert "W" not in spelt
    assert spelt.endswith(".")
