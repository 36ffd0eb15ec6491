"""Where targets come from, and QoS."""

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

from cga_registration.io import save_cloud
from cga_registration.poses import inverse, moved

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
SHIFT = np.array([[1.0, 0, 0, 30], [0, 1, 0, -5], [0, 0, 1, 1], [0, 0, 0, 1]])


def test_a_map_published_once_before_the_node_starts(start, site):
    peer = start(process=False)
    peer.node.create_publisher(PointCloud2, "target", LATCHED).publish(peer.cloud(site.map, "map"))
    peer.start()
    peer.expect(peer.send(site.scans[0]), site.poses[0])


def test_a_scan_waits_for_its_target_which_can_be_replaced(start, site):
    peer = start()
    waiting = peer.diagnosis("Waiting for a target").message
    assert f"Waiting for a source on {peer.space}/source: nothing publishes it" in waiting
    early = peer.cloud(site.scans[0])
    peer.publisher("source").publish(early)
    peer.publisher("target").publish(peer.cloud(site.map, "map"))
    peer.expect(peer.report_on(early.header.stamp), site.poses[0])

    peer.publisher("target").publish(peer.cloud(site.map[:2], "map"))
    assert "2 usable points" in peer.diagnosis("target was refused").message
    peer.expect(peer.send(site.scans[1]), site.poses[1])

    peer.publisher("target").publish(peer.cloud(moved(SHIFT, site.map), "new"))

    def served_by_the_new_one():
        report = peer.send(site.scans[2])
        new = peer.transform(report)[0] == "new"
        peer.expect(
            report,
            SHIFT @ site.poses[2] if new else site.poses[2],
            ("new" if new else "map", "lidar"),
        )
        return new

    peer.wait(served_by_the_new_one)


def test_model_path_and_the_index_change_at_run_time(peer, site, tmp_path):
    refusal = peer.set(model_path=str(tmp_path / "missing.pcd"))
    assert not refusal.successful
    assert "missing.pcd" in refusal.reason
    peer.expect(peer.send(site.scans[0]), site.poses[0])
    save_cloud(tmp_path / "cad.ply", moved(SHIFT, site.map) * 1000)
    peer.set(model_path=str(tmp_path / "cad.ply"), model_scale=0.001, voxel_size=0.2)
    peer.wait(lambda: peer.send(site.scans[0])["voxel_size"] == "0.2")
    peer.expect(peer.send(site.scans[0]), SHIFT @ site.poses[0])


def test_two_streams_are_paired_by_stamp(start, site):
    peer = start(target_mode="paired", pair_tolerance=0.05)
    for k, seconds in ((0, 10.0), (3, 10.1), (6, 10.2)):
        peer.publisher("target").publish(peer.cloud(site.scans[k], "rear", seconds))
    report = peer.send(site.scans[7], seconds=10.11)
    peer.expect(report, inverse(site.poses[3]) @ site.poses[7], ("rear", "lidar"))
    peer.publisher("target").publish(peer.cloud(site.scans[0], "rear", 12.0))
    assert "pair_tolerance" in peer.send(site.scans[7], seconds=11.0)["reason"]


def test_qos_follows_a_driver_through_restarts(peer, site):
    few = site.scans[0][::4]  # best effort loses large messages
    for qos in (BEST_EFFORT, LATCHED, 10, BEST_EFFORT):
        publisher = peer.publisher("source", qos)
        peer.poses.clear()
        peer.wait(lambda: peer.poses, lambda p=publisher: p.publish(peer.cloud(few)))
        peer.drop_publisher("source")


def test_a_hand_set_qos_that_cannot_match_is_explained(start, site):
    peer = start(model_path=site.path, reliability="reliable")
    publisher = peer.node.create_publisher(PointCloud2, "source", BEST_EFFORT)
    peer.diagnosis("a publisher offers less")
    peer.set(reliability="best_effort")
    peer.wait(lambda: peer.poses, lambda: publisher.publish(peer.cloud(site.scans[0][::4])))


def test_a_folder_of_tiles_is_a_model_and_setting_it_again_reads_it_again(start, site, tmp_path):
    def save(points):
        for name, half in zip("ab", np.array_split(points, 2), strict=True):
            save_cloud(tmp_path / f"{name}.pcd", half)

    save(site.map)
    peer = start(model_path=str(tmp_path))
    peer.expect(peer.send(site.scans[0]), site.poses[0])
    save(moved(SHIFT, site.map[1:]))
    assert peer.set(stale_after=3.0).successful
    peer.expect(peer.send(site.scans[0]), site.poses[0])
    assert peer.set(model_path=str(tmp_path)).successful
    peer.wait(lambda: peer.send(site.scans[0])["target_points"] == str(len(site.map) - 1))
    peer.expect(peer.send(site.scans[0]), SHIFT @ site.poses[0])
    (tmp_path / "empty").mkdir()
    assert "no cloud files" in peer.set(model_path=str(tmp_path / "empty")).reason
