"""The real `ros2 launch` beside a robot that has its own TF tree, read with the real tf2_ros."""

import itertools
import shutil
import signal
import subprocess

import full_ros
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3
from nav_msgs.msg import OccupancyGrid, Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.duration import Duration
from rclpy.parameter import parameter_value_to_python
from rclpy.time import Time
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Header
from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

from cga_registration import load_cloud
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import WHEELED, Lidar, Trip, room, tunnel
from cga_registration.evaluation.simulation import Imu as SimulatedImu
from cga_registration.io import save_cloud
from cga_registration.io.trajectories import pose_matrix, read_trajectory
from cga_registration.poses import inverse, moved
from cga_registration_ros.messages import LATCHED, matrix, pose_message, transform_message

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")

BACKWARDS = pose_matrix([0.3, 0, 0.8], [0, 0, 1, 0])
T_MAP_ODOM = pose_matrix([12, -7, 0], [0, 0, 0.6, 0.8])


class Vehicle(full_ros.Robot):
    """It publishes odom to base_link to lidar, and scans on /points."""

    def __init__(self, request):
        self.addCleanup = request.addfinalizer
        super().__init__(self)
        self.points = self.node.create_publisher(PointCloud2, "/points", 5)
        self.quality = self.collect(DiagnosticArray, "/cga_registration/quality", 100)
        self.health = self.collect(DiagnosticArray, "/diagnostics")
        self._wheels = TransformBroadcaster(self.node)
        self._mounting = StaticTransformBroadcaster(self.node)
        self._mounting.sendTransform(transform_message(BACKWARDS, "base_link", "lidar", self.now()))

    def launch(self, *words):
        process = subprocess.Popen(["ros2", "launch", "cga_registration", *words])

        def stop():
            process.send_signal(signal.SIGINT)
            assert process.wait(full_ros.PATIENCE) == 0

        self.addCleanup(stop)
        self.until(lambda: self.health and self.points.get_subscription_count())

    def now(self):
        return self.node.get_clock().now().to_msg()

    def drive(self, T_odom_base, scan=None):
        """Publish the odometry of this moment, and any scan. Returns the stamp."""
        stamp = self.now()
        self._wheels.sendTransform(transform_message(T_odom_base, "odom", "base_link", stamp))
        if scan is not None:
            message = self.cloud(scan, "lidar")
            message.header.stamp = stamp
            self.points.publish(message)
        return stamp


@pytest.fixture
def robot(request):
    return Vehicle(request)


def test_the_readmes_line_places_the_base_and_leaves_the_odometry_alone(robot, data):
    folder = data / "lidar/kaist03"
    robot.launch("register.launch.py", "source_topic:=/points", f"model_path:={folder}/map.pcd")
    truths = read_trajectory(folder / "poses.tum").poses @ inverse(BACKWARDS)
    for path, truth in zip(sorted(folder.glob("0*.pcd")), truths, strict=True):
        odometry = inverse(T_MAP_ODOM) @ truth
        robot.quality.clear()
        stamp = robot.drive(odometry, load_cloud(path))
        standing = robot.node.create_timer(0.02, lambda T=odometry: robot.drive(T))
        robot.until(lambda: robot.quality and robot.knows("map", "odom"))
        assert robot.quality[0].status[0].values[0].value == "accepted"
        later = (robot.node.get_clock().now() + Duration(seconds=0.3)).to_msg()  # past tf_lead
        degrees, metres = pose_error(robot.look_up("map", "base_link", later)[0], truth)
        print(path.name, degrees, metres)
        assert degrees < 0.5 and metres < 0.1
        T_odom_lidar = robot.look_up("odom", "lidar", stamp)[0]
        np.testing.assert_allclose(T_odom_lidar, odometry @ BACKWARDS, atol=1e-9)
        robot.node.destroy_timer(standing)


def test_nav2s_look_ups_never_fail_in_a_corridor_or_under_a_cover(robot, tmp_path):
    """At 50 Hz: 10 s in the open, a minute along bare walls, 10 s covered, and 2 s more."""
    scene, lidar = tunnel(0, length=300), Lidar(16, 360, max_range=20)
    save_cloud(tmp_path / "map.npy", scene.map(0.3))
    travel = np.r_[np.linspace(-165, -128, 500), np.linspace(-128, 0, 3600)]
    bases = np.array([pose_matrix([x, 1, 0.5], [0, 0, 0, 1]) for x in travel])
    scans = {k: scene.scan(bases[k] @ BACKWARDS, lidar, k) for k in range(0, len(bases), 5)}
    scans |= {k: np.zeros_like(scans[k]) for k in range(3500, 4000, 5)}
    odometry = inverse(T_MAP_ODOM) @ bases
    odometry[:, :3, 3] *= 1.005
    grids = robot.collect(OccupancyGrid, "/map", LATCHED)
    robot.launch("nav2.launch.py", "source_topic:=/points", f"model_path:={tmp_path}/map.npy")
    hints = robot.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
    robot.until(lambda: grids and hints.get_subscription_count())
    hints.publish(pose_message(bases[0], np.zeros((6, 6)), "map", robot.now()))
    ticks, steps, asked, failed, errors = itertools.count(), itertools.count(), [], [], []

    def tick():
        if not asked and not robot.knows("map", "odom"):
            robot.drive(odometry[0], None if next(ticks) % 5 else scans[0])
        elif (k := next(steps)) < len(bases):
            now = robot.drive(odometry[k], scans.get(k))
            # A robot's own odometry is at hand at once, so only the correction can be late.
            robot.tf.set_transform(
                transform_message(odometry[k], "odom", "base_link", now), "wheels"
            )
            asked.append(now)
            if robot.tf.can_transform("map", "base_link", Time.from_msg(now)):
                errors.append(pose_error(robot.look_up("map", "base_link", now)[0], bases[k])[1])
            else:
                failed.append(k)

    robot.node.create_timer(0.02, tick)
    for count in range(100, len(bases) + 1, 100):
        robot.until(lambda count=count: len(asked) >= count)
    print(len(asked), failed, max(errors), len(robot.quality))
    assert not failed and max(errors) < 1.5
    assert any("Holding the map to odom" in health.status[0].message for health in robot.health)


