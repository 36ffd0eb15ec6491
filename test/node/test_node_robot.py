"""Where the node finds the robot's tree, and in which frame and at which time a cloud counts."""

import array
import itertools

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from miswiring import pose
from sensor_msgs.msg import PointField
from tf2_msgs.msg import TFMessage

from cga_registration import Tracker
from cga_registration.poses import inverse, moved
from cga_registration.streams.robot import Robot
from cga_registration_ros.inputs import tf
from cga_registration_ros.messages import transform_message

T_ODOM_BASE = pose(20, -6, yaw=100)


def standing(peer, points, frame="lidar"):
    """Sends the odometry and a scan. The stamps are not the clock's, so load opens no gap."""
    stamps = itertools.count(1000, 0.125)

    def step():
        peer.move("odom", "base_link", T_ODOM_BASE, stamp := next(stamps))
        peer.send(points, frame=frame, seconds=stamp)

    return step


def test_it_follows_the_tree_into_its_namespace(start, site):
    peer = start(process=False, model_path=site.path, tf_mode="map_odom")
    for remapping in ("/tf:=tf", "/tf_static:=tf_static"):
        place = peer.arguments.index(remapping)
        del peer.arguments[place - 1 : place + 1]
    peer.start()
    peer.mount("base_link", "lidar", site.mounting)
    link = peer.wait(lambda: peer.links("map", "odom"), standing(peer, site.scans[0]))[-1]
    peer.assert_near(link, site.bases[0] @ inverse(T_ODOM_BASE), metres=0.15)


@pytest.mark.parametrize("mode", ["map_odom", "direct"])
def test_ranges_of_a_cloud_in_odom_count_from_the_sensor(start, site, mode):
    peer = start(model_path=site.path, tf_mode=mode, max_range=15.0)
    peer.mount("base_link", "lidar", site.mounting)
    points = moved(T_ODOM_BASE @ site.mounting, site.scans[0])
    link = peer.wait(lambda: peer.links("map", "odom"), standing(peer, points, "odom"))[-1]
    correction = site.bases[0] @ inverse(T_ODOM_BASE)
    peer.assert_near(link, correction, metres=0.15)
    published = peer.wait(lambda: peer.poses)[-1]
    peer.assert_near(published, correction if mode == "direct" else site.poses[0], metres=0.15)


def test_point_times_end_at_the_stamp_of_receipt(inside, site, monkeypatch):
    given, update = [], Tracker.update
    monkeypatch.setattr(Tracker, "update", lambda *a, **k: (given.append(a[3]), update(*a, **k))[1])
    assert inside.set(stamp_on_receipt=True).successful
    rows = np.c_[site.scans[0], np.linspace(0, 0.1, len(site.scans[0]))].astype("<f4")
    message = inside.cloud(site.scans[0])
    message.fields.append(PointField(name="time", offset=12, datatype=7, count=1))
    message.point_step, message.data = 16, array.array("B", rows.tobytes())
    inside.publisher("source").publish(message)
    inside.wait(lambda: inside.quality)
    np.testing.assert_allclose(given[0], rows[:, 3] - 0.1, atol=1e-6)


def test_odometry_that_always_comes_too_late_is_named(peer, site):
    peer.mount("base_link", "lidar", site.mounting)
    stamps = itertools.count(1000, 0.125)  # not the clock's, so a busy machine opens no gap

    def scan_ahead_of_its_odometry():
        stamp = next(stamps)
        peer.move("odom", "base_link", T_ODOM_BASE, stamp - 0.3)
        peer.send(site.scans[0], seconds=stamp)

    peer.diagnosis("TF from odom comes over 0.25 s after the scans", scan_ahead_of_its_odometry)


def test_of_thousands_of_silent_frames_only_the_newest_and_the_odometry_stay(inside, monkeypatch):
    trees, at = [], Robot.body
    monkeypatch.setattr(Robot, "body", lambda *a: (trees.append(a[0].tree), at(*a))[1])
    monkeypatch.setattr(tf, "SILENCE", 0.1)
    publisher = inside.publisher("tf", 100, TFMessage)
    standing_link = transform_message(T_ODOM_BASE, "odom", "base_link", Time(sec=1))
    links = [transform_message(np.eye(4), "camera", f"thing_{k}", Time(sec=1)) for k in range(2000)]
    inside.wait(lambda: publisher.get_subscription_count() == 2)
    publisher.publish(TFMessage(transforms=[standing_link, *links]))
    inside.send(np.ones((3, 3)))
    inside.wait(lambda: trees and len(trees[-1].frames) == tf.SILENT_LINKS + 3)
    assert {"base_link", "thing_1999"} <= set(trees[-1].frames)


def test_two_static_publishers_of_the_mounting_are_named(start, site):
    peer = start(process=False, model_path=site.path)
    for T in (site.mounting, pose(yaw=90) @ site.mounting):
        publisher = peer.node.create_publisher(TFMessage, "tf_static", tf.STATIC_TF)
        publisher.publish(
            TFMessage(transforms=[transform_message(T, "base_link", "lidar", Time())])
        )
    peer.start()
    peer.send(site.scans[0])
    peer.diagnosis("Two different mountings of lidar")


def test_a_jump_of_the_odometry_is_named_before_the_next_scan(peer, site):
    peer.mount("base_link", "lidar", site.mounting)
    for k in range(20):
        peer.move("odom", "base_link", np.eye(4), 1000 + k / 50)
    peer.send(site.scans[0], seconds=1000.1)
    peer.move("odom", "base_link", T_ODOM_BASE, 1000.4)
    peer.diagnosis("odom to base_link on TF has jumped")


def test_a_spike_leaves_the_correction_alone_and_a_reset_ends_it(start, site):
    peer = start(model_path=site.path, tf_mode="map_odom", tf_hold=True)
    peer.mount("base_link", "lidar", site.mounting)
    for k in range(30):
        peer.move("odom", "base_link", T_ODOM_BASE if k == 20 else np.eye(4), 1000 + k / 50)
    peer.send(site.scans[0], seconds=1000.4)
    for link in peer.wait(lambda: peer.links("map", "odom")):
        peer.assert_near(link, site.bases[0])
    for k in range(30, 33):
        peer.move("odom", "base_link", T_ODOM_BASE, 1000 + k / 50)
    peer.diagnosis("No map to odom correction: the odometry has jumped")
    peer.tf.clear()
    peer.diagnosis("")
    assert not peer.links("map", "odom")
    peer.send(site.scans[0], seconds=1000.64)
    link = peer.wait(lambda: peer.links("map", "odom"))[-1]
    peer.assert_near(link, site.bases[0] @ inverse(T_ODOM_BASE), metres=0.15)
