"""The demo as a user runs it. It needs only rclpy."""

import re
import subprocess
import sys

import numpy as np
import pytest

from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation import ground, room
from cga_registration.io import save_cloud


def demo(*flags):
    command = [sys.executable, "-m", "cga_registration_ros.demo", *map(str, flags)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def printed(name, text):
    return np.array([row.split() for row in re.findall(rf"^  {name} +(.*)", text, re.M)], float)


def test_it_places_simulated_scans_draws_one_and_finds_a_waking_robot(tmp_path):
    image = pytest.importorskip("matplotlib.image")
    done = demo("--scans", 2, "--plot", tmp_path / "new" / "demo.png")
    assert done.returncode == 0, done.stdout + done.stderr
    true, estimated = printed("true", done.stdout), printed("estimated", done.stdout)
    assert true.shape == (2, 6) and abs(true[0] - true[1]).max() > 1
    np.testing.assert_allclose(estimated, true, atol=0.1)
    assert len(re.findall(r"latency +\d+ ms", done.stdout)) == 2
    assert image.imread(tmp_path / "new" / "demo.png").std() > 0.05
    verdicts = re.findall(r"after +[\d.]+ m +(.*)", done.stdout)
    assert "ambiguous: it may be in room 1 or 2 or 3 or 4, so nothing goes to TF" in verdicts
    assert not verdicts[0].startswith("accepted")
    assert verdicts[-1] == "accepted: it is in the corridor"


def test_it_places_a_file_with_survey_coordinates(tmp_path):
    turn = random_pose(np.random.default_rng(0))[:3, :3]
    save_cloud(tmp_path / "site.ply", room(0).map(0.15) @ turn + [4e5, 5e6, 100])
    done = demo("--cloud", tmp_path / "site.ply", "--scans", 1, "--plot", "")
    assert done.returncode == 0, done.stdout + done.stderr
    true = printed("true", done.stdout)
    assert true[0, 1] > 4e6
    np.testing.assert_allclose(printed("estimated", done.stdout), true, atol=0.2, rtol=0)


def test_a_cloud_that_fixes_no_pose_fails_it(tmp_path):
    save_cloud(tmp_path / "floor.npy", ground().map(2.0))
    done = demo("--cloud", tmp_path / "floor.npy", "--scans", 1, "--plot", "")
    assert done.returncode == 1 and "0 of 1 scans got a pose" in done.stdout


def test_a_missing_file_gets_one_line(tmp_path):
    done = demo("--cloud", tmp_path / "absent.ply", "--plot", "")
    assert done.returncode == 2
    assert "absent.ply" in done.stderr and len(done.stderr.splitlines()) == 1
