"""The default TF mode, and what is reported about a tree that others publish."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from tf2_msgs.msg import TFMessage

from cga_registration.evaluation.metrics import random_pose
from cga_registration.poses import inverse
from cga_registration.streams.frame_tree import FrameTree
from cga_registration_ros.inputs.tf import STATIC_TF
from cga_registration_ros.outputs.attachment import attachment, conflicts
from cga_registration_ros.settings import Settings

ROBOT = "odom>base_link base_link=lidar"
T_MAP_ODOM = random_pose(np.random.default_rng(0), 3)


def decided(links, mode):
    """`a>b` is a moving link, and `a=b` a static one."""
    tree = FrameTree()
    for link in links.split():
        tree.add((*link.replace("=", ">").split(">"), "=" in link, (1, 0, 0, 0, 0, 0, 0, 1)))
    link = attachment(tree, "map", "lidar", Settings.from_values({"tf_mode": mode}))
    return link, " ".join(conflicts(tree, link, "lidar"))


@pytest.mark.parametrize(
    ("links", "kind", "child", "caution"),
    [
        ("", "pose", "lidar", ""),
        ("earth=map", "pose", "lidar", ""),
        ("base_link=lidar", "pose", "base_link", ""),
        ("base_link>mast mast=lidar", "pose", "base_link", ""),
        (ROBOT, "correction", "odom", ""),
        (f"world=odom {ROBOT}", "correction", "world", ""),
        ("wheels>base_link base_link=lidar", "correction", "wheels", "set odom_frame to wheels"),
        ("odom>base_link", "pose", "lidar", "does not join lidar to base_link"),
        (f"map>odom {ROBOT}", "none", "", "another node publishes map to odom"),
        ("rig=map rig=lidar", "none", "", "already join map to lidar"),
        ("a=lidar b=a a=b", "none", "", "form a loop"),
    ],
)
def test_auto_never_gives_a_frame_a_second_parent(links, kind, child, caution):
    link, faults = decided(links, "auto")
    assert (link.kind, link.child, faults) == (kind, child, "")
    assert caution in link.caution and bool(caution) == bool(link.caution)


@pytest.mark.parametrize(
    ("mode", "links", "fault"),
    [
        ("direct", ROBOT, "lidar has two parents: map from this node, and base_link"),
        ("map_odom", f"map>odom {ROBOT}", "also publishes map to odom"),
        ("map_odom", f"world=odom {ROBOT}", "odom has two parents"),
        ("inverted", "earth=map", "map has two parents"),
        ("inverted", f"map>odom {ROBOT}", "closes a loop"),
        ("off", f"map>base_link {ROBOT}", "base_link has several parents"),
        ("auto", f"mast=lidar {ROBOT}", "lidar has several parents"),
    ],
)
def test_every_mode_reports_a_broken_tree(mode, links, fault):
    assert fault in decided(links, mode)[1]


def step(peer, site, k=0):
    """Send the odometry and the scan of one moment."""
    now = round(peer.now(), 2)
    peer.move("odom", "base_link", inverse(T_MAP_ODOM) @ site.bases[k], now)
    return peer.send(site.scans[k], seconds=now)


def test_drivers_that_start_one_by_one_and_a_rival_that_comes_and_goes(peer, site):
    def scan():
        return peer.send(site.scans[0], seconds=round(peer.now(), 2))

    peer.expect(scan(), site.poses[0])
    statics = peer.listen(TFMessage, "tf_static", STATIC_TF)
    peer.mount("base_link", "lidar", site.mounting)
    first, again = peer.wait(lambda: statics[1:] and statics)
    assert again.transforms[0].header == first.transforms[0].header
    peer.assert_near(again.transforms[0], site.mounting, 1e-5, 1e-9)
    peer.expect(scan(), site.bases[0], ("map", "base_link"), metres=0.05)

    peer.wait(lambda: peer.links("map", "odom"), lambda: step(peer, site))
    peer.assert_near(peer.links("map", "odom")[-1], T_MAP_ODOM)
    peer.tf.clear()
    health = peer.diagnosis("Publishing poses", lambda: step(peer, site))
    assert {item.key: item.value for item in health.values}["tf"] == "map to odom"
    assert {link.child_frame_id for link in peer.links("map")} == {"odom"}

    def with_rival():
        peer.move("map", "odom", np.eye(4))
        step(peer, site)

    peer.diagnosis("Sending no TF: another node publishes map to odom", with_rival)
    peer.tf.clear()
    peer.diagnosis("Sending no TF", with_rival)
    assert not any(link.transform.translation.x for link in peer.links("map"))
    assert peer.set(tf_mode="map_odom").successful
    assert peer.diagnosis("also publishes map to odom", with_rival).level == DiagnosticStatus.ERROR
    assert peer.set(tf_mode="off").successful
    peer.diagnosis("TF is off, and another node publishes map to odom", with_rival)
    assert peer.set(tf_mode="auto").successful
    peer.diagnosis("Sending no TF", with_rival)
    peer.tf.clear()
    peer.assert_near(peer.wait(lambda: peer.links("map"), lambda: step(peer, site))[-1], T_MAP_ODOM)


def test_a_robots_own_tree_is_left_whole_unless_direct_is_asked_for(peer, site):
    peer.mount("base_link", "lidar", site.mounting)
    peer.wait(lambda: peer.links("map"), lambda: step(peer, site))
    assert {link.child_frame_id for link in peer.links("map")} == {"odom"}
    assert peer.set(tf_mode="direct").successful
    assert peer.diagnosis("lidar has two parents").level == DiagnosticStatus.ERROR
    peer.wait(lambda: "lidar has two parents" in peer.output())
