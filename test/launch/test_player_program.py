"""The bag player, and the Fast DDS profile. They need only rclpy."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import rclpy
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.bags import open_bag
from cga_registration.io.pointcloud2 import decode, stamp_seconds
from cga_registration_ros.messages import LATCHED
from cga_registration_ros.player.conversion import publishable
from cga_registration_ros.player.session import running_node

pytest.importorskip("rosbags")

PLAYER = [sys.executable, "-m", "cga_registration_ros.player"]
PROFILE = Path(__file__).resolve().parents[2] / "config" / "fastdds_large_clouds.xml"
START = 1000


def write_bag(path, count, size=100):
    points = np.random.default_rng(0).normal(size=(size, 3)).astype(np.float32)
    with new_bag(path) as bag:
        bag.write("/map", START * 10**9, bag.cloud(bag.header(START * 10**9, "map"), -points))
        for number in range(count):
            stamp = START * 10**9 + number * 10**8
            bag.write("/points", stamp, bag.cloud(bag.header(stamp, "lidar"), points + number))
    return points


@pytest.fixture
def node():
    with running_node("listener") as node:
        yield node


@pytest.fixture
def play():
    players = []

    def start(*flags, **environment):
        command = [*PLAYER, *map(str, flags)]
        players.append(subprocess.Popen(command, env={**os.environ, **environment}))
        return players[-1]

    yield start
    for player in players:
        player.kill()
        player.wait()


def collect(node, kind, topic, qos=100):
    messages = []
    node.create_subscription(kind, topic, messages.append, qos)
    return messages


def until(node, done):
    deadline = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline, "timed out"
        rclpy.spin_once(node, timeout_sec=0.02)


def test_it_waits_then_plays_every_scan_with_the_clock(tmp_path, node, play):
    points = write_bag(tmp_path / "bag", 5)
    ticks = collect(node, Clock, "/clock")
    player = play(tmp_path / "bag", "--wait-for-subscribers", "/points")
    until(node, lambda: len(ticks) > 10)
    assert {stamp_seconds(tick.clock) for tick in ticks} == {START}
    scans = collect(node, PointCloud2, "/points")
    until(node, lambda: len(scans) == 5 and stamp_seconds(ticks[-1].clock) > START + 0.39)
    assert player.wait(60) == 0
    for number, scan in enumerate(map(decode, scans)):
        np.testing.assert_array_equal(scan.points, points + number)
        assert scan.stamp == pytest.approx(START + number / 10, abs=1e-6)
    assert (np.diff([stamp_seconds(tick.clock) for tick in ticks]) >= 0).all()


def test_it_loops_keeps_the_map_and_survives_a_double_ctrl_c(tmp_path, node, play):
    points = write_bag(tmp_path / "bag", 3)
    scans = collect(node, PointCloud2, "/points")
    player = play(tmp_path / "bag", "--loop", "--rate", 4)
    until(node, lambda: len(scans) > 6)
    maps = collect(node, PointCloud2, "/map", LATCHED)
    until(node, lambda: maps)
    np.testing.assert_array_equal(decode(maps[0]).points, -points)
    player.send_signal(signal.SIGINT)
    time.sleep(0.01)
    player.send_signal(signal.SIGINT)
    assert player.wait(60) == 0


def test_the_profile_carries_large_clouds_to_a_best_effort_subscriber(tmp_path, node, play):
    points = write_bag(tmp_path / "bag", 5, size=2**19)  # 6.3 MB, as a 128-beam scan
    scans = collect(node, PointCloud2, "/points", qos_profile_sensor_data)
    flags = "--topics", "/points", "--loop"
    player = play(tmp_path / "bag", *flags, FASTRTPS_DEFAULT_PROFILES_FILE=str(PROFILE))

    def last_lap():
        return [round(10 * (stamp_seconds(scan.header.stamp) - START)) for scan in scans[-5:]]

    until(node, lambda: last_lap() == [0, 1, 2, 3, 4])
    np.testing.assert_array_equal(decode(scans[-1]).points, points + 4)
    maps = Path(f"/proc/{player.pid}/maps").read_text()
    spans = re.findall(r"^(\w+)-(\w+) .* /dev/shm/", maps, re.M)
    assert max(int(end, 16) - int(start, 16) for start, end in spans) >= 64 * 2**20


def test_real_ros1_clouds_keep_their_points(data):
    bags = [open_bag(path) for path in sorted((data / "bags").rglob("*.bag"))]
    topics = [(b, t) for b in bags for t in b.topics.values() if t.type.endswith("PointCloud2")]
    assert topics
    for bag, topic in topics:
        record = next(bag.records([topic.name]))
        played, recorded = decode(publishable(record, "unused")), record.scan()
        np.testing.assert_array_equal(played.points, recorded.points)
        assert (played.stamp, played.frame_id) == (recorded.stamp, recorded.frame_id.lstrip("/"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--topics", "/scan"], "it has /map, /points"), (["--rate", "0"], "--rate must be above")],
)
def test_bad_input_gets_one_line(tmp_path, flags, cause):
    write_bag(tmp_path / "bag", 2)
    done = subprocess.run([*PLAYER, tmp_path / "bag", *flags], capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in done.stderr and len(done.stderr.splitlines()) == 1
