"""What tells a robot where it is among twin rooms: a start pose, a saved pose and fixes."""

import json

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from cga_registration.evaluation.simulation import room
from cga_registration.io import save_cloud
from cga_registration.io.pose_file import read_pose_file
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import moved
from cga_registration_ros.messages import pose_message
from cga_registration_ros.outputs import pose_memory

TWIN = pose_matrix([40, 0, 0], [0, 0, 0, 1])
FAR = pose_matrix([0, 60, 0], [0, 0, 0, 1])


@pytest.fixture(scope="module")
def twins(site, tmp_path_factory):
    """The room, its twin, and another room."""
    path = tmp_path_factory.mktemp("twins") / "map.npy"
    save_cloud(path, np.vstack([site.map, moved(TWIN, site.map), moved(FAR, room(2).map(0.08))]))
    return str(path)


def robot(start, site, **parameters):
    peer = start(**parameters)
    peer.mount("base_link", "lidar", site.mounting)
    peer.bases = peer.listen(PoseWithCovarianceStamped, "cga_registration/base_pose")
    peer.seconds = iter(1000 + np.arange(1000) / 10)
    peer.diagnosis("")
    return peer


def found(peer, scan):
    peer.wait(lambda: peer.bases, lambda: peer.send(scan))
    return peer.bases[-1]


def amcl(T):
    values = {"x": float(T[0, 3]), "y": float(T[1, 3]), "yaw": float(np.arctan2(T[1, 0], T[0, 0]))}
    return {"set_initial_pose": True, "initial_pose": values}


def test_a_start_pose_is_saved_and_is_a_prior_at_the_next_start(start, site, twins, tmp_path):
    truth, path = TWIN @ site.bases[0], tmp_path / "pose.json"
    first = robot(start, site, model_path=twins, pose_file=str(path), **amcl(truth))
    first.assert_near(found(first, site.scans[0]), truth)
    first.wait(path.exists)
    assert first.send(site.scans[1])["status"] == "accepted"
    first.stop()
    saved = json.loads(path.read_text())["pose"]
    assert saved["child_frame"] == "base_link"
    assert np.abs(saved["position"] - (TWIN @ site.bases[1])[:3, 3]).max() < 0.03

    second = robot(start, site, model_path=twins, pose_file=str(path))
    second.assert_near(found(second, site.scans[1]), TWIN @ site.bases[1])
    second.stop()

    carried_off = robot(start, site, model_path=twins, pose_file=str(path))
    there = FAR @ room(2).route(1).poses[0] @ np.linalg.inv(site.mounting)
    carried_off.assert_near(found(carried_off, site.elsewhere), there)
    carried_off.stop()

    other_map = robot(start, site, model_path=site.path, pose_file=str(path))
    other_map.assert_near(found(other_map, site.scans[0]), site.bases[0])
    assert "it is in another map" in other_map.output()


def test_a_file_that_is_no_saved_pose_is_kept_and_health_says_so(start, site, tmp_path):
    (path := tmp_path / "notes.json").write_text('{"mine": 1}')
    peer = robot(start, site, model_path=site.path, pose_file=str(path))
    found(peer, site.scans[0])
    peer.diagnosis("it is no saved pose")
    assert peer.set(pose_file=str(tmp_path / "no/folder/pose.json")).successful
    peer.diagnosis("cannot write", lambda: peer.send(site.scans[0]))
    peer.stop()
    assert path.read_text() == '{"mine": 1}'


def test_the_saved_pose_of_a_robot_that_stays_lost_is_withdrawn(
    inside, site, tmp_path, monkeypatch
):
    monkeypatch.setattr(pose_memory, "LOST", 0.0)
    path = tmp_path / "pose.json"
    assert inside.set(pose_file=str(path)).successful
    inside.wait(lambda: read_pose_file(path), lambda: inside.send(site.scans[0]))
    inside.call(Trigger, "relocalize")
    inside.wait(lambda: read_pose_file(path) is None, lambda: inside.send(site.elsewhere))


def test_a_fix_decides_and_neither_wrong_fixes_nor_right_hints_cost_a_pose(start, site, twins):
    peer, truth = robot(start, site, model_path=twins), TWIN @ site.bases[0]
    fixes = peer.publisher("pose_fix", kind=PoseWithCovarianceStamped)

    def gnss(position, variances=(4, 4, np.inf, 0, 0, -1)):
        message = pose_message(
            pose_matrix(position, [0, 0, 0, 1]), np.diag(variances).astype(float), "map", Time()
        )
        message.pose.pose.orientation.w = 0.0
        fixes.publish(message)

    peer.wait(lambda: peer.send(site.scans[0])["status"] == "ambiguous")
    gnss(truth[:3, 3], variances=(0,) * 6)
    peer.wait(lambda: "Ignoring pose_fix: its covariance gives no direction" in peer.output())
    assert peer.send(site.scans[0])["status"] == "ambiguous"
    gnss(truth[:3, 3] + (1.5, -1, 300))
    peer.assert_near(found(peer, site.scans[0]), truth)
    gnss([500, 500, 0])
    for k in range(1, 6):
        report = peer.send(site.scans[k])
        assert (report["status"], report["dead_reckoned"]) == ("accepted", "False")
        peer.hint(TWIN @ site.bases[k], variances=(0.25, 0.25, 0.25, 0.01, 0.01, 0.07))
    peer.wait(lambda: peer.bases[-1].header.stamp == report["stamp"])
    peer.assert_near(peer.bases[-1], TWIN @ site.bases[5])


def test_after_a_change_of_map_the_old_correction_ends_and_the_robot_is_found(
    start, site, tmp_path
):
    peer = robot(start, site, model_path=site.path, tf_hold=True)
    save_cloud(tmp_path / "other.npy", room(2).map(0.08))
    save_cloud(tmp_path / "moved.npy", moved(FAR, site.map[1:]))

    def scan():
        now = round(peer.now(), 3)
        peer.move("odom", "base_link", site.bases[0], now)
        return peer.send(site.scans[0], seconds=now)

    peer.wait(lambda: peer.links("map", "odom"), scan)
    assert peer.set(model_path=str(tmp_path / "other.npy")).successful
    peer.wait(lambda: scan()["status"] != "accepted")
    peer.diagnosis("")
    peer.tf.clear()
    peer.diagnosis("")
    assert not peer.links("map")
    assert peer.set(model_path=str(tmp_path / "moved.npy")).successful
    peer.assert_near(peer.wait(lambda: peer.links("map", "odom"), scan)[-1], FAR)
