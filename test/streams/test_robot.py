"""Odometry, the vertical and the mounting of a scan, from a robot's other messages."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cga_registration.evaluation.metrics import random_pose
from cga_registration.io.trajectories import pose_matrix
from cga_registration.streams.robot import Robot, RobotOptions
from cga_registration.streams.timeline import as_xyz_xyzw

LIDAR, IMU = (random_pose(np.random.default_rng(seed), 0.3) for seed in (0, 1))
STAMPS = 100 + np.arange(301) / 100


def vector(values):
    return Fields(**dict(zip("xyzw", values, strict=False)))


def header(frame, stamp):
    return Fields(frame_id=frame, stamp=Fields(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)))


def tf(parent, child, T, stamp=0):
    row = as_xyz_xyzw(T)
    pose = Fields(translation=vector(row[:3]), rotation=vector(row[3:]))
    link = Fields(header=header(parent, stamp), child_frame_id=child, transform=pose)
    return Fields(transforms=[link])


def odometry(T, stamp, child="base_link"):
    row = as_xyz_xyzw(T)
    pose = Fields(pose=Fields(position=vector(row[:3]), orientation=vector(row[3:])))
    return Fields(header=header("odom", stamp), child_frame_id=child, pose=pose)


def swaying(stamp):
    """The base's pose. It turns, rolls and pitches at a steady speed."""
    t = stamp - 100
    turn = Rotation.from_euler("xyz", [0.1 * np.sin(t), 0.3 * t, 0.8 * t])
    return pose_matrix([t, 0, 0], turn.as_quat())


def imu(path, stamp, orientation=None, unit=1.0):
    """What an IMU on a base that follows `path` measures."""
    step = 1e-3
    before, now, after = (path(stamp + shift) @ IMU for shift in (-step, 0, step))
    felt = ((before - 2 * now + after)[:3, 3] / step**2 + [0, 0, 9.81]) @ now[:3, :3]
    rate = Rotation.from_matrix(before[:3, :3].T @ after[:3, :3]).as_rotvec() / (2 * step)
    return Fields(
        header=header("imu", stamp),
        linear_acceleration=vector(felt / unit),
        angular_velocity=vector(rate),
        orientation=vector(orientation(now) if orientation else [0, 0, 0, 1]),
        **dict.fromkeys(
            [f"{n}_covariance" for n in ("orientation", "linear_acceleration", "angular_velocity")],
            np.zeros(9),
        ),
    )


def mounted(history=np.inf, **options):
    robot = Robot(RobotOptions(**options), history)
    robot.add_tf(tf("/base_link", "lidar", LIDAR), static=True)
    robot.add_tf(tf("base_link", "imu", IMU), static=True)
    return robot


def degrees_off(up, T_world_lidar):
    return np.degrees(np.arccos(min(up @ T_world_lidar[2, :3], 1.0)))


@pytest.mark.parametrize("topic", ["", "/odom"])
def test_tf_and_a_topic_give_the_same_odometry_and_level_frame(topic):
    robot = mounted(odometry_topic=topic, level_frame="odom")
    assert robot.at("lidar", 101).odometry is None
    assert len(list(robot.problems("lidar", 101))) == 1 + bool(topic)
    for stamp in STAMPS:
        if topic:
            robot.add_odometry(odometry(swaying(stamp), stamp))
        else:
            robot.add_tf(tf("odom", "base_link", swaying(stamp), stamp))
    aids, truth = robot.at("lidar", 101.234), swaying(101.234) @ LIDAR
    np.testing.assert_allclose(aids.odometry, truth, atol=1e-4)
    np.testing.assert_allclose(aids.mounting, LIDAR, atol=1e-12)
    assert aids.body == "base_link" and degrees_off(aids.up, truth) < 0.01
    assert not list(robot.problems("lidar", 101.234))
    assert [robot.expects("lidar", t) for t in (102.9, 103.1, 105)] == [False, True, False]
    assert robot.at("lidar", 103.1).odometry is None
    robot.rewind()
    aids = robot.at("lidar", 101.234)
    assert aids.odometry is None and aids.mounting is not None


