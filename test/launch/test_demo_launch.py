"""demo.launch.py, and the topics that its RViz configuration shows."""

import unittest

import full_ros
import launch_testing
import pytest
import yaml
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import street
from launch import LaunchDescription

KINDS = {
    "PointCloud2": PointCloud2,
    "PoseWithCovariance": PoseWithCovarianceStamped,
    "PoseArray": PoseArray,
    "MarkerArray": MarkerArray,
}


@pytest.mark.launch_test
def generate_test_description():
    return LaunchDescription(full_ros.launched("demo", rviz="false", isolated="false"))


class TestRunning(unittest.TestCase):
    def test_every_display_gets_data_and_tf_holds_a_true_pose(self):
        robot = full_ros.Robot(self)
        view = yaml.safe_load((full_ros.SHARE / "config" / "registration.rviz").read_text())
        shown = []
        for display in view["Visualization Manager"]["Displays"]:
            if topic := display.get("Topic"):
                durability = DurabilityPolicy[topic["Durability Policy"].upper().replace(" ", "_")]
                qos = QoSProfile(depth=1, durability=durability)
                kind = KINDS[display["Class"].partition("/")[2]]
                shown.append(robot.collect(kind, topic["Value"], qos))
        assert len(shown) == 5
        robot.until(lambda: all(shown))

        frame = view["Visualization Manager"]["Global Options"]["Fixed Frame"]
        pose, _ = robot.look_up(frame, "lidar")
        scene = street(0)
        truths = [scene.random_poses(1, number)[0] for number in range(40)]
        full_ros.assert_near(pose, min(truths, key=lambda truth: pose_error(pose, truth)[1]))


@launch_testing.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_ctrl_c_ends_everything_cleanly(self, proc_info):
        full_ros.assert_clean_exit(proc_info)
