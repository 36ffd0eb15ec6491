"""The real node, on a robot whose inputs go wrong in random ways. CGA_SEEDS tries more of them."""

import array
import os
from dataclasses import replace

import miswiring
import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from miswiring import EPOCH, FAULTS, base_at, in_order, sound, trip
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, PointCloud2, PointField
from tf2_msgs.msg import TFMessage

from cga_registration.evaluation.metrics import pose_error
from cga_registration.io import save_cloud
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import pose_matrix
from cga_registration.streams.frame_tree import is_rigid
from cga_registration_ros.inputs.tf import STATIC_TF
from cga_registration_ros.messages import matrix
from cga_registration_ros.outputs.health import ERROR, OK

SEEDS = range(int(os.environ.get("CGA_SEEDS", 3)))
RIGHT = 8.0, 0.4
"""Degrees and metres."""
KINDS = {"tf": TFMessage, "odom": Odometry, "imu": Imu, "clock": Clock}
KINDS |= dict.fromkeys(("source", "rear"), PointCloud2)


def filled(message, fields):
    for name, value in vars(fields).items():
        if name == "transforms":
            message.transforms = [filled(TransformStamped(), link) for link in value]
        elif isinstance(value, miswiring.Fields):
            filled(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


def as_ros(m):
    message = filled(KINDS.get(m.topic, TFMessage)(), m.fields())
    if m.points is not None:
        values = (m.points if m.times is None else np.c_[m.points, m.times]).astype("<f4")
        names = ("x", "y", "z", "time")[: values.shape[1]]
        message.fields = [
            PointField(name=name, offset=4 * k, datatype=7, count=1) for k, name in enumerate(names)
        ]
        message.height, message.width, message.point_step = 1, len(values), 4 * len(names)
        message.data = array.array("B", values.tobytes())
    return message


def with_noise(messages, rng):
    """Any message may be lost or sent twice, and any number in it may be absurd."""
    for m in messages:
        chance = (
            1.0 if m.topic == "tf_static" else rng.random() / (8 if m.points is not None else 1)
        )
        if chance < 0.002:
            continue
        if chance < 0.004:
            yield m
        elif chance < 0.006:
            known = ("row", "twist", "rate", "force", "points", "times")
            name = rng.choice([n for n in known if getattr(m, n) is not None])
            values = np.array(getattr(m, name), float)
            places = rng.integers(values.size, size=1 + values.size // 200)
            values.flat[places] = rng.choice([np.nan, np.inf, -1e30, 1e5, 40.0])
            m = replace(m, **{name: values})
        yield m


class Drive:
    """Sends the messages on simulated time, and waits for the verdict on each scan."""

    def __init__(self, peer):
        self.peer, self.posed, self.unnoticed = peer, 0, []
        self._publishers = {
            name: peer.publisher(name, 500, kind) for name, kind in KINDS.items() if name != "odom"
        }
        self._publishers["tf_static"] = peer.publisher("tf_static", STATIC_TF, TFMessage)
        if peer.get("odometry_topic").string_value:
            self._publishers["odom"] = peer.publisher("odom", 500, Odometry)
        peer.wait(lambda: self._publishers["tf"].get_subscription_count() == 2)
        self._odometry, self._mountings = None, {}

    def play(self, messages):
        self._tick(-1.0)
        self.peer.diagnosis("Waiting for a source")
        for m in messages:
            if m.topic == "tf_static":  # one message holds them all, as from one broadcaster
                self._mountings[m.child] = as_ros(m).transforms[0]
                self._publishers[m.topic].publish(TFMessage(transforms=[*self._mountings.values()]))
            elif m.points is not None:
                self._scan(m)
            elif m.topic in self._publishers:
                self._publishers[m.topic].publish(as_ros(m))
            if m.topic == "tf" and m.child == "base_link" and is_rigid((0, *m.row)):
                self._odometry = m

    def _tick(self, seconds):
        stamp = miswiring.Message("", 0, seconds, "").fields().header.stamp
        self._publishers["clock"].publish(filled(Clock(), miswiring.Fields(clock=stamp)))

    def _scan(self, m):
        peer, message = self.peer, as_ros(m)
        self._tick(m.arrival)
        peer.executor.spin_once(timeout_sec=0.02)
        peer.tf.clear()
        self.posed += peer.send(message, m.topic)["status"] == "accepted"
        peer.executor.spin_once(timeout_sec=0.02)
        if any(self._is_wrong(link) for link in peer.links("map")):
            peer.diagnosis("")  # it may have been under way
            if peer.diagnosis("").level == OK:
                self.unnoticed.append(m.stamp)

    def _is_wrong(self, link):
        """Whether a listener would place the base wrongly, by this link and the last odometry."""
        T, stamp = matrix(link.transform.translation, link.transform.rotation), None
        if link.child_frame_id == "odom":
            row, stamp = self._odometry.row, self._odometry.arrival
            T = T @ pose_matrix(row[:3], row[3:])
        elif link.child_frame_id == "lidar":
            T = T @ np.linalg.inv(miswiring.MOUNTING)
        stamp = stamp_seconds(link.header.stamp) - EPOCH if stamp is None else stamp
        return not np.less(pose_error(T, base_at(stamp)), RIGHT).all()


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    path = tmp_path_factory.mktemp("room") / "map.npy"
    save_cloud(path, trip().scene.map(0.1))
    names = {"imu_topic": "imu", "extra_sources": "rear", "stale_after": 600.0}
    return {"model_path": str(path), "use_sim_time": True, **names}


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_ends_or_stalls_it_and_health_is_never_ok_over_a_wrong_pose(start, settings, seed):
    rng, messages = np.random.default_rng(seed), sound()
    names = rng.choice(list(FAULTS), rng.integers(1, 4), replace=False)
    for name in names:
        messages = FAULTS[name](messages, rng.uniform(0.8, 3.5))
    peer = start(**settings, odometry_topic=str(rng.choice(["", "odom"])))
    drive = Drive(peer)
    if not any(m.topic == "rear" for m in messages):  # or its silence would be a standing warning
        assert peer.set(extra_sources="").successful
    # Its warnings would hide the lack of others, so only every second run has noise.
    drive.play(messages if seed % 2 else in_order(with_noise(messages, rng)))
    status = peer.diagnosis("")
    assert not drive.unnoticed, (names, drive.unnoticed)
    assert status.level != ERROR and "Traceback" not in peer.output(), (names, peer.output())
    assert drive.posed or "cloud in odom" in names, (names, status.message)


def test_a_sound_robot_gets_every_pose_and_no_warning(start, settings):
    peer = start(**settings)
    drive = Drive(peer)
    assert peer.set(extra_sources="").successful
    drive.play(sound())
    assert peer.diagnosis("").message == "Publishing poses"
    assert drive.posed == miswiring.SCANS and not drive.unnoticed
    assert "[WARN]" not in peer.output()
    assert not any(map(drive._is_wrong, peer.links("map", "odom")))