def test_nothing_is_assumed():
    aids = Robot().at("lidar", 1)
    assert (aids.odometry, aids.up, aids.mounting, aids.body) == (None, None, None, "lidar")
    robot = mounted()
    robot.add_tf(tf("odom", "base_link", np.eye(4)), static=True)
    aids = robot.at("lidar", 1)
    assert aids.odometry is None and aids.up is None
    robot = mounted(use_odometry=False)
    robot.add_tf(tf("odom", "base_link", np.eye(4), 1))
    assert robot.at("lidar", 1).odometry is None


def test_frames_that_tf_does_not_join_are_named():
    robot = Robot(RobotOptions(odometry_topic="/odom", imu_topic="/imu"))
    robot.add_odometry(odometry(np.eye(4), 100))
    robot.add_imu(imu(swaying, 100, lambda T: as_xyz_xyzw(T)[3:]))
    aids = robot.at("lidar", 100)
    assert aids.odometry is None and aids.up is None
    first, second = robot.problems("lidar", 100)
    assert "base_link" in first and "IMU's frame imu" in second


def test_lidars_share_a_body_under_any_name_but_not_through_odometry():
    robot = Robot()
    for lidar in ("front", "rear"):
        robot.add_tf(tf("chassis", lidar, LIDAR), static=True)
    for carried in ("chassis", "base_link"):
        robot.add_tf(tf("odom", carried, np.eye(4), 1))
    assert robot.at("front", 1).body == robot.at("rear", 1).body == "chassis"


def test_a_level_base_gives_the_vertical_through_the_mounting():
    assert degrees_off(mounted(level_frame="base_link").at("lidar", 5).up, LIDAR) < 1e-3


@pytest.mark.parametrize(
    ("orientation", "unit"),
    [
        (lambda T: as_xyz_xyzw(T)[3:], 1.0),
        (lambda T: as_xyz_xyzw(np.diag([1, -1, -1, 1]) @ T)[3:], 1.0),
        (lambda T: [np.nan] * 4, 1.0),
        (None, 1.0),
        (None, 9.81),
    ],
    ids=["an orientation", "z down", "a broken one", "the identity", "in g"],
)
def test_the_vertical_of_a_turning_imu(orientation, unit):
    robot = mounted(imu_topic="/imu")
    for stamp in STAMPS:
        robot.add_imu(imu(swaying, stamp, orientation, unit))
    assert degrees_off(robot.at("lidar", 102.5).up, swaying(102.5) @ LIDAR) < 2
    assert robot.at("lidar", 104.5).up is None
    assert "do not cover" in next(robot.problems("lidar", 104.5))


def test_a_pull_away_is_taken_out_by_odometry_and_else_gives_no_vertical():
    def path(stamp):
        return pose_matrix([1.5 * max(stamp - 101.5, 0) ** 2, 0, 0], [0, 0, 0, 1])

    robot = mounted(imu_topic="/imu")
    for stamp in STAMPS:
        robot.add_imu(imu(path, stamp))
    assert robot.at("lidar", 102.5).up is None
    for stamp in STAMPS:
        robot.add_tf(tf("odom", "base_link", path(stamp), stamp))
    assert degrees_off(robot.at("lidar", 102.5).up, LIDAR) < 1


def test_a_live_stream_gives_what_a_whole_bag_gives():
    live, replay, seen = mounted(2.5, imu_topic="/imu"), mounted(imu_topic="/imu"), {}
    for stamp in 100 + np.arange(400) / 50:
        for robot in (live, replay):
            robot.add_tf(tf("odom", "base_link", swaying(stamp), stamp))
            robot.add_imu(imu(swaying, stamp))
        if stamp > 101 and stamp % 1 == 0:
            assert not live.expects("lidar", stamp - 0.01)
            seen[stamp - 0.01] = live.at("lidar", stamp - 0.01)
    assert len(seen) == 6
    for stamp, aids in seen.items():
        np.testing.assert_array_equal(aids.odometry, replay.at("lidar", stamp).odometry)
        np.testing.assert_allclose(aids.up, replay.at("lidar", stamp).up, atol=1e-12)


def test_odometry_under_other_names_is_named_once_it_has_moved():
    robot = Robot()
    robot.add_tf(tf("body", "lidar", LIDAR), static=True)
    for stamp in STAMPS:
        robot.add_tf(tf("camera_init", "body", swaying(stamp), stamp))
        assert stamp > 100.4 or not robot.at("lidar", stamp).problems
    assert "set odom_frame to camera_init" in next(robot.problems("lidar", 102))
    aids = robot.at("camera_init", 102)
    assert (aids.sensor, aids.body) == ("lidar", "body")
    np.testing.assert_allclose(aids.T_sensor_cloud @ swaying(102) @ LIDAR, np.eye(4), atol=1e-9)


