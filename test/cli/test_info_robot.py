"""`info` on the bag of a robot, and the commands that it prints."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from miswiring import FAULTS, REAR, SCANS, as_xyz_xyzw, record, sound, trip

pytestmark = pytest.mark.needs("rosbags")
LAUNCH = "ros2 launch cga_registration register.launch.py"


@pytest.fixture
def robot(cli, tmp_path):
    def robot(*faults, messages=None, **keywords):
        messages = messages or sound()
        for name in faults:
            messages = FAULTS[name](messages, 1.0)
        bag = record(messages, tmp_path / "my bag", **keywords)
        return json.loads(cli("info", bag, "--json")[1])["robot"]

    return robot


def test_a_sound_robot_in_a_drivers_own_units(robot, cli, tmp_path):
    facts = robot("IMU in g", "IMU in degrees")
    lidar = {"frame": "lidar", "point_times": True, "sweep_s": 0.0996, "rate_hz": 10}
    assert facts["lidars"] == {"/source": lidar} and facts["problems"] == []
    assert facts["odometry"] == {"topic": "TF", "frame": "odom", "rate_hz": 50}
    imu = facts["imu"]
    assert (imu["units"], imu["rate_hz"], imu["fits_scans"]) == ("deg/s and g", 200, True)
    assert facts["launch"] == f"{LAUNCH} source_topic:=/source model_path:=MAP imu_topic:=/imu"
    text = cli("info", tmp_path / "my bag")[1]
    assert f"\n  {facts['launch']}\n" in text and "200.0 Hz" in text


@pytest.mark.needs("matplotlib")
def test_its_evaluate_line_runs_as_printed_under_any_names(robot, cli, tmp_path):
    facts = robot("cloud in odom", space="/dog", names={"odom": "camera_init", "base_link": "body"})
    assert facts["launch"] == (
        f"{LAUNCH} source_topic:=/dog/source model_path:=MAP odom_frame:=camera_init "
        "base_frame:=body imu_topic:=/dog/imu namespace:=dog"
    )
    np.save(tmp_path / "map.npy", trip().scene.map(0.1))
    places = {"MAP": tmp_path / "map.npy", "results": tmp_path / "results"}
    assert cli(*(places.get(word, word) for word in shlex.split(facts["evaluate"])[1:]))[0] == 0
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert (summary["accepted"], summary["aided"]["odometry"]) == (SCANS, SCANS)
    assert summary["warnings"] == []
    positions = np.loadtxt(tmp_path / "results/poses.tum")[:, 1:4]
    np.testing.assert_allclose(positions, trip().route.poses[:-1, :3, 3], atol=0.1)


def test_odometry_on_a_topic_and_a_second_lidar(robot):
    messages = FAULTS["two LiDARs in one frame"](sound(), 0)
    messages = [replace(m, frame="rear") if m.topic == "rear" else m for m in messages]
    mounting = replace(messages[0], child="rear", row=as_xyz_xyzw(REAR))
    facts = robot(messages=[mounting, *(m for m in messages if m.topic not in ("tf", "imu"))])
    words = "source_topic:='/source /rear' model_path:=MAP odometry_topic:=/odom"
    assert facts["launch"] == f"{LAUNCH} {words}" and facts["problems"] == []
    assert facts["lidars"]["/rear"]["point_times"] is False


def test_a_lidar_and_its_imu_on_their_own_clock(robot):
    own = [replace(m, stamp=m.stamp - 900) if m.topic in ("source", "imu") else m for m in sound()]
    facts = robot(messages=own)
    assert facts["launch"].endswith("imu_topic:=/imu stamp_on_receipt:=true")
    assert "--recording-time" in facts["evaluate"] and facts["imu"]["fits_scans"]


@pytest.mark.parametrize(
    ("fault", "phrase"),
    [
        ("gyroscope reversed", "gyroscope disagrees"),
        ("IMU on its side", "IMU"),
        ("two odometries", "to and fro"),
        ("frozen cloud", "repeat"),
        ("two LiDARs in one frame", "share one frame id"),
    ],
)
def test_problems_are_named_and_a_failed_imu_is_not_recommended(robot, fault, phrase):
    facts = robot(fault)
    assert any(phrase in text for text in facts["problems"]), facts["problems"]
    assert ("imu_topic" in facts["launch"]) == (not fault.startswith(("gyro", "IMU")))
