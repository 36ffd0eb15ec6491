"""Places that look alike, clicks in RViz, and the robot's odometry and IMU."""

import csv

import numpy as np
import pytest
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation

from cga_registration.cli.main import main
from cga_registration.io import save_cloud
from cga_registration.io.bags import open_bag
from cga_registration.io.trajectories import pose_matrix
from cga_registration_ros.inputs.tf import STATIC_TF
from cga_registration_ros.messages import LATCHED, matrix, message_class

CLICK = (0.25, 0.25, 0, 0, 0, 0.0685)
"""The variances of RViz's 2D Pose Estimate."""


def shifted(T, xyz):
    return pose_matrix(xyz, [0, 0, 0, 1]) @ T


def message_of(record):
    return deserialize_message(bytes(record.data), message_class(record.type))


def among_twins(start, site, folder, offsets):
    """A peer whose map has the room at each offset, and the rivals once all are named."""
    save_cloud(folder / "twins.npy", np.vstack([site.map + offset for offset in offsets]))
    peer = start(model_path=str(folder / "twins.npy"))
    peer.mount("base_link", "lidar", site.mounting)
    rivals = peer.listen(PoseArray, "cga_registration/rivals", LATCHED)
    bases = peer.listen(PoseWithCovarianceStamped, "cga_registration/base_pose")

    def all_named():
        places = np.reshape([matrix(p.position, p.orientation) for p in rivals[-1].poses], (-1, 16))
        truths = [shifted(site.bases[0], offset).ravel() for offset in offsets]
        return all((np.abs(places - truth).max(axis=1) < 0.1).any() for truth in truths)

    peer.wait(lambda: rivals and all_named(), lambda: peer.send(site.scans[0]))
    assert rivals[-1].header.frame_id == "map"
    assert not peer.poses and not peer.tf
    return peer, rivals, bases


def test_the_other_storey_is_named_until_a_hint_with_a_height_decides(start, site, tmp_path):
    peer, rivals, bases = among_twins(start, site, tmp_path, [(0, 0, 0), (0, 0, 4)])
    upstairs = shifted(site.bases[0], (0, 0, 4))
    peer.hint(upstairs, variances=(0.25, 0.25, 0.25, 0.01, 0.01, 0.07))
    # With no odometry, a scan that comes seconds later could be on either storey again.
    rivals.clear()
    peer.wait(
        lambda: bases and any(not each.poses for each in rivals), lambda: peer.send(site.scans[0])
    )
    peer.assert_near(bases[-1], upstairs)


def test_a_click_at_zero_height_picks_a_room_that_lies_80_m_up(start, site, tmp_path):
    peer, _, bases = among_twins(start, site, tmp_path, [(0, 0, 80), (40, 0, 80)])
    truth = shifted(site.bases[0], (40, 0, 80))
    heading = Rotation.from_euler("z", np.arctan2(truth[1, 0], truth[0, 0]) + 0.2).as_quat()
    peer.hint(pose_matrix([truth[0, 3] + 0.5, truth[1, 3] - 0.4, 0], heading), variances=CLICK)
    peer.wait(lambda: bases, lambda: peer.send(site.scans[0]))
    peer.assert_near(bases[-1], truth)


@pytest.mark.needs("rosbags", "matplotlib", "tqdm")
@pytest.mark.parametrize(
    "aids", [{"level_frame": "base_link"}, {"odometry_topic": "odom", "imu_topic": "imu"}]
)
def test_the_node_and_evaluate_give_the_same_poses(start, tmp_path, aids):
    small = ["--scene", "room", "--scans", "8", "--beams", "32", "--columns", "256"]
    assert main(["simulate", *small, "--scale-error", "0.2", "--out", str(tmp_path)]) == 0
    bag, model = tmp_path / "bag", str(tmp_path / "map.pcd")
    peer = start(model_path=model, **aids)

    def replayed(name, *flags):
        flags = [*flags, *(f"--{key.replace('_', '-')}={value}" for key, value in aids.items())]
        assert (
            main(["evaluate", str(bag), "--model", model, f"--out={tmp_path / name}", *flags]) == 0
        )
        with open(tmp_path / name / "frames.csv") as file:
            return np.array([[row[axis] for axis in "xyz"] for row in csv.DictReader(file)], float)

    topics = ["/odom", "/imu"] if "imu_topic" in aids else ["/tf"]
    queue = []
    for record in open_bag(bag).records(["/tf_static", *topics]):
        message, name = message_of(record), record.topic.lstrip("/")
        publisher = peer.publisher(
            name, STATIC_TF if name == "tf_static" else 100, message_class(record.type)
        )
        if name == "tf":
            peer.wait(lambda publisher=publisher: publisher.get_subscription_count() == 2)
        queue.append((publisher, message))
    peer.diagnosis("")
    peer.diagnosis("")  # a best-effort subscription loses what is sent before it knows the sender
    for publisher, message in queue:
        publisher.publish(message)
    peer.diagnosis("")
    peer.diagnosis("")  # a whole second, in which the node has taken them all
    for record in open_bag(bag).records(["/points"]):
        assert peer.send(message_of(record))["status"] == "accepted"
    peer.wait(lambda: len(peer.poses) == 8)
    live = [matrix(m.pose.pose.position, m.pose.pose.orientation)[:3, 3] for m in peer.poses]
    np.testing.assert_allclose(live, replayed("with"), atol=1e-7, rtol=0)
    assert np.abs(live - replayed("without", "--no-use-odometry")).max() > 1e-6
