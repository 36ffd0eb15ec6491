"""Odometry predicts, and carries what a scan leaves free. Its faults cause no wrong pose."""

import numpy as np
import pytest

from cga_registration import Config, Model, Tracker
from cga_registration.errors import CloudError
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import (
    NARROW,
    Drift,
    Lidar,
    Route,
    drifting_odometry,
    tunnel,
)
from cga_registration.poses import Z, turns_about

SHORT_SIGHTED = Lidar(16, 512, -15, 15, max_range=25)


@pytest.fixture(scope="module")
def passage():
    """A model, and a drive at 10 m/s through a tunnel whose middle shows neither end."""
    scene, stamps = tunnel(1, length=100), np.arange(70) / 5
    poses = np.tile(np.eye(4), (len(stamps), 1, 1))
    poses[:, :3, 3] = np.c_[10 * stamps - 66, np.full((len(stamps), 2), (1.0, 1.8))]
    scans = [scene.scan(pose, SHORT_SIGHTED, seed) for seed, pose in enumerate(poses)]
    return Model(scene.map(0.2)), Route(stamps, poses), scans


def through(passage, drift=None, config=None):
    model, route, scans = passage
    odometry = [None] * len(scans) if drift is None else drifting_odometry(route, drift)
    tracker = Tracker(model, config)
    tracker.hint(route.poses[0])
    steps = zip(scans, route.stamps, odometry, strict=True)
    return [tracker.update(scan, stamp, odometry=T, up=Z) for scan, stamp, T in steps]


def squared_errors(results, poses):
    """χ² of each accepted position."""
    accepted = [(r, (r.T_target_source - T)[:3, 3]) for r, T in zip(results, poses, strict=True)]
    return np.array(
        [e @ np.linalg.solve(r.covariance[:3, :3], e) for r, e in accepted if r.accepted]
    )


def test_a_tunnel_is_driven_through_with_an_honest_covariance(passage):
    results, poses = through(passage, Drift()), passage[1].poses
    assert all(result.accepted for result in results)
    assert (squared_errors(results, poses) < 7.8).mean() >= 0.9
    middle = results[33]
    assert middle.reason.startswith("Carried by odometry")
    assert "slide along x" in middle.reason
    assert abs(middle.T_target_source[1, 3] - 1) < 0.05
    assert results[25].covariance[0, 0] < middle.covariance[0, 0] < results[40].covariance[0, 0]
    assert middle.covariance[0, 0] > 100 * middle.covariance[1, 1]
    assert results[-1].reason.startswith("Verified")
    assert pose_error(results[-1].T_target_source, poses[-1])[1] < 0.05


def test_without_odometry_a_free_direction_stays_ambiguous(passage, marks):
    spelt = marks(through(passage), passage[1].poses)
    assert "W" not in spelt
    assert set(spelt[25:42]) == {"a"}
    assert spelt[0] == spelt[-1] == "."


def test_the_drift_has_a_limit(passage, marks):
    results = through(passage, Drift(), Config(max_drift=0.25))
    assert all(result.covariance[0, 0] <= 0.25**2 for result in results if result.accepted)
    assert "max_drift" in results[42].reason
    assert results[-1].accepted


def test_a_reset_in_the_tunnel_is_bridged(passage):
    results = through(passage, Drift(reset_at=6.1))
    assert all(result.accepted for result in results)
    assert squared_errors(results, passage[1].poses).max() < 16


def test_the_wheels_scale_is_learnt_before_the_tunnel(passage):
    results, poses = through(passage, Drift(scale_error=0.06)), passage[1].poses
    errors = [(r.T_target_source - T)[0, 3] for r, T in zip(results, poses, strict=True)]
    blind = 2 * sum(result.dead_reckoned for result in results)
    assert all(result.accepted for result in results)
    assert np.abs(errors).max() < 0.015 * blind


@pytest.mark.parametrize("shift", [-0.002, -0.3, 3.0])
def test_a_clock_that_steps_or_a_gap_costs_the_tunnel_nothing(passage, shift):
    model, route, scans = passage
    rows = [k for k in range(50) if not 30 <= k < 30 + 5 * shift]
    tracker, odometry, results = Tracker(model), drifting_odometry(route, Drift()), []
    tracker.hint(route.poses[0])
    for k in rows:
        stamp = route.stamps[k] + (k >= 30 > shift * 100) * (shift - 0.2)
        results.append(tracker.update(scans[k], stamp, odometry=odometry[k], up=Z))
    assert sum(not result.accepted for result in results) <= 1
    assert squared_errors(results, route.poses[rows]).max() < 16


def test_a_crowd_does_not_lead_a_narrow_sensor_astray(storeys, marks):
    scene, model = storeys
    route, tracker, results = scene.route(40, rate=5, seed=6, storey=0), Tracker(model), []
    tracker.hint(route.poses[0])
    for k, (pose, odometry) in enumerate(zip(route.poses, drifting_odometry(route), strict=True)):
        scan = scene.crowded(pose, 12 * bool(k), k).scan(pose, NARROW, k)
        results.append(tracker.update(scan, k / 5, odometry=odometry, up=pose[2, :3]))
    spelt = marks(results, route.poses, 0.3)
    assert "W" not in spelt
    assert spelt.count(".") > 30


