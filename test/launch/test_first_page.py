"""The README's three commands, as they are written, from a bag to a localised robot."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import full_ros
import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped

from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import read_trajectory
from cga_registration.poses import inverse
from cga_registration_ros.messages import matrix

README = (Path(__file__).resolve().parents[2] / "README.md").read_text()


@contextmanager
def running(command):
    with subprocess.Popen(command, start_new_session=True) as process:
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGINT)


@pytest.mark.needs("gtsam", "matplotlib", "rosbags", "tqdm")
@pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")
def test_info_map_and_the_launch_line_localise_the_robot(tmp_path, monkeypatch, request):
    lines = re.search(r"```sh\n(cga-registration info .*?)```", README, re.S)[1].splitlines()
    info, build, launch = (shlex.split(line, comments=True) for line in lines)
    monkeypatch.chdir(tmp_path)
    drive = "--scene room --scans 60 --beams 32 --columns 360 --skew --out drive"
    subprocess.run(["cga-registration", "simulate", *drive.split()], check=True)
    os.rename("drive/bag", "my_bag")
    subprocess.run(info, check=True)
    subprocess.run(build, check=True)

    request.addCleanup = request.addfinalizer
    robot = full_ros.Robot(request)
    poses = robot.collect(PoseWithCovarianceStamped, "/cga_registration/pose")
    player = [sys.executable, "-m", "cga_registration_ros.player", "my_bag", "--loop"]
    with running(launch), running([*player, "--wait-for-model", "/cga_registration/model"]):
        robot.until(lambda: len(poses) >= 10 and robot.knows("map", "odom"))

    stamps, truth = read_trajectory("drive/truth.tum")
    T_world_map = np.eye(4)  # on the floor below the first scan, with its heading
    heading = np.arctan2(truth[0, 1, 0], truth[0, 0, 0])
    T_world_map[:2, :2] = [[np.cos(heading), -np.sin(heading)], [np.sin(heading), np.cos(heading)]]
    T_world_map[:2, 3] = truth[0, :2, 3]
    for message in poses:
        pose, row = message.pose.pose, abs(stamps - stamp_seconds(message.header.stamp)).argmin()
        full_ros.assert_near(
            matrix(pose.position, pose.orientation), inverse(T_world_map) @ truth[row]
        )
