"""replay.launch.py on a looping bag."""

import tempfile
import unittest
from pathlib import Path

import full_ros
import launch_testing
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped

from cga_registration.evaluation.simulation import Lidar
from cga_registration.evaluation.simulation.drive import Drive, record
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import read_trajectory
from cga_registration_ros.messages import matrix
from launch import LaunchDescription

pytest.importorskip("rosbags")


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    out = Path(folder.name)
    record(Drive("room", scans=8), Lidar(32, 512), out)
    actions = full_ros.launched("replay", bag=out / "bag", model_path=out / "map.pcd", loop="true")
    context = {"truth": read_trajectory(out / "truth.tum"), "_": folder}
    return LaunchDescription(actions), context


class TestRunning(unittest.TestCase):
    def test_each_lap_gives_true_poses_on_the_time_of_the_bag(self, truth):
        robot = full_ros.Robot(self)
        poses = robot.collect(PoseWithCovarianceStamped, "/cga_registration/pose")
        health = robot.collect(DiagnosticArray, "/diagnostics")

        def stamps(messages):
            return np.array([stamp_seconds(message.header.stamp) for message in messages])

        def true_pose(stamp):
            gaps = abs(truth.stamps - stamp_seconds(stamp))
            assert gaps.min() < 1e-4
            return truth.poses[gaps.argmin()]

        robot.until(lambda: (np.diff(stamps(poses)) < 0).sum() >= 2 and stamps(health).any())
        for message in poses:
            pose = message.pose.pose
            full_ros.assert_near(
                matrix(pose.position, pose.orientation), true_pose(message.header.stamp)
            )
        pose, stamp = robot.look_up("map", "lidar")
        full_ros.assert_near(pose, true_pose(stamp))
        assert abs(stamps(health)[-1] - truth.stamps[0]) < 1.0


@launch_testing.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_ctrl_c_ends_everything_cleanly(self, proc_info):
        full_ros.assert_clean_exit(proc_info)
