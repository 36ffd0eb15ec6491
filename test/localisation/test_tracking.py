import numpy as np
import pytest

from cga_registration import Config, Model, Tracker
from cga_registration.errors import CloudError
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, corridor, street
from cga_registration.poses import moved


@pytest.fixture
def tracker(town_model, drive):
    """A tracker that has followed the first four scans."""
    stamps, _, scans = drive
    tracker = Tracker(town_model)
    for stamp, scan in zip(stamps[:4], scans, strict=False):
        tracker.update(scan, stamp)
    return tracker


def test_it_locates_once_and_then_follows(town_model, drive, assert_found):
    tracker = Tracker(town_model)
    assert tracker.lost
    for k, (stamp, pose, scan) in enumerate(zip(*drive, strict=True)):
        result = tracker.update(scan, stamp)
        assert_found(result, pose)
        assert (result.method == "tracking") == (k > 0)
    assert not tracker.lost


def test_a_kidnapping_is_answered_within_a_second(tracker, town, marks):
    for k, pose in enumerate(town.random_poses(3, seed=8)):
        scan = town.scan(pose, Lidar(32), k)
        results = [tracker.update(scan, k + 0.4 + 0.1 * n) for n in range(10)]
        spelt = marks(results, [pose] * 10)
        assert "W" not in spelt
        assert spelt.endswith(".")


def test_a_scan_from_elsewhere_is_refused_and_the_track_survives(tracker, drive, assert_found):
    stamps, poses, scans = drive
    assert not tracker.update(street(9).scan(poses[4], Lidar(32)), stamps[4]).accepted
    assert tracker.lost
    with pytest.raises(CloudError):
        tracker.update(np.zeros((10, 3)), stamps[5])
    result = tracker.update(scans[6], stamps[6])
    assert_found(result, poses[6])
    assert result.method == "tracking"


def test_a_rewind_or_a_reset_starts_afresh(tracker, drive, assert_found):
    stamps, poses, scans = drive
    looped = tracker.update(scans[0], stamps[0] - 5)
    tracker.reset()
    for result, pose in ((looped, poses[0]), (tracker.update(scans[1], stamps[1] - 5), poses[1])):
        assert_found(result, pose)
        assert result.method == "regional"


def test_a_repeated_stamp_is_harmless(tracker, drive, assert_found):
    stamps, poses, scans = drive
    for k in (3, 3, 4):
        assert_found(tracker.update(scans[k], stamps[k]), poses[k])


def test_a_new_model_takes_over(tracker, town, drive, assert_found):
    stamps, poses, scans = drive
    shift = np.eye(4)
    shift[:3, 3] = (300, -40, 5)
    tracker.model = Model(moved(shift, town.map(0.5, seed=1)))
    assert_found(tracker.update(scans[4], stamps[4]), shift @ poses[4])


def test_a_hint_settles_a_repeated_scene_for_good(part, assert_found):
    second = np.eye(4)
    second[0, 3] = 0.3
    tracker = Tracker(Model(np.vstack([part(10_000, 2), moved(second, part(10_000, 3))])))
    assert tracker.update(part(8000, 4), 0.0).status == "ambiguous"
    tracker.hint(second)
    for k in range(1, 9):
        assert_found(tracker.update(part(8000, 4 + k), float(k)), second, 0.4, 5e-4)


def test_a_corridor_is_never_tracked_blindly():
    scene = corridor(0)
    route, tracker = scene.route(2, seed=0), Tracker(Model(scene.map(0.15)))
    tracker.hint(route.poses[0])
    for stamp, pose in zip(route.stamps, route.poses, strict=True):
        assert tracker.update(scene.scan(pose, Lidar(32, 512)), stamp).status == "ambiguous"


def test_deskewing_removes_the_error_of_a_moving_sensor(town, town_model):
    route = town.route(9, speed=12.0, seed=1)
    steps = zip(route.poses, route.poses[1:], strict=False)
    sweeps = [town.sweep(start, Lidar(32), 0, T_end=end) for start, end in steps]

    def last_error(mode):
        tracker = Tracker(town_model, Config(motion_compensation=mode))
        for stamp, sweep in zip(route.stamps, sweeps, strict=False):
            result = tracker.update(sweep.points.reshape(-1, 3), stamp, sweep.times.ravel())
        return pose_error(result.T_target_source, route.poses[7])[1], result.accepted

    error, accepted = last_error("auto")
    assert accepted
    assert error < 0.04 < 0.3 < last_error("off")[0]


def test_sparse_scans_are_accumulated_until_they_suffice(town, town_model, drive, assert_found):
    pose = drive[1][0]
    pieces = np.array_split(np.random.default_rng(0).permutation(town.scan(pose, Lidar(64))), 500)
    assert not town_model.register(pieces[0]).accepted
    tracker = Tracker(town_model, Config(accumulate=12))
    results = (tracker.update(piece, 0.1 * k) for k, piece in enumerate(pieces[:12]))
    result = next(result for result in results if result.accepted)
    assert_found(result, pose, degrees=0.5, metres=0.2)
    assert "scans together" in result.reason


@pytest.mark.parametrize(
    ("stamp", "times", "cause"),
    [(np.nan, None, "stamp"), ("now", None, "stamp"), (1.0, np.zeros(3), "one value per point")],
)
def test_bad_stamps_and_times(town_model, drive, stamp, times, cause):
    with pytest.raises(CloudError, match=cause):
        Tracker(town_model, Config(deskew=True)).update(drive[2][0], stamp, times)
