"""What the launch tests share. Importing it skips a test file where ROS 2 is not complete."""

import time
from pathlib import Path

import numpy as np
import pytest

from cga_registration.evaluation.metrics import pose_error

try:
    import rclpy
    from ament_index_python.packages import PackageNotFoundError, get_package_share_path
    from launch.actions import IncludeLaunchDescription
    from launch_testing.actions import ReadyToTest
    from launch_testing.asserts import assertExitCodes
    from rclpy.time import Time
    from sensor_msgs_py.point_cloud2 import create_cloud_xyz32
    from std_msgs.msg import Header
    from tf2_ros import Buffer, TransformListener
    from tf_transformations import quaternion_matrix, translation_matrix
except ModuleNotFoundError as error:
    pytest.skip(f"needs a full ROS 2, and {error.name} is missing", allow_module_level=True)

try:
    SHARE = get_package_share_path("cga_registration")
except (PackageNotFoundError, OSError):
    pytest.skip("cga_registration is in no sourced ROS 2 workspace", allow_module_level=True)

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
PATIENCE = 60.0


def launched(name, *others, **arguments):
    """The actions of a test: an installed launch file with arguments, and any others."""
    texts = [(key, str(value)) for key, value in arguments.items()]
    path = str(SHARE / "launch" / f"{name}.launch.py")
    return [IncludeLaunchDescription(path, launch_arguments=texts), *others, ReadyToTest()]


def assert_clean_exit(proc_info):
    assertExitCodes(proc_info, allowable_exit_codes=[0])


def assert_near(pose, truth):
    degrees, metres = pose_error(pose, truth)
    assert degrees < 0.5 and metres < 0.05, (degrees, metres)


class Robot:
    """The rest of a robot, written with the usual ROS 2 libraries."""

    def __init__(self, test):
        rclpy.init()
        test.addCleanup(rclpy.shutdown)
        self.node = rclpy.create_node("robot")
        test.addCleanup(self.node.destroy_node)
        self.tf = Buffer()
        self.listener = TransformListener(self.tf, self.node)

    def until(self, done):
        deadline = time.monotonic() + PATIENCE
        while not done():
            assert time.monotonic() < deadline, "timed out"
            rclpy.spin_once(self.node, timeout_sec=0.02)

    def collect(self, kind, topic, qos=10):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def cloud(self, points, frame):
        header = Header(frame_id=frame, stamp=self.node.get_clock().now().to_msg())
        return create_cloud_xyz32(header, np.ascontiguousarray(points, np.float32))

    def stream(self, publisher, points, frame, done):
        """Publish at 5 Hz until `done`, and return the stamps."""
        stamps = []

        def send():
            message = self.cloud(points, frame)
            stamps.append(message.header.stamp)
            publisher.publish(message)

        timer = self.node.create_timer(0.2, send)
        self.until(done)
        self.node.destroy_timer(timer)
        return stamps

    def knows(self, parent, child):
        return bool(self.tf.can_transform(parent, child, Time()))

    def look_up(self, parent, child, stamp=None):
        """T_parent_child and its stamp. Without a stamp, the latest."""
        moment = Time.from_msg(stamp) if stamp else Time()
        self.until(lambda: self.tf.can_transform(parent, child, moment))
        found = self.tf.lookup_transform(parent, child, moment)
        shift, turn = found.transform.translation, found.transform.rotation
        pose = translation_matrix([shift.x, shift.y, shift.z])
        return pose @ quaternion_matrix([turn.x, turn.y, turn.z, turn.w]), found.header.stamp
