"""The node and `evaluate`, on one recording with everything that a robot can give."""

import csv

import numpy as np
import pytest
import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped

from cga_registration.cli.main import main
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.trajectories import pose_matrix, read_trajectory
from cga_registration.poses import displaced, inverse, moved
from cga_registration_ros.messages import matrix, pose_message

TWINS = [displaced(np.eye(4), np.array([40.0 * k, 0, 0, 0, 0, 0])) for k in range(4)]
REAR = displaced(np.eye(4), np.array([-0.3, 0.1, 0.7, 0, 0, 1.0]))
HINT, FIX = np.diag([0.25] * 3 + [0.01] * 3), np.diag([0.0001, 0.0001, 0, 0, 0, 0])


def script(site):
    """(seconds, topic, content). Of four equal rooms, the start pose names the first and a hint
    the second. A vague hint leaves the other two, and a fix chooses the last."""
    for k, base in enumerate(site.bases):
        now = 1000 + k / 8
        if k == 3:
            yield now - 0.02, "initialpose", (TWINS[1] @ base, HINT)
        if k == 5:
            yield (
                now - 0.02,
                "initialpose",
                (
                    displaced(base, np.array([100.0, 0, 0, 0, 0, 0])),
                    HINT + np.diag([150, 0, 0, 0, 0, 0]),
                ),
            )
        if k == 6:
            yield now - 0.02, "pose_fix", (TWINS[3] @ base, FIX)
        seen = moved(inverse(REAR) @ site.mounting, site.scans[k]) if k % 2 else site.scans[k]
        yield now, "rear" if k % 2 else "source", seen.astype(np.float32)


def record(site, folder):
    """One bag for each LiDAR, and one for all the rest."""
    with (
        new_bag(folder / "source") as front,
        new_bag(folder / "rear") as rear,
        new_bag(folder / "rest") as rest,
    ):
        mountings = {"source": site.mounting, "rear": REAR}
        rest.write(
            "/tf_static", 999 * 10**9, rest.transforms(rest.header(0, "base_link"), mountings)
        )
        for k, base in enumerate(site.bases):
            stamp = round((1000 + k / 8) * 1e9)
            rest.write(
                "/tf", stamp, rest.transforms(rest.header(stamp, "odom"), {"base_link": base})
            )
        for seconds, topic, content in script(site):
            stamp = round(seconds * 1e9)
            if bag := {"source": front, "rear": rear}.get(topic):
                bag.write(f"/{topic}", stamp, bag.cloud(bag.header(stamp, topic), content))
            else:
                rest.write(f"/{topic}", stamp, rest.estimate(rest.header(stamp, "map"), *content))
    return [folder / name for name in ("rest", "source", "rear")]


def live(peer, site):
    """The status of each scan, and its pose if that was accepted."""
    for frame, mounting in (("source", site.mounting), ("rear", REAR)):
        peer.mount("base_link", frame, mounting)
    for k, base in enumerate(site.bases):
        peer.move("odom", "base_link", base, 1000 + k / 8)
    for topic in ("initialpose", "pose_fix"):  # early, for the node to discover them too
        peer.publisher(topic, kind=PoseWithCovarianceStamped)
    given = True
    for seconds, topic, content in script(site):
        if isinstance(content, tuple):
            message = pose_message(
                *content, "map", Time(sec=int(seconds), nanosec=round(seconds % 1 * 1e9))
            )
            peer.publisher(topic, kind=PoseWithCovarianceStamped).publish(message)
            given = True
            continue
        if given:  # nothing confirms a hint, but the node's next report comes after its callback
            peer.diagnosis("")
            peer.diagnosis("")
        given = False
        report, pose = peer.send(content, topic, frame=topic, seconds=seconds), None
        if report["status"] == "accepted":
            sent = peer.wait(
                lambda r=report: [p for p in peer.poses if p.header.stamp == r["stamp"]]
            )
            pose = matrix(sent[0].pose.pose.position, sent[0].pose.pose.orientation)
        yield report["status"], pose


def test_both_give_the_same_poses(start, site, tmp_path):
    pytest.importorskip("rosbags")
    pytest.importorskip("matplotlib")
    np.save(tmp_path / "map.npy", np.vstack([moved(T, site.map) for T in TWINS]))
    (x, y, z), yaw = site.bases[0][:3, 3].tolist(), float(np.arctan2(*site.bases[0][1::-1, 0]))
    parameters = {
        "model_path": str(tmp_path / "map.npy"),
        "extra_sources": "rear",
        "tf_mode": "off",
    }
    parameters |= {"set_initial_pose": True, "initial_pose": {"x": x, "y": y, "z": z, "yaw": yaw}}
    (tmp_path / "robot.yaml").write_text(yaml.safe_dump(parameters))
    flags = [
        *record(site, tmp_path),
        "--config",
        tmp_path / "robot.yaml",
        "--out",
        tmp_path / "out",
    ]
    assert main(["evaluate", *map(str, flags)]) == 0
    rows = list(csv.DictReader((tmp_path / "out/frames.csv").read_text().splitlines()))

    rooms = []
    for row, (status, pose) in zip(rows, live(start(**parameters), site), strict=True):
        assert row["status"] == status
        if pose is not None:
            numbers = [float(row[name]) for name in ("x", "y", "z", "qx", "qy", "qz", "qw")]
            np.testing.assert_allclose(pose_matrix(numbers[:3], numbers[3:]), pose, atol=1e-6)
        rooms.append(None if pose is None else round((pose[0, 3] - site.poses[0][0, 3]) / 40))
    assert rooms == [0, 0, 0, 1, 1, None, 3, 3]
    assert [row["source"] for row in rows] == ["/source", "/rear"] * 4
    first = read_trajectory(tmp_path / "out/poses.tum").poses[:3]
    np.testing.assert_allclose(first, site.poses[:3], atol=0.03)
