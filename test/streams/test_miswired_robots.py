"""Each kind of wrong input, through `Robot`, `Gate` and `Tracks` as the node has them."""

from dataclasses import replace
from types import SimpleNamespace

import miswiring
import numpy as np
import pytest
from miswiring import BLINDING, EPOCH, MOUNTING, NAMED, REPAIRED, SCANS, base_at, sound, trip

from cga_registration import Config, Model, Tracker
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import pose_error
from cga_registration.io.pointcloud2 import Scan
from cga_registration.streams.aids import Aids
from cga_registration.streams.checks.jumps import PoseJumpCheck
from cga_registration.streams.gate import Gate, UntrustedScanError
from cga_registration.streams.robot import HISTORY, Robot, RobotOptions
from cga_registration.streams.tracks import Tracks

START = 1.49
"""Seconds at which a fault sets in. A spike then lies at the stamp of a scan."""
RIGHT = 6.0, 0.3
"""Degrees and metres."""


@pytest.fixture(scope="module")
def model():
    return Model(trip().scene.map(0.1))


def play(model, messages, **options):
    robot = Robot(RobotOptions(**{"imu_topic": "/imu", **options}), HISTORY)
    gate, tracks = Gate(), Tracks()
    run = SimpleNamespace(right=0, wrong=0, problems=set(), reasons="", aids=[])
    take = {"tf": robot.add_tf, "odom": robot.add_odometry, "imu": robot.add_imu}
    take["tf_static"] = lambda message: robot.add_tf(message, static=True)
    for m in messages:
        if m.points is None:
            if m.topic != "odom" or robot.options.odometry_topic:
                take[m.topic](m.fields())
            continue
        scan = Scan(m.points, m.times, EPOCH + m.stamp, m.frame)
        try:
            scan, aids = gate.admit(scan, robot.at(m.frame, scan.stamp), EPOCH + m.arrival, m.topic)
        except UntrustedScanError as error:
            run.problems.add(error.sentence)
            run.reasons += str(error)
            continue
        result = tracks.update(model, Config(), scan.points, scan.stamp, scan.times, aids)
        errors = pose_error(result.T_target_source, base_at(m.stamp) @ MOUNTING)
        right = bool(np.less(errors, RIGHT).all())
        run.right += result.accepted and right
        run.wrong += result.accepted and not right
        run.problems.update(tracks.problems)
        run.reasons += result.reason
        run.aids.append((m.stamp, aids))
    return run


def assert_true_odometry(run):
    given = [(stamp, aids.odometry) for stamp, aids in run.aids if aids.odometry is not None]
    for stamp, T in given:
        np.testing.assert_allclose(T, miswiring.T_ODOM_MAP @ base_at(stamp) @ MOUNTING, atol=0.01)
    return len(given)


@pytest.mark.parametrize("name", ["sound", *REPAIRED])
def test_what_is_certain_is_repaired_without_a_word(model, name):
    run = play(model, sound() if name == "sound" else REPAIRED[name](sound(), START))
    assert (run.problems, run.wrong) == (set(), 0) and run.right >= SCANS - 1
    assert assert_true_odometry(run) >= SCANS
    stamp, aids = run.aids[-1]
    np.testing.assert_allclose(aids.mounting, MOUNTING, atol=1e-9)
    np.testing.assert_allclose(aids.up, (base_at(stamp) @ MOUNTING)[2, :3], atol=0.05)
    np.testing.assert_allclose(aids.imu.mounting, trip().imu.mounting, atol=1e-9)
    samples, truth = aids.imu.between(EPOCH + 1, EPOCH + 4), trip().samples
    assert len(samples) == 600 - (name == "IMU spike")
    rows = np.rint((samples[:, 0] - EPOCH) * 200).astype(int)
    np.testing.assert_allclose(samples[:, 1:], truth[rows, 1:], atol=1e-6)


@pytest.mark.parametrize("name", NAMED)
def test_an_input_that_fails_is_named_and_the_track_goes_on(model, name):
    fault, phrase = NAMED[name]
    run = play(model, fault(sound(), START))
    assert any(phrase in text for text in run.problems) and phrase in run.reasons, run.problems
    assert run.wrong == 0 and run.right >= SCANS - 6
    innocent = "odom" if name.startswith(("IMU", "gyro", "orient", "two IMU")) else "IMU"
    assert not any(innocent in text for text in run.problems), run.problems


@pytest.mark.parametrize("topic", ["", "/odom"])
@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("odometry spike", SCANS, SCANS), ("two odometries", 14, 17), ("odometry not rigid", 14, 15)],
)
def test_no_wrong_odometry_is_handed_on(model, topic, name, least, most):
    run = play(model, NAMED[name][0](sound(), START), odometry_topic=topic)
    assert least <= assert_true_odometry(run) <= most
    assert not topic or any(topic in text for text in run.problems)


def test_odometry_whose_pose_stands_while_its_twist_moves(model):
    run = play(model, miswiring.POSE_STANDS(sound(), START), odometry_topic="/odom")
    assert any("stands while its twist moves" in text for text in run.problems)
    assert all(aids.odometry is None for stamp, aids in run.aids if stamp > START + 0.6)
    assert run.wrong == 0 and run.right >= SCANS - 6


@pytest.mark.parametrize("name", ["gyroscope reversed", "gyroscope dead", "IMU feels nothing"])
def test_an_imu_that_fails_gives_no_samples(model, name):
    run = play(model, NAMED[name][0](sound(), START))
    assert all(aids.imu is None for _, aids in run.aids[-10:])


@pytest.mark.parametrize("name", BLINDING)
def test_scans_that_lie_get_no_pose(model, name):
    fault, phrase = BLINDING[name]
    run = play(model, fault(sound(), START))
    assert any(phrase in text for text in run.problems), run.problems
    assert run.wrong == 0 and 13 <= run.right <= 17


