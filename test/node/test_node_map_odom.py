"""The correction of REP 105."""

import time

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from std_srvs.srv import SetBool, Trigger

from cga_registration.evaluation.metrics import random_pose
from cga_registration.io import save_cloud
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import inverse, moved
from cga_registration_ros.messages import LATCHED, matrix
from cga_registration_ros.outputs import transforms


def test_the_correction_waits_repeats_expires_and_survives_a_loop(start, site):
    peer = start(model_path=site.path, tf_mode="map_odom", use_sim_time=True, tf_timeout=5.0)
    clock, rng = peer.publisher("clock", kind=Clock), np.random.default_rng(0)
    T_base_lidar = random_pose(rng)

    def set_clock(second):
        peer.health.clear()
        tick = Clock(clock=Time(sec=second))
        peer.wait(
            lambda: any(h.header.stamp.sec == second for h in peer.health),
            lambda: clock.publish(tick),
        )

    def drive(second, T_map_odom):
        set_clock(second)
        peer.tf.clear()
        assert peer.send(site.scans[0], seconds=second)["status"] == "accepted"
        T_odom_base = inverse(T_map_odom) @ site.poses[0] @ inverse(T_base_lidar)
        peer.move("odom", "base_link", T_odom_base, second)

    def expect(second, T_map_odom):
        set_clock(second)
        sent = peer.wait(lambda: [t for t in peer.links("map") if t.header.stamp.sec == second])[-1]
        assert (sent.child_frame_id, sent.header.stamp.nanosec) == ("odom", 100_000_000)
        peer.assert_near(sent, T_map_odom)

    first, second = random_pose(rng, 3), random_pose(rng, 3)
    drive(100, first)
    peer.diagnosis("Waiting for the transform from odom to lidar")
    assert not peer.links("map")
    peer.mount("base_link", "lidar", T_base_lidar)
    expect(101, first)
    assert peer.links("map")[0].header.stamp == Time(sec=100)
    opening = next(m.transforms for m in peer.tf if m.transforms[0].header.frame_id == "map")
    assert len(opening) == 2, "a look-up at the present time works from the first message on"
    expect(103, first)
    set_clock(106)
    peer.diagnosis("expired")
    assert max(t.header.stamp.sec for t in peer.links("map")) == 103
    drive(20, second)
    expect(21, second)
    assert not peer.links("map", "lidar")


def fixed(peer, site):
    """Give the node its first correction, which is the identity."""
    peer.mount("base_link", "lidar", site.mounting)
    now = round(peer.now(), 2)
    peer.move("odom", "base_link", site.bases[0], now)
    assert peer.send(site.scans[0], seconds=now)["status"] == "accepted"
    peer.assert_near(peer.wait(lambda: peer.links("map", "odom"))[0], np.eye(4))


def test_a_held_correction_outlasts_a_loss_and_a_restart_but_not_a_stop(start, site):
    peer = start(model_path=site.path, tf_hold=True, tf_timeout=1.0)
    fixed(peer, site)
    peer.diagnosis("Holding the map to odom correction")
    peer.call(Trigger, "relocalize")
    later = peer.now() + 0.5
    peer.wait(lambda: stamp_seconds(peer.links("map")[-1].header.stamp) > later)
    peer.assert_near(peer.links("map")[-1], np.eye(4))
    peer.call(SetBool, "enable", data=False)
    stopped = peer.now()
    peer.diagnosis("Disabled")
    peer.diagnosis("Disabled")
    assert stamp_seconds(peer.links("map")[-1].header.stamp) <= stopped + 0.1


def test_corrections_go_on_while_the_callbacks_are_held_up(inside, site):
    assert inside.set(tf_hold=True).successful
    fixed(inside, site)
    start = inside.now()
    time.sleep(2.0)  # the node shares this thread's executor
    end = inside.now()
    inside.wait(lambda: stamp_seconds(inside.links("map")[-1].header.stamp) > end)
    stamps = np.array([stamp_seconds(link.header.stamp) for link in inside.links("map")])
    assert ((stamps > start + 0.2) & (stamps < end)).any()


def test_a_planar_correction_puts_the_base_on_the_2d_map_and_its_pose_keeps_the_height(
    start, site, tmp_path
):
    hillside = pose_matrix([5, -3, 47], Rotation.from_euler("xz", [2, 70], degrees=True).as_quat())
    save_cloud(tmp_path / "hillside.npy", moved(hillside, site.map))
    peer = start(model_path=str(tmp_path / "hillside.npy"), tf_planar=True, tf_hold=True)
    bases = peer.listen(PoseWithCovarianceStamped, "cga_registration/base_pose", LATCHED)
    grids = peer.listen(OccupancyGrid, "cga_registration/map", LATCHED)
    wheels, truth = pose_matrix([300, -200, 0], [0, 0, 0.6, 0.8]), hillside @ site.bases[0]
    peer.mount("base_link", "lidar", site.mounting)
    now = round(peer.now(), 2)
    peer.move("odom", "base_link", wheels, now)
    assert peer.send(site.scans[0], seconds=now)["status"] == "accepted"
    sent = peer.wait(lambda: peer.links("map", "odom"))[0].transform
    assert sent.translation.z == sent.rotation.x == sent.rotation.y == 0
    base = matrix(sent.translation, sent.rotation) @ wheels
    assert np.abs(base[:2, 3] - truth[:2, 3]).max() < 0.03
    assert np.abs(base[:2, 0] - truth[:2, 0]).max() < 0.005
    peer.assert_near(peer.wait(lambda: bases)[0], truth)
    assert peer.wait(lambda: grids)[0].info.origin.position.z == 0


def test_corrections_go_on_in_order_when_their_lead_is_lowered(start, site):
    peer = start(model_path=site.path, tf_hold=True, tf_lead=50.0)
    fixed(peer, site)
    assert peer.set(tf_lead=0.1).successful
    since = peer.now()

    def stamps():
        return np.array([stamp_seconds(link.header.stamp) for link in peer.links("map")])

    peer.wait(lambda: (stamps() > since + 50).sum() > 10)
    assert (np.diff(stamps()) > 0).all() and stamps()[-1] - peer.now() < 49.9


def test_health_says_that_nav2_will_not_wait_for_ever(inside, site, monkeypatch):
    monkeypatch.setattr(transforms, "NAV2_WARNING", 0.0)
    assert inside.set(tf_mode="map_odom").successful
    inside.diagnosis("initial_transform_timeout")
    fixed(inside, site)
    inside.wait(lambda: "initial_transform_timeout" not in inside.diagnosis("").message)


def test_on_a_map_with_y_up_the_correction_keeps_six_dimensions(start, site, tmp_path):
    y_up = pose_matrix([0, 0, 0], Rotation.from_euler("x", -90, degrees=True).as_quat())
    save_cloud(tmp_path / "map.npy", moved(y_up, site.map))
    peer = start(
        model_path=str(tmp_path / "map.npy"), target_up="y_up", tf_planar=True, tf_hold=True
    )
    peer.mount("base_link", "lidar", site.mounting)
    now = round(peer.now(), 2)
    peer.move("odom", "base_link", site.bases[0], now)
    assert peer.send(site.scans[0], seconds=now)["status"] == "accepted"
    peer.assert_near(peer.wait(lambda: peer.links("map", "odom"))[0], y_up)
    peer.diagnosis("tf_planar is ignored")
