"""The real `ros2 launch` beside a robot that has its own TF tree, read with the real tf2_ros."""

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
from rclpy.parameter import parameter_value_to_python
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Header
from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

from cga_registration import load_cloud
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import WHEELED, Lidar, Trip, room, tunnel
from cga_registration.evaluation.simulation import Imu as SimulatedImu
from cga_registration.io import save_cloud
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import pose_matrix, read_trajectory
from cga_registration.poses import inverse, moved
from cga_registration_ros.messages import LATCHED, matrix, pose_message, transform_message

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")

BACKWARDS = pose_matrix([0.3, 0, 0.8], [0, 0, 1, 0])
T_MAP_ODOM = pose_matrix([12, -7, 0], [0, 0, 0.6, 0.8])


EPOCH = 1000


def stamp_at(seconds):
    return Time(nanoseconds=EPOCH * 10**9 + 1000 * round(seconds * 1e6)).to_msg()


class Vehicle(full_ros.Robot):
    """It publishes odom to base_link to lidar, scans on /points, and the clock.

    Its time passes only when a test says so. A busy machine then delays no message.
    """

    def __init__(self, request):
        self.addCleanup = request.addfinalizer
        super().__init__(self)
        self.seconds = 0.0
        self._clock = self.node.create_publisher(Clock, "/clock", 10)
        self.points = self.node.create_publisher(PointCloud2, "/points", 5)
        self.quality = self.collect(DiagnosticArray, "/cga_registration/quality", 100)
        self.health = self.collect(DiagnosticArray, "/diagnostics")
        self._wheels = TransformBroadcaster(self.node)
        self._mounting = StaticTransformBroadcaster(self.node)
        self._mounting.sendTransform(transform_message(BACKWARDS, "base_link", "lidar", self.now()))

    def launch(self, *words):
        command = ["ros2", "launch", "cga_registration", *words, "use_sim_time:=true"]
        process = subprocess.Popen(command)

        def stop():
            process.send_signal(signal.SIGINT)
            assert process.wait(full_ros.PATIENCE) == 0

        self.addCleanup(stop)
        self.until(lambda: self.health and self.points.get_subscription_count())
        self.catch_up(lambda: self.health[-1].header.stamp == self.now())

    def now(self):
        return stamp_at(self.seconds)

    def tick(self, seconds=0.0):
        self.seconds += seconds
        self._clock.publish(Clock(clock=self.now()))

    def catch_up(self, done):
        """Time stands still until `done`. The clock is repeated, since it is best effort."""
        timer = self.node.create_timer(0.1, self.tick)
        self.until(done)
        self.node.destroy_timer(timer)

    def drive(self, T_odom_base):
        """Publish the odometry of this moment. The robot itself has it at once."""
        link = transform_message(T_odom_base, "odom", "base_link", self.now())
        self._wheels.sendTransform(link)
        self.tf.set_transform(link, "wheels")

    def scan(self, points, stamp=None):
        """Publish a scan, and return its status."""
        message = self.cloud(points, "lidar")
        message.header.stamp = stamp or self.now()
        self.quality.clear()
        self.points.publish(message)
        self.until(lambda: self.quality)
        return self.quality[0].status[0].values[0].value

    def is_corrected(self, seconds):
        """Whether map to odom is known so far ahead."""
        moment = Time.from_msg(stamp_at(self.seconds + seconds))
        return self.tf.can_transform("map", "odom", moment)


@pytest.fixture
def robot(request):
    return Vehicle(request)


def test_the_readmes_line_places_the_base_and_leaves_the_odometry_alone(robot, data):
    folder = data / "lidar/kaist03"
    robot.launch("register.launch.py", "source_topic:=/points", f"model_path:={folder}/map.pcd")
    truths = read_trajectory(folder / "poses.tum").poses @ inverse(BACKWARDS)
    for path, truth in zip(sorted(folder.glob("0*.pcd")), truths, strict=True):
        odometry = inverse(T_MAP_ODOM) @ truth
        robot.tick(0.02)
        robot.drive(odometry)
        stamp = robot.now()
        assert robot.scan(load_cloud(path)) == "accepted"
        for _ in range(15):  # past tf_lead
            robot.tick(0.02)
            robot.drive(odometry)
        robot.catch_up(lambda: robot.is_corrected(0.0))
        degrees, metres = pose_error(robot.look_up("map", "base_link", robot.now())[0], truth)
        print(path.name, degrees, metres)
        assert degrees < 0.5 and metres < 0.1
        T_odom_lidar = robot.look_up("odom", "lidar", stamp)[0]
        np.testing.assert_allclose(T_odom_lidar, odometry @ BACKWARDS, atol=1e-9)


def test_nav2s_look_ups_never_fail_in_a_corridor_or_under_a_cover(robot, tmp_path):
    """At 50 Hz: 10 s in the open, a minute along bare walls, 10 s covered, and 2 s more.

    The node may lag by half a second, and each look-up is made before it can answer.
    """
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
    for _ in range(50):
        robot.tick(0.1)
        robot.drive(odometry[0])
        if robot.scan(scans[0]) == "accepted":
            break
    failed, errors = [], []
    for k, base in enumerate(bases):
        if k % 25 == 0:
            robot.catch_up(lambda: robot.is_corrected(0.5))
        if k == 3995:
            robot.until(lambda: "Holding the map to odom" in robot.health[-1].status[0].message)
        robot.tick(0.02)
        robot.drive(odometry[k])
        if robot.tf.can_transform("map", "base_link", Time.from_msg(robot.now())):
            errors.append(pose_error(robot.look_up("map", "base_link", robot.now())[0], base)[1])
        else:
            failed.append(k)
        if k in scans:
            robot.scan(scans[k])
    print(len(errors), failed, max(errors))
    assert not failed and max(errors) < 1.5


def test_nav2_gets_all_its_frames_from_a_lidar_and_an_imu_alone(robot, tmp_path):
    """For 10 s, with the IMU at 200 Hz and each scan 0.1 s late. The map lies 30 m up."""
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

    def seconds_at(stamp):
        return stamp_seconds(stamp) - EPOCH

    def has_odometry():
        return heard and seconds_at(heard[-1].header.stamp) > robot.seconds - 0.01

    sent = 0
    for seconds, *row in trip.samples[trip.samples[:, 0] >= 0].tolist():
        robot.tick(seconds - robot.seconds)
        rate, force = (Vector3(**dict(zip("xyz", row[k:], strict=False))) for k in (0, 3))
        header = Header(frame_id="lidar", stamp=robot.now())
        imu.publish(Imu(header=header, angular_velocity=rate, linear_acceleration=force))
        if sent < min(seconds * 10 - 1, len(scans)):
            if seconds > 2:
                robot.until(has_odometry)
                robot.catch_up(lambda: robot.is_corrected(0.5))
            robot.scan(scans[sent], stamp_at(sent / 10))
            sent += 1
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