def test_nav2_gets_all_its_frames_from_a_lidar_and_an_imu_alone(robot, tmp_path):
    """In real time, for 10 s, with the IMU at 200 Hz. The map lies 30 m up."""
    scene, lift = room(1), pose_matrix([0, 0, 30], [0, 0, 0, 1])
    save_cloud(tmp_path / "map.npy", moved(lift, scene.map(0.08)))
    trip = Trip.through(
        scene, 100, WHEELED, Lidar(16, 512), SimulatedImu(rate=200, mounting=np.eye(4)), speed=1.0
    )
    scans = [trip.scan(k, skew=False).points for k in range(100)]
    imu = robot.node.create_publisher(Imu, "/imu", 200)
    heard = robot.collect(Odometry, "/cga_registration/odometry", 200)
    flags = "source_topic:=/points", "imu_topic:=/imu", "tf_odometry:=true"
    robot.launch("nav2.launch.py", f"model_path:={tmp_path}/map.npy", *flags)
    robot.until(lambda: len(robot.health) > 2)
    epoch, rows, sent = (
        robot.node.get_clock().now(),
        list(trip.samples[trip.samples[:, 0] >= 0]),
        [],
    )

    def header(seconds):
        return Header(frame_id="lidar", stamp=(epoch + Duration(seconds=seconds)).to_msg())

    def seconds_at(stamp):
        return (Time.from_msg(stamp) - epoch).nanoseconds / 1e9

    def tick():
        now = seconds_at(robot.now())
        while rows and rows[0][0] <= now:
            row = rows.pop(0).tolist()
            rate, force = (Vector3(**dict(zip("xyz", row[k:], strict=False))) for k in (1, 4))
            imu.publish(
                Imu(header=header(row[0]), angular_velocity=rate, linear_acceleration=force)
            )
        if len(sent) < min(now * 10 - 1, len(scans)):
            sent.append(robot.cloud(scans[len(sent)], "lidar"))
            sent[-1].header = header((len(sent) - 1) / 10)
            robot.points.publish(sent[-1])

    robot.node.create_timer(0.02, tick)
    robot.until(lambda: len(sent) == len(scans))
    late = [message for message in heard if 2 < seconds_at(message.header.stamp) < 9]
    truths = [trip.trajectory(seconds_at(m.header.stamp)) @ inverse(BACKWARDS) for m in late]
    poses = [matrix(m.pose.pose.position, m.pose.pose.orientation) for m in late]
    errors = [pose_error(T, lift @ truth) for T, truth in zip(poses, truths, strict=True)]
    on_tf = [robot.look_up("map", "base_link", message.header.stamp)[0] for message in late]
    shifts = np.linalg.norm((np.array(on_tf) - truths)[:, :2, 3], axis=1)
    print(len(late) / 7, np.mean(errors, axis=0), np.max(errors, axis=0), shifts.max())
    assert len(late) > 70 and np.less(np.median(errors, axis=0), (0.1, 0.01)).all()
    assert np.median(shifts) < 0.02 and shifts.max() < 0.5 and not np.array(on_tf)[:, 2, 3].any()


def test_arguments_beat_the_file_which_beats_nav2s_settings(robot, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "/**:\n  ros__parameters: {tf_lead: 0.5, voxel_size: 1e-1}\n"
        "cga_registration:\n  ros__parameters: {model_path: /no/such.pcd, max_points: 3000,\n"
        "    initial_pose: {x: 1.0, y: 2.0}}\n"
    )
    save_cloud(tmp_path / "map.npy", np.random.default_rng(0).random((500, 3)))
    files = f"params_file:={tmp_path}/mine.yaml", f"model_path:={tmp_path}/map.npy"
    robot.launch("nav2.launch.py", "source_topic:=/points /rear", "initial_pose.x:=3", *files)
    expected = {
        "model_path": f"{tmp_path}/map.npy",
        "extra_sources": "/rear",
        "max_points": 3000,
        "voxel_size": 0.1,
        "tf_lead": 0.5,
        "tf_hold": True,
        "tf_planar": True,
        "initial_pose.x": 3.0,
        "initial_pose.y": 2.0,
    }
    client = robot.node.create_client(GetParameters, "/cga_registration/get_parameters")
    robot.until(client.service_is_ready)
    call = client.call_async(GetParameters.Request(names=list(expected)))
    robot.until(call.done)
    assert [*map(parameter_value_to_python, call.result().values)] == [*expected.values()]
