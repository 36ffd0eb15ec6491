"""Stamps, paths and coordinates as robots have them."""

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2, PointField

from cga_registration import Config, Model
from cga_registration.io import save_cloud
from cga_registration.io.pointcloud2 import decode, stamp_seconds
from cga_registration.streams.checks.stamps import StampCheck
from cga_registration_ros.worker import Worker

UTM = np.array([5e5, 5e6, 80])


@pytest.mark.parametrize(
    ("stamps", "fault"),
    [
        ([999.8, 999.9], ""),
        ([0, 0], "stamped with zero"),
        ([999.7, 999.7, 999.9], "repeat their stamps"),
        ([12.1, 12.2], "988 s behind the node's clock"),
        ([1036.9, 1037], "37 s ahead of the node's clock"),
    ],
)
def test_useless_stamps_are_named_for_each_lidar(stamps, fault):
    check = StampCheck()
    for k, stamp in enumerate(stamps):
        check.add("lidar", stamp, 1000)
        check.add("rear", 999.7 + k / 10, 1000)
    assert fault in check.problem("lidar") and bool(fault) == bool(check.problem("lidar"))
    assert not check.problem("rear")


def test_stamping_on_receipt_cures_them(peer, site):
    peer.send(site.scans[0], seconds=0)
    assert "stamp_on_receipt" in peer.diagnosis("stamped with zero").message
    assert peer.set(stamp_on_receipt=True).successful
    before = peer.now()
    peer.quality.clear()
    peer.publisher("source").publish(peer.cloud(site.scans[0], seconds=0))
    stamp = peer.wait(lambda: peer.quality)[0].header.stamp
    assert before <= stamp_seconds(stamp) <= peer.now()
    peer.expect(peer.report_on(stamp), site.poses[0])
    assert "stamped" not in peer.diagnosis("").message


def test_a_georeferenced_map_in_a_package_is_found_and_drawn(start, site, tmp_path, monkeypatch):
    index, share = tmp_path / "share/ament_index/resource_index/packages", tmp_path / "share/plant"
    for folder in (index, share):
        folder.mkdir(parents=True)
    (index / "plant").touch()
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")
    save_cloud(share / "utm.npy", site.map + UTM)
    peer, truth = start(model_path="package://plant/utm.npy"), site.poses[0].copy()
    truth[:3, 3] += UTM
    shown = [peer.listen(PointCloud2, f"cga_registration/{name}") for name in ("aligned", "model")]
    peer.expect(peer.send(site.scans[0]), truth)
    peer.wait(lambda: all(shown), lambda: peer.send(site.scans[0]))
    for messages in shown:
        assert {field.datatype for field in messages[0].fields} == {PointField.FLOAT32}
        assert abs(decode(messages[0]).points - UTM).max() < 10
    assert "package 'absent'" in peer.set(model_path="package://absent/map.pcd").reason
    assert peer.set(model_path=f"file://{site.path}").successful
    assert "no topic name" in peer.set(imu_topic="not a topic").reason


def test_an_index_is_a_model_and_a_damaged_one_is_named(start, site, tmp_path):
    Model(site.map, Config(voxel_size=0.2)).save(tmp_path / "site.cga")
    (tmp_path / "cut.cga").write_bytes((tmp_path / "site.cga").read_bytes()[:-1])
    peer = start(model_path=str(tmp_path / "cut.cga"))
    peer.diagnosis("truncated")
    assert peer.set(model_path=str(tmp_path / "site.cga")).successful
    peer.expect(peer.send(site.scans[0]), site.poses[0])


def test_a_fast_lidar_cannot_starve_another():
    taken, going = [], []
    worker = Worker("test", taken.append, print, lambda _: bool(going))
    dropped = [worker.submit(job, job[0]) for job in ("a1", "b1", "a2", "a3")]
    going.append(True)
    worker.wake()
    while worker.busy:
        pass
    assert worker.stop(30)
    assert (dropped, taken) == ([False, False, True, True], ["a3", "b1"])
