"""Two live LiDARs on one moving robot, with default settings."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger

from cga_registration.cli.main import main
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, drifting_odometry, street
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.io.trajectories import pose_matrix, read_trajectory
from cga_registration.poses import inverse
from cga_registration_ros.messages import LATCHED, matrix

MOUNTING = pose_matrix([0.9, -0.4, 0.3], Rotation.from_euler("xyz", [0.05, 0.1, -2]).as_quat())
PAIRS, LAG = 8, 2
"""The rear LiDAR is stamped LAG steps of 20 ms after the front one."""


@pytest.fixture(scope="module")
def rig():
    scene, lidar = street(3), Lidar(32, 360)
    route = scene.route(5 * PAIRS + 5, rate=50, seed=3)
    steps = range(0, 5 * PAIRS, 5)
    return SimpleNamespace(
        stamps=1000 + route.stamps,
        wheels=drifting_odometry(route),
        front={k: scene.scan(route.poses[k], lidar, k) for k in steps},
        rear={k + LAG: scene.scan(route.poses[k + LAG] @ MOUNTING, lidar, k + 1) for k in steps},
    )


def drive(peer, rig, carried):
    """Each scan is sent before its target. From the third on, it is answered before the next."""
    if carried:
        peer.mount("base_link", *carried)
        for stamp, T in zip(rig.stamps, rig.wheels, strict=True):
            peer.move("odom", "base_link", T, stamp)
    sources, targets = peer.publisher("source"), peer.publisher("target")
    for k in rig.front:
        scan = peer.cloud(rig.rear[k + LAG], "rear", rig.stamps[k + LAG])
        sources.publish(scan)
        targets.publish(peer.cloud(rig.front[k], "front", rig.stamps[k]))
        if k != 5:
            peer.report_on(scan.header.stamp)
    peer.wait(lambda: peer.poses and peer.poses[-1].header.stamp == scan.header.stamp)
    return {
        round(m.header.stamp.nanosec / 2e7): matrix(m.pose.pose.position, m.pose.pose.orientation)
        for m in peer.poses
    }


@pytest.mark.needs("rosbags", "matplotlib", "tqdm")
def test_the_node_and_evaluate_give_the_same_right_poses(start, rig, tmp_path):
    with new_bag(tmp_path / "bag") as bag:
        for k, T in enumerate(rig.wheels):
            ns = round(rig.stamps[k] * 1e9)
            if k == 0:
                mounting = bag.transforms(bag.header(ns, "base_link"), {"front": np.eye(4)})
                bag.write("/tf_static", ns, mounting, latched=True)
            bag.write("/tf", ns, bag.transforms(bag.header(ns, "odom"), {"base_link": T}))
            for name in ("front", "rear"):
                if k in (clouds := getattr(rig, name)):
                    bag.write(f"/{name}", ns, bag.cloud(bag.header(ns, name), clouds[k]))
    topics = "--topic", "/rear", "--target-topic", "/front"
    assert main(["evaluate", str(tmp_path / "bag"), *topics, "--out", str(tmp_path)]) == 0
    replayed = dict(zip(rig.rear, read_trajectory(tmp_path / "poses.tum").poses, strict=True))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["mounting"]["urdf_origin"][1:-2] in (
        tmp_path / "report.html"
    ).read_text().replace("&quot;", '"')

    peer = start()
    mountings = peer.listen(PoseWithCovarianceStamped, "cga_registration/mounting", LATCHED)
    live = drive(peer, rig, ("front", np.eye(4)))
    assert len(live) >= PAIRS - 1  # the second may give way to the third, which settles the mode
    for k, T in live.items():
        assert np.less(pose_error(T, MOUNTING), (0.1, 0.03)).all()
        assert np.less(pose_error(T, replayed[k]), (0.01, 0.002)).all()
    peer.assert_near(peer.wait(lambda: peer.links("front", "rear"))[-1], MOUNTING)
    peer.diagnosis("")
    values = {item.key: item.value for item in peer.diagnosis("").values}
    assert values["target_mode"] == "paired" and "rear in front is <origin" in values["mounting"]
    peer.assert_near(mountings[-1], np.array(summary["mounting"]["T_target_source"]), 0.01, 0.003)
    peer.call(Trigger, "relocalize")
    assert "mounting" not in {item.key for item in peer.diagnosis("").values}


def test_a_target_that_tf_lacks_hangs_below_the_source_and_not_above_odom(start, rig):
    peer = start()
    drive(peer, rig, ("rear", MOUNTING))
    for link in peer.wait(lambda: peer.links("rear", "front")):
        peer.assert_near(link, inverse(MOUNTING))
    assert not peer.links("front")


def test_a_stored_held_on_a_sensors_topic_is_warned_of(start, rig):
    peer = start(target_mode="held")
    for k, points in rig.front.items():
        peer.publisher("target").publish(peer.cloud(points[::10], "front", rig.stamps[k]))
    peer.diagnosis("set target_mode to auto or paired")
