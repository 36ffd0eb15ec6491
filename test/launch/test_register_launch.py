"""register.launch.py: two nodes at once, one on topics and one on a file, and the example."""

import re
import sys
import tempfile
import unittest
from pathlib import Path

import full_ros
import launch_testing
import numpy as np
import pytest
from launch.actions import ExecuteProcess, GroupAction
from rcl_interfaces.srv import GetParameters
from sensor_msgs.msg import PointCloud2

from cga_registration.evaluation.simulation import Lidar, room
from cga_registration.io import save_cloud
from cga_registration_ros.messages import LATCHED
from launch import LaunchDescription

SCENE = room(0)
TRUTH = SCENE.random_poses(1, 0)[0]
SETTINGS = "/**:\n  ros__parameters: {max_points: 3000, tf_mode: direct, model_scale: 5.0}\n"


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    model, settings = Path(folder.name, "my map.pcd"), Path(folder.name, "settings.yaml")
    save_cloud(model, SCENE.map(0.1))
    settings.write_text(SETTINGS)
    second = full_ros.launched(
        "register",
        namespace="rear",
        node_name="locator",
        params_file=settings,
        model_path=model,
        model_scale=1,
        target_frame="007",
        tf_mode="inverted",
    )[0]
    script = str(full_ros.EXAMPLES / "nearest_obstacle.py")
    example = ExecuteProcess(cmd=[sys.executable, script, "--ros-args", "-r", "source:=/points"])
    first = full_ros.launched("register", example, source_topic="/points", target_topic="/map")
    return LaunchDescription([GroupAction([second]), *first]), {"example": example, "_": folder}


class TestRunning(unittest.TestCase):
    def setUp(self):
        self.robot = full_ros.Robot(self)
        self.scan = SCENE.scan(TRUTH, Lidar(32, 512), 0)

    def test_two_topics_give_a_transform_that_the_example_uses(self, proc_output, example):
        robot = self.robot
        target = robot.node.create_publisher(PointCloud2, "/map", LATCHED)
        target.publish(robot.cloud(SCENE.map(0.1), "map"))
        source = robot.node.create_publisher(PointCloud2, "/points", 1)

        def reports():
            said = (e.text.decode() for e in proc_output if e.action is example)
            return re.findall(r"sensor at .*obstacle at .*\n", "".join(said))

        stamps = robot.stream(
            source, self.scan, "lidar", lambda: robot.knows("map", "lidar") and reports()
        )
        pose, stamp = robot.look_up("map", "lidar")
        full_ros.assert_near(pose, TRUTH)
        assert stamp in stamps

        x, y, heading, *obstacle = map(float, re.findall(r"-?\d+\.\d+", reports()[0]))
        np.testing.assert_allclose([x, y], TRUTH[:2, 3], atol=0.05)
        assert abs(heading - np.degrees(np.arctan2(TRUTH[1, 0], TRUTH[0, 0]))) < 0.5
        level = self.scan[abs(self.scan[:, 2]) < 0.3]
        nearest = level[np.linalg.norm(level, axis=1).argmin()]
        np.testing.assert_allclose(obstacle, (TRUTH @ [*nearest, 1])[:2], atol=0.05)

    def test_a_model_file_in_a_namespace(self):
        robot = self.robot
        source = robot.node.create_publisher(PointCloud2, "/rear/source", 1)
        robot.stream(source, self.scan, "rear", lambda: robot.knows("007", "rear"))
        full_ros.assert_near(robot.look_up("007", "rear")[0], TRUTH)
        assert re.search(r"007: *\n +parent: 'rear'", robot.tf.all_frames_as_yaml())

    def test_arguments_win_over_the_file_and_keep_their_types(self):
        client = self.robot.node.create_client(GetParameters, "/rear/locator/get_parameters")
        self.robot.until(client.service_is_ready)
        names = ["max_points", "model_scale", "target_frame"]
        call = client.call_async(GetParameters.Request(names=names))
        self.robot.until(call.done)
        points, scale, frame = call.result().values
        assert (points.integer_value, scale.double_value, frame.string_value) == (3000, 1.0, "007")


@launch_testing.post_shutdown_test()
class TestExit(unittest.TestCase):
    def test_ctrl_c_ends_everything_cleanly(self, proc_info):
        full_ros.assert_clean_exit(proc_info)