@pytest.mark.parametrize("slip", [-6, 5])
def test_a_slip_in_the_tunnel_stops_the_carrying(passage, slip):
    results = through(passage, Drift(slip=slip, slip_at=6.0))
    assert squared_errors(results, passage[1].poses).max() < 16
    assert "slipped" in results[38].reason
    assert results[-1].accepted


@pytest.mark.parametrize("drift", [Drift(slip=4, slip_at=0.4, slip_time=0.5), Drift(reset_at=0.75)])
def test_scans_overrule_faulty_odometry(town_model, drive, marks, drift):
    stamps, poses, scans = drive
    tracker, odometry = Tracker(town_model), drifting_odometry(Route(stamps, poses), drift)
    steps = zip(scans, stamps, odometry, strict=True)
    results = [tracker.update(scan, stamp, odometry=T) for scan, stamp, T in steps]
    assert marks(results, poses) == "." * len(poses)


def test_a_kidnapping_that_odometry_misses(town, town_model, drive, marks):
    stamps, poses, scans = drive
    elsewhere = town.route(12, seed=5).poses
    scans = scans[:3] + [town.scan(pose, Lidar(32), 3) for pose in elsewhere]
    tracker, steps = Tracker(town_model), zip(scans, stamps, poses, strict=True)
    results = [tracker.update(scan, stamp, odometry=T) for scan, stamp, T in steps]
    spelt = marks(results, [*poses[:3], *elsewhere])
    assert "W" not in spelt
    assert spelt.endswith(".")


def test_odometry_deskews_from_the_second_scan(town, town_model):
    route = town.route(3, speed=12.0, seed=1)
    tracker = Tracker(town_model, Config(deskew=True))
    for k in range(2):
        sweep = town.sweep(route.poses[k], Lidar(32), 0, T_end=route.poses[k + 1])
        points, times = sweep.points.reshape(-1, 3), sweep.times.ravel()
        result = tracker.update(points, route.stamps[k], times, odometry=route.poses[k])
    assert result.accepted
    assert pose_error(result.T_target_source, route.poses[1])[1] < 0.05


@pytest.mark.parametrize("wheels", [True, False])
def test_two_lidars_feed_one_track(town, town_model, marks, wheels):
    route, tracker = town.route(12, rate=20, seed=1), Tracker(town_model)
    mountings = turns_about(np.array([-0.4, 0.1, 0]), Z[None], np.array([0, np.pi]))
    results, truths = [], []
    for k in (0, 1, 2, 3, 5, 4, 6, 7, 8, 9):  # one of them comes late
        mounting = mountings[k % 2]
        truths.append(route.poses[k] @ mounting)
        scan = town.scan(truths[-1], Lidar(32, 600, horizontal_fov=200), k)
        aids = {"odometry": truths[-1] if wheels else None, "mounting": mounting}
        results.append(tracker.update(scan, route.stamps[k], **aids))
    assert marks(results, truths) == "." * 10
    assert {result.method for result in results[1:]} == {"tracking"}


@pytest.mark.parametrize("name", ["odometry", "mounting", "up"])
def test_bad_aids_are_named_and_change_nothing(town_model, drive, name):
    stamps, _, scans = drive
    tracker = Tracker(town_model)
    tracker.update(scans[0], stamps[0])
    with pytest.raises(CloudError, match=name):
        tracker.update(scans[1], stamps[1], **{name: np.zeros((4, 4))})
    assert tracker.update(scans[1], stamps[1]).method == "tracking"


@pytest.mark.parametrize("width", [0.3, 0.5])
def test_a_board_before_a_wall_does_not_overrule_odometry_that_had_one_outlier(marks, width):
    rng = np.random.default_rng(0)

    def face(low, high):
        area = np.prod(np.sort(np.subtract(high, low))[1:])
        return rng.uniform(low, high, (int(1500 * area), 3))

    def corner(reach, end, wide):
        floor, side = face((0, 0, 0), (reach, reach, 0)), face((0, 0, 0), (0, reach, 2.5))
        seen = np.vstack([floor, side])
        return np.vstack([seen[seen[:, 1] > end], face((0, end, 0), (wide, end, 2.5))])

    poses = np.tile(np.eye(4), (6, 1, 1))
    poses[:, :3, 3] = np.c_[np.full(6, 2), [3.4, 3.2, 3.0, 2.8, 3.0, 3.2], np.ones(6)]
    tracker = Tracker(Model(corner(8, 0, 8)))
    tracker.hint(poses[0])
    views = [corner(3, 0, 3)] * 4 + [corner(3.6, 0.6, width)] * 2
    steps = enumerate(zip(views, poses, strict=True))
    results = [tracker.update(view - T[:3, 3], k / 5, odometry=T, up=Z) for k, (view, T) in steps]
    spelt = marks(results, poses)
    assert spelt.startswith("....")
    assert "W" not in spelt