def test_a_frozen_cloud_is_refused_without_odometry_too(model):
    run = play(model, BLINDING["frozen cloud"][0](sound(), START), use_odometry=False, imu_topic="")
    assert run.wrong == 0 and run.right <= 14 and "repeat" in run.reasons


def test_a_file_or_a_standing_simulator_may_repeat_its_cloud(model):
    scans = [m for m in sound() if m.topic == "source"]
    again = [replace(m, points=scans[0].points, times=None) for m in scans[:8]]
    run = play(model, again, imu_topic="")
    assert not run.problems and run.right + run.wrong == 8


def test_two_lidars_whose_clouds_are_truly_in_one_frame_pass(model):
    messages = BLINDING["two LiDARs in one frame"][0](sound(), 0)
    T_lidar_rear = np.linalg.inv(MOUNTING) @ miswiring.REAR
    messages = [
        replace(m, points=miswiring.moved(T_lidar_rear, m.points)) if m.topic == "rear" else m
        for m in messages
    ]
    run = play(model, messages)
    assert not run.problems and run.right >= 2 * SCANS - 2


def test_the_tracker_gets_each_sample_once_across_dropped_scans(model, monkeypatch):
    calls, add_imu = [], Tracker.add_imu
    monkeypatch.setattr(Tracker, "add_imu", lambda *given: (calls.append(given), add_imu(*given)))
    kept = [m for m in sound() if m.points is None or round(10 * m.stamp) in (0, 1, 2, 9, 10, 13)]
    assert play(model, kept).right == 6
    samples = np.vstack([call[1] for call in calls]) - EPOCH * np.eye(7)[0]
    np.testing.assert_allclose(samples, trip().samples[: len(samples)], atol=1e-6)
    ends = [call[1][-1, 0] - EPOCH for call in calls]
    np.testing.assert_allclose(ends, [0.1, 0.2, 0.3, 1.0, 1.1, 1.4], atol=1e-6)
    np.testing.assert_allclose(calls[0][2], MOUNTING @ trip().imu.mounting, atol=1e-9)


def test_a_vertical_that_goes_wrong_later_costs_one_scan_and_is_taken_back(model):
    tracks, verdicts = Tracks(), []
    for k, scan in enumerate(trip()):
        up = (scan.pose @ miswiring.pose(roll=25 * (10 <= k < 20)))[2, :3]
        result = tracks.update(model, Config(), scan.points, scan.stamp, scan.times, Aids(up=up))
        verdicts.append((result.accepted, "vertical of the IMU" in result.reason))
    accepted, named = np.transpose(verdicts)
    assert accepted.sum() >= SCANS - 1 and named[10:20].all() and not named[30:].any()


def test_an_upright_robot_is_not_turned_over_on_the_word_of_one_scan(model):
    scan, tracks = trip().scan(0, skew=False), Tracks()
    points = scan.points * [1, -1, -1]
    result = tracks.register(model, Config(), points, 0.0, Aids(up=scan.pose[2, :3] * [-1, 1, 1]))
    assert not result.accepted and "upside down" in result.reason


def test_neither_a_nodding_sensor_nor_a_short_bag_that_loops_is_taken_for_two():
    street = simulation.street(1)
    place, gate = street.random_poses(1, 0)[0], Gate()
    for k in range(10):
        points = street.scan(place @ miswiring.pose(pitch=6 * (-1) ** k), miswiring.LIDAR, k)
        assert gate.admit(Scan(points, None, k / 10, "nodding"), Aids())[0].points is points
    for scan in [trip().scan(k) for k in (0, 20, 44)] * 4:
        admitted = gate.admit(Scan(scan.points, None, scan.stamp, "looping"), Aids())[0]
        assert admitted.points is scan.points


def test_a_reset_of_the_odometry_does_not_make_a_frozen_cloud_good(model):
    frozen = BLINDING["frozen cloud"][0](sound(), START)
    assert play(model, NAMED["odometry reset"][0](frozen, 3.0)).wrong == 0


def test_a_tracker_that_a_wrong_imu_has_misled_starts_anew(model):
    """In the hand, a few turns about the wrong axes are enough to spoil its local map."""
    swung = simulation.Trip.through(trip().scene, 30, simulation.HANDHELD, miswiring.LIDAR, seed=1)
    robot, gate, tracks, right = Robot(RobotOptions(imu_topic="/imu")), Gate(), Tracks(), []
    turn = (miswiring.pose(yaw=90) @ swung.imu.mounting)[:3, :3]
    for each in swung:
        for t, *values in each.imu:
            rate, force = np.reshape(values, (2, 3)) @ turn.T
            robot.add_imu(miswiring.Message("imu", t, t, "lidar", rate=rate, force=force).fields())
        scan = Scan(each.points, each.times, EPOCH + each.stamp, "lidar")
        scan, aids = gate.admit(scan, robot.at("lidar", scan.stamp))
        result = tracks.update(model, Config(), scan.points, scan.stamp, scan.times, aids)
        errors = pose_error(result.T_target_source, each.pose)
        right.append(result.accepted and np.less(errors, RIGHT).all())
    assert all(right[5:]) and "gyroscope disagrees" in result.reason


@pytest.mark.parametrize("felt", [True, False])
def test_a_sudden_start_is_a_jump_only_if_the_odometry_lacks_it(felt):
    check, poses = PoseJumpCheck(), [miswiring.pose(max(k - 5, 0) * 0.6) for k in range(10)]
    jumps = [check.is_jump(k / 10, T, T if felt else np.eye(4)) for k, T in enumerate(poses)]
    assert np.flatnonzero(jumps).tolist() == ([] if felt else [6])
