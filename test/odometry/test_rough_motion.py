"""A tracker on legs, in the hand and on a fast car, with nothing set."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from cga_registration import Config, Model, Odometry, Tracker
from cga_registration.errors import CloudError, InputWarning
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import (
    HANDHELD,
    TROTTING,
    WEAVING,
    Imu,
    Lidar,
    Route,
    Trajectory,
    Trip,
    room,
)
from cga_registration.odometry.estimator import Estimator
from cga_registration.odometry.scan import Scan
from cga_registration.odometry.state import TIME_OFFSET
from cga_registration.poses import displaced, inverse
from cga_registration.registration.surfaces.pyramid import Pyramid

LIDAR = Lidar(16, 720, -15, 15)
FAR_IMU = displaced(np.eye(4), np.array([-0.9, 0.4, -0.8, np.pi, 0, 0]))


def trip_of(storeys, gait, imu=None, scans=25, rest=0.0):
    return Trip.through(storeys[0], scans, gait, LIDAR, imu or Imu(), rest=rest, seed=3, storey=0)


def errors(model, trip, scans=None, imu=True, config=None, tracker=None):
    """Degrees and metres of each scan, all of which must be accepted."""
    tracker, rows, scans = tracker or Tracker(model, config), [], scans or list(trip)
    tracker.hint(scans[0].pose)
    for scan in scans:
        if imu:
            tracker.add_imu(scan.imu, trip.imu.mounting)
        if len(scan.points):
            result = tracker.update(scan.points, scan.stamp, scan.times)
            assert result.accepted, result.reason
            rows.append(pose_error(result.T_target_source, scan.pose))
    return np.array(rows)


@pytest.mark.parametrize(
    ("gait", "imu"),
    [
        (TROTTING, Imu()),
        (HANDHELD, Imu(rate=1000.0)),
        (HANDHELD, Imu(mounting=FAR_IMU)),
        (WEAVING, Imu(rate=10.0)),
    ],
)
def test_it_starts_in_motion_and_keeps_the_pose_at_the_stamp(storeys, gait, imu):
    rows = errors(storeys[1], trip_of(storeys, gait, imu))
    assert (rows.mean(axis=0) < (0.2, 0.02)).all()
    assert (rows.max(axis=0) < (1.0, 0.06)).all()


def test_a_lidar_alone_is_deskewed_unless_that_is_turned_off(storeys):
    trip = trip_of(storeys, WEAVING)
    assert (errors(storeys[1], trip, imu=False).mean(axis=0) < (0.4, 0.02)).all()
    tracker = Tracker(storeys[1], Config(motion_compensation=False))  # as YAML reads `off`
    tracker.hint(trip.scan(0).pose)
    raw = [
        pose_error(tracker.update(s.points, s.stamp, s.times).T_target_source, s.pose) for s in trip
    ]
    assert np.mean(raw, axis=0)[0] > 1


@pytest.mark.parametrize("imu", [True, False])
def test_what_a_driver_has_deskewed_is_left_alone(storeys, imu):
    trip = trip_of(storeys, WEAVING)
    rows = errors(storeys[1], trip, [trip.scan(k, skew=False) for k in range(len(trip))], imu)
    assert (rows[2:].mean(axis=0) < (0.1, 0.02)).all()


@pytest.mark.parametrize(("delay", "given"), [(0.02, 0.0), (-0.015, 0.0), (0.09, 0.08)])
def test_the_imus_time_offset_is_estimated(storeys, delay, given):
    trip, config = (
        trip_of(storeys, TROTTING, Imu(delay=delay), rest=0.5),
        Config(imu_time_offset=given),
    )
    tracker = Tracker(storeys[1], config)
    tracker.add_imu(trip.samples, trip.imu.mounting)
    assert (errors(None, trip, tracker=tracker, imu=False)[-8:] < (0.2, 0.02)).all()
    assert tracker.predictor.state.values[TIME_OFFSET] == pytest.approx(delay, abs=0.002)


def test_dropped_scans_and_a_gap_in_the_imu(storeys):
    trip = trip_of(storeys, WEAVING, scans=36)
    scans = [replace(s, points=s.points[:0]) if 8 <= k < 14 else s for k, s in enumerate(trip)]
    scans[20:26] = [replace(s, imu=s.imu[:0]) for s in scans[20:26]]
    assert (errors(storeys[1], trip, scans).max(axis=0) < (1.0, 0.05)).all()


def test_an_imu_with_wrong_axes_is_named_and_left_out():
    trip = Trip.through(room(1), 40, WEAVING, LIDAR, rest=0.3)
    tracker, rows = Tracker(Model(trip.scene.map())), []
    tracker.hint(trip.scan(0).pose)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for scan in trip:
            tracker.add_imu(scan.imu * [1, -1, -1, -1, 1, 1, 1], trip.imu.mounting)
            result = tracker.update(scan.points, scan.stamp, scan.times)
            rows.append((result.accepted, *pose_error(result.T_target_source, scan.pose)))
    assert "IMU is left out" in str(caught[0].message)
    accepted, degrees, metres = np.transpose(rows)
    assert (degrees[accepted > 0] < 5).all()
    assert accepted[-5:].all()
    assert metres[-1] < 0.03


@pytest.mark.parametrize("imu", [True, False])
@pytest.mark.parametrize("skew", [True, False])
def test_it_starts_at_25_metres_a_second(town, town_model, imu, skew):
    route = town.route(60, speed=8.0, seed=1)
    start = route.poses[30]
    poses = np.array([start @ displaced(np.eye(4), 25 * t * np.eye(6)[0]) for t in (0, 0.4, 0.8)])
    trip = Trip(town, Trajectory(Route(np.array([0, 0.4, 0.8]), poses)), 6, Lidar(32, 512))
    rows = errors(town_model, trip, [trip.scan(k, skew) for k in range(6)], imu)
    assert rows[:, 1].max() < 0.3
    assert rows[-1, 1] < 0.06


def test_a_prediction_carries_the_base_past_the_last_scan(storeys):
    trip, mounting = trip_of(storeys, HANDHELD, scans=14), displaced(np.eye(4), np.arange(6) / 10)
    tracker = Tracker(storeys[1])
    assert tracker.predict(0.0) is None
    tracker.hint(trip.scan(0).pose @ inverse(mounting))
    for k in range(12):
        scan = trip.scan(k)
        tracker.add_imu(scan.imu, mounting @ trip.imu.mounting)
        tracker.update(scan.points, scan.stamp, scan.times, mounting=mounting)
    later, predictor = np.vstack([trip.scan(k).imu for k in (12, 13)]), tracker.predictor
    tracker.add_imu(later, mounting @ trip.imu.mounting)
    before, truth, after = trip.trajectory([1.349, 1.35, 1.351]) @ inverse(mounting)
    assert np.less(pose_error(tracker.predict(1.35), truth), (0.2, 0.03)).all()
    linear = (after - before)[:3, 3] @ truth[:3, :3] / 0.002
    np.testing.assert_allclose(predictor.at(1.35, later).linear, linear, atol=0.1)
    tracker.reset()
    assert tracker.predict(1.35) is None


@pytest.mark.parametrize("gait", [TROTTING, WEAVING])
def test_odometry_needs_no_map(storeys, gait):
    trip, odometry = trip_of(storeys, gait, scans=40), Odometry()
    for scan in trip:
        odometry.add_imu(scan.imu, trip.imu.mounting)
        result = odometry.update(scan.points, scan.stamp, scan.times)
        assert result.accepted, result.reason
    truth = inverse(trip.scan(0).pose) @ scan.pose
    degrees, metres = pose_error(result.T_target_source, truth)
    assert degrees < 0.8
    assert metres < min(0.06, 4 * np.trace(result.covariance[:3, :3]) ** 0.5)
    assert odometry.update(scan.points[:, [2, 0, 1]], scan.stamp + 0.1).status == "rejected"


@pytest.mark.parametrize("times", [np.zeros(3), "late", np.nan, 1e9])
def test_bad_times_give_a_warning_and_a_pose(town_model, drive, assert_found, times):
    _, poses, scans = drive
    if isinstance(times, float):
        times = np.full(len(scans[0]), times)
    with pytest.warns(InputWarning, match="not deskewed"):
        assert_found(Tracker(town_model).update(scans[0], 0.0, times), poses[0])


def test_a_few_corrupt_times_cost_only_their_points(storeys):
    trip = trip_of(storeys, TROTTING, scans=8)
    scans = [replace(s, times=np.where(np.arange(len(s.times)) % 50, s.times, 4e9)) for s in trip]
    assert errors(storeys[1], trip, scans)[-1, 0] < 0.2


def test_a_bad_mounting_of_the_imu_is_named(town_model):
    with pytest.raises(CloudError, match="IMU's mounting"):
        Tracker(town_model).add_imu(np.zeros((1, 7)), np.zeros((4, 4)))


@pytest.mark.parametrize("seed", [1, 2])
def test_quick_turns_between_keyframes_lose_no_pose(storeys, seed):
    """Floor and ceiling overlap at any heading, which ICP alone takes for a match."""
    lidar = Lidar(48, 300, -40, 40, horizontal_fov=120)
    trip = Trip.through(storeys[0], 54, HANDHELD, lidar, Imu(), seed=seed, storey=0)
    scans = [trip.scan(k, skew=False) for k in range(0, 54, 3)]
    assert (errors(storeys[1], trip, scans, imu=False).max(axis=0) < (1.0, 0.1)).all()


def test_a_motion_that_scans_and_wheels_dispute_counts_as_unmeasured():
    """The wheels may spin, or a crowd may move along with the robot. Only a map can tell."""
    scene, estimator, config = room(1), Estimator(), Config()
    pose, steps = scene.route(1, seed=0).poses[0], []
    for k in range(8):
        wheels = displaced(np.eye(4), np.array([0.2 * max(k - 3, 0), 0, 0, 0, 0, 0]))
        scan = Scan.checked(scene.scan(pose, LIDAR, k), k / 10, None, wheels, None, config)
        steps.append(estimator.track(scan, config))
        estimator.insert(Pyramid(steps[-1].cloud, 0.2, 0, 1), 0)
    assert (steps[3].slipping, steps[-1].slipping) == (False, True)
    deviations = [np.sqrt(steps[k].unmeasured[0, 0]) for k in (3, -1)]
    assert deviations == pytest.approx([0.0, 0.2], abs=0.02)
