"""Poses on TF: their value, direction and stamp."""

import array

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2, PointField
from std_srvs.srv import Trigger

from cga_registration import load_cloud
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.io.pointcloud2 import decode
from cga_registration.io.trajectories import read_trajectory
from cga_registration.poses import inverse, moved
from cga_registration_ros.messages import matrix


def test_an_accepted_pose_reaches_every_topic_and_a_misfit_only_quality(peer, site):
    refused = peer.send(site.elsewhere)
    assert refused["status"] != "accepted"
    peer.call(Trigger, "relocalize")  # for a whole search on the next scan
    report = peer.send(site.scans[0], seconds=1234.000000123)
    peer.expect(report, site.poses[0])
    assert not peer.transforms_at(refused["stamp"])
    (pose,) = peer.wait(lambda: peer.poses)
    assert (pose.header.frame_id, pose.header.stamp.nanosec) == ("map", 123)
    np.testing.assert_allclose(
        matrix(pose.pose.pose.position, pose.pose.pose.orientation), peer.transform(report)[2]
    )
    assert np.linalg.eigvalsh(np.reshape(pose.pose.covariance, (6, 6))).min() > 0
    assert int(report["source_points"]) == len(site.scans[0])
    assert min(float(report[key]) for key in ("fitness", "rmse", "margin", "latency_ms")) > 0


def test_tf_modes_and_frames(peer, site):
    scan, truth = site.scans[0], site.poses[0]
    assert peer.set(tf_mode="inverted").successful
    peer.expect(peer.send(scan, frame="/lidar"), inverse(truth), ("lidar", "map"))
    for frame, cause in (("", "empty frame id"), ("map", "same frame id")):
        report = peer.send(scan, frame=frame)
        assert report["status"] == "rejected"
        assert cause in report["reason"]
    assert peer.set(tf_mode=False).successful  # what YAML makes of a bare `off`
    silent = peer.send(scan)
    assert silent["status"] == "accepted"
    peer.set(tf_mode="direct", source_frame="sensor", target_frame="world")
    peer.expect(peer.send(scan, frame=""), truth, ("world", "sensor"))
    assert len(peer.tf) == 2


def test_the_bunny_by_every_method(start, data):
    bunny, truth = (
        load_cloud(data / "stanford/bun_zipper.ply"),
        random_pose(np.random.default_rng(0)),
    )
    peer = start(tracking=False)
    peer.publisher("target").publish(peer.cloud(moved(truth, bunny), "model"))
    for method in ("cga", "vga", "auto", "regional"):
        peer.set(method=method)
        report = peer.send(bunny, frame="camera")
        peer.expect(report, truth, ("model", "camera"), 0.1, 5e-4)
        assert report["method"] == ("cga" if method == "auto" else method)


def test_a_real_ouster_message(start, data):
    pytest.importorskip("rosbags")
    from cga_registration.io.bags import open_bag

    bag = open_bag(min((data / "bags").glob("ouster_*")))
    recorded = next(bag.records([bag.choose_topic(None)])).message()
    peer, points = start(), decode(recorded).points
    truth = random_pose(np.random.default_rng(1), 20)
    peer.publisher("target").publish(peer.cloud(moved(truth, points[points.any(axis=1)]), "map"))
    layout = {
        name: getattr(recorded, name) for name in ("height", "width", "point_step", "row_step")
    }
    fields = [
        PointField(name=f.name, offset=f.offset, datatype=f.datatype, count=f.count)
        for f in recorded.fields
    ]
    header = peer.cloud(points[:1], recorded.header.frame_id).header
    payload = array.array("B", recorded.data.tobytes())
    report = peer.send(PointCloud2(header=header, fields=fields, data=payload, **layout))
    peer.expect(report, truth, ("map", recorded.header.frame_id.lstrip("/")), 0.05, 0.02)
    assert int(report["dropped_points"]) == np.count_nonzero(~points.any(axis=1))


def test_the_kaist_scans_are_right_and_the_same_as_in_evaluate(start, data, tmp_path):
    pytest.importorskip("rosbags")
    from cga_registration.evaluation.replay import Plan, evaluate
    from cga_registration.evaluation.simulation.recording import new_bag

    folder = data / "lidar/kaist03"
    scans = [load_cloud(path).astype(np.float32) for path in sorted(folder.glob("0*.pcd"))]
    peer, poses = start(model_path=str(folder / "map.pcd")), []
    with new_bag(tmp_path / "bag") as bag:
        for k, (scan, truth) in enumerate(
            zip(scans, read_trajectory(folder / "poses.tum").poses, strict=True)
        ):
            bag.write(
                "/points",
                (100 + k) * 10**9,
                bag.cloud(bag.header((100 + k) * 10**9, "lidar"), scan),
            )
            poses.append(peer.transform(peer.send(scan, seconds=100 + k))[2])
            assert np.less(pose_error(poses[-1], truth, scan.mean(axis=0)), (5, 2)).all()
    evaluate(Plan(tmp_path / "bag", model=folder / "map.pcd"), tmp_path / "out")
    np.testing.assert_allclose(read_trajectory(tmp_path / "out/poses.tum").poses, poses, atol=1e-6)


def test_two_instances_at_once(start, site):
    first, second = start(model_path=site.path), start(model_path=site.path, target_frame="other")
    second.expect(second.send(site.scans[7]), site.poses[7], ("other", "lidar"))
    first.expect(first.send(site.scans[0]), site.poses[0])
    assert first.health[0].status[0].name == f"{first.space}/cga_registration"
    assert (len(first.tf), len(second.tf)) == (1, 1)