def test_a_cloud_in_odom_is_of_the_only_lidar_or_else_of_the_base_or_the_named_frame():
    robot = mounted()
    robot.add_tf(tf("odom", "base_link", np.eye(4), 1))
    assert robot.sensor("odom") == "lidar" and robot.sensor("base_link") == "base_link"
    robot.add_tf(tf("base_link", "rear_lidar", IMU), static=True)
    assert robot.sensor("odom") == "base_link"
    robot.options = RobotOptions(sensor_frame="/rear_lidar")
    np.testing.assert_allclose(robot.at("base_link", 1).T_sensor_cloud @ IMU, np.eye(4), atol=1e-9)


def test_a_standing_robots_silent_odometry_is_not_taken_for_a_mounting():
    robot = mounted()
    for stamp in STAMPS:
        robot.add_tf(tf("odom", "base_link", np.eye(4), stamp))
    assert robot.at("lidar", 102).odometry is not None and robot.at("lidar", 105).odometry is None


@pytest.mark.parametrize("rate", [2, 10, 200])
@pytest.mark.parametrize("held", [1, 5])
def test_fast_odometry_with_jittering_stamps_has_no_jumps(rate, held):
    """It starts at 25 m/s and brakes hard. A driver may send each pose several times."""
    robot, rng = mounted(), np.random.default_rng(0)
    for k in range(3 * rate):
        t = k // held * held / rate if rate > 10 else k / rate
        T = pose_matrix([25 * t - 4 * t * t, 0, 0], Rotation.from_euler("z", t).as_quat())
        robot.add_tf(tf("odom", "base_link", T, 100 + (k + rng.uniform(0, 0.2)) / rate))
    for stamp in 100.5 + np.arange(20) / 10:
        aids = robot.at("lidar", stamp)
        assert aids.odometry is not None and not aids.problems


def test_a_reset_is_never_interpolated_and_serves_from_its_second_message():
    robot, jump = mounted(), pose_matrix([9, 0, 0], [0, 0, 0, 1])
    for stamp in STAMPS[:102]:
        robot.add_tf(tf("odom", "base_link", jump if stamp > 101.005 else np.eye(4), stamp))
    assert robot.at("lidar", 101.01).odometry is None
    robot.add_tf(tf("odom", "base_link", jump, 101.02))
    assert robot.at("lidar", 101.005).odometry is None
    np.testing.assert_allclose(robot.at("lidar", 101.01).odometry, jump @ LIDAR, atol=1e-9)


def test_an_imu_on_its_own_clock_is_moved_to_that_of_its_receipt():
    robot, rng = mounted(imu_topic="/imu"), np.random.default_rng(0)
    for stamp in STAMPS:
        robot.add_imu(imu(swaying, stamp), stamp + 5000 + rng.exponential(0.01))
    aids = robot.at("lidar", 5102.5)
    assert degrees_off(aids.up, swaying(102.5) @ LIDAR) < 2 and not aids.problems
    np.testing.assert_allclose(np.diff(aids.imu.between(5101, 5102)[:, 0]), 0.01, atol=5e-4)


def test_a_gyroscope_in_degrees_is_told_at_rest_by_its_bias():
    robot = mounted(imu_topic="/imu")
    for stamp in STAMPS:
        message = imu(lambda _: np.eye(4), stamp, unit=9.81)
        message.angular_velocity = vector(0.3 * IMU[0, :3])
        robot.add_imu(message)
    aids = robot.at("lidar", 103)
    assert aids.imu.units == "deg/s and g" and degrees_off(aids.up, LIDAR) < 0.5


def test_a_link_that_is_both_static_and_moving_is_named():
    robot = mounted()
    robot.add_tf(tf("base_link", "lidar", LIDAR, 100))
    assert not list(robot.problems("lidar", 100))
    robot.add_tf(tf("base_link", "lidar", IMU, 101))
    assert "both as a static and as a moving link" in next(robot.problems("lidar", 101))
