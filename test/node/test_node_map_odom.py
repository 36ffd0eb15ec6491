"""The REP 105 mode, on the real tf2_ros."""

from importlib.util import find_spec

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import inverse
from cga_registration_ros.messages import matrix, transform_message

HAS_TF2 = find_spec("tf2_ros") is not None
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@pytest.mark.skipif(HAS_TF2, reason="tf2_ros is installed")
def test_without_tf2_ros_the_mode_is_refused(peer):
    assert "needs tf2_ros" in peer.set(tf_mode="map_odom").reason


@pytest.mark.skipif(not HAS_TF2, reason="needs tf2_ros, from a full ROS 2")
def test_the_correction_waits_repeats_expires_and_survives_a_loop(start, site):
    peer = start(model_path=site.path, tf_mode="map_odom", use_sim_time=True, tf_timeout=5.0)
    clock, tf = peer.publisher("clock", kind=Clock), peer.node.create_publisher(TFMessage, "tf", 10)
    peer.wait(lambda: tf.get_subscription_count() == 2)
    rng = np.random.default_rng(0)
    T_base_lidar = random_pose(rng)

    def corrections():
        return [t for m in peer.tf for t in m.transforms if t.header.frame_id == "map"]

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
        tf.publish(
            TFMessage(
                transforms=[transform_message(T_odom_base, "odom", "base_link", Time(sec=second))]
            )
        )

    def expect(second, T_map_odom):
        set_clock(second)
        sent = peer.wait(lambda: [t for t in corrections() if t.header.stamp.sec == second])[-1]
        assert (sent.child_frame_id, sent.header.stamp.nanosec) == ("odom", 100_000_000)
        T = matrix(sent.transform.translation, sent.transform.rotation)
        assert np.less(pose_error(T, T_map_odom), (0.3, 0.05)).all()

    first, second = random_pose(rng, 3), random_pose(rng, 3)
    drive(100, first)
    peer.diagnosis("Waiting for the transform from odom to lidar")
    assert not corrections()
    static = TFMessage(transforms=[transform_message(T_base_lidar, "base_link", "lidar", Time())])
    peer.node.create_publisher(TFMessage, "tf_static", LATCHED).publish(static)
    expect(101, first)
    expect(103, first)
    set_clock(106)
    peer.diagnosis("expired")
    assert max(t.header.stamp.sec for t in corrections()) == 103
    drive(20, second)
    expect(21, second)
    assert not any(t.child_frame_id == "lidar" for m in peer.tf for t in m.transforms)
