"""Intact bags in every storage, which the libraries must read with no help from `recovery`."""

import json
import tracemalloc

import numpy as np
import pytest
from bag_writers import (
    CLOUDS,
    POSE,
    START,
    WRITERS,
    check_whole,
    messages,
    write_mcap,
    write_ros1,
    write_ros2,
    write_two_lidars,
)

from cga_registration.errors import FormatError
from cga_registration.io.bags import open_bag
from cga_registration.io.bags.mcap_file import McapPart
from cga_registration.io.bags.rosbags_files import Ros1Part, SqlitePart

pytestmark = pytest.mark.needs("rosbags", "mcap")


@pytest.fixture(autouse=True)
def no_recovery(monkeypatch):
    for kind in (McapPart, Ros1Part, SqlitePart):
        monkeypatch.setattr(kind, "recovery", lambda *_: pytest.fail("recovery was needed"))


@pytest.mark.parametrize("kind", WRITERS)
def test_every_storage_streams_in_time_order_and_is_left_untouched(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    before = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    check_whole(open_bag(path))
    assert {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")} == before


@pytest.mark.parametrize(("topic", "first"), [("/front", 0), ("/rear", 1)])
def test_each_of_two_lidars_is_decoded_on_every_pass(tmp_path, topic, first):
    bag = open_bag(write_two_lidars(tmp_path))
    for _ in range(2):
        scans = [record.scan().points for record in bag.records([topic])]
        np.testing.assert_array_equal(scans, CLOUDS[first::2])


@pytest.mark.parametrize("write", [write_ros1, write_ros2, write_mcap])
def test_messages_of_one_time_keep_the_order_of_the_file(tmp_path, write):
    topics = ["/pose", "/points", "/points", "/pose", "/pose", "/points"]
    chosen = [(topic, START * 10**9, bytes([n])) for n, topic in enumerate(topics)]
    records = open_bag(write(tmp_path, chosen=chosen)).records(topics)
    assert [record.data[0] for record in records] == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("order", ["nearly by time", "topic after topic"])
def test_an_mcap_file_with_no_index_is_sorted_without_being_held(tmp_path, order):
    size, count = 50_000, 200
    chosen = [
        (("/points", "/pose")[n % 2], (n ^ 3) * 10**8 + START * 10**9, bytes(size))
        for n in range(count)
    ]
    if order == "topic after topic":
        chosen.sort(key=lambda message: message[0])
    bag = open_bag(write_mcap(tmp_path, chosen=chosen, use_chunking=False))
    tracemalloc.start()
    times = [record.time for record in bag.records(["/points", "/pose"])]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert times == sorted(time / 1e9 for _, time, _ in chosen)
    assert peak < size * count / 5


def test_a_wrong_topic_gets_the_choices(tmp_path):
    bag = open_bag(write_mcap(tmp_path))
    assert bag.choose_topic("points") == "/points"
    assert bag.choose_topic(None, [POSE]) == "/pose"
    for wrong, cause in (("/point", "no topic '/point'"), ("/pose", "PoseStamped on '/pose'")):
        with pytest.raises(FormatError, match=f"{cause}.*choose one of /points"):
            bag.choose_topic(wrong)


def test_real_bags_match_independent_readers(data):
    for name, facts in json.loads((data / "bags" / "expected.json").read_text()).items():
        bag = open_bag(data / "bags" / name)
        assert bag.topics.keys() == facts["topics"].keys()
        if "duration_s" in facts:
            assert bag.end - bag.start == pytest.approx(facts["duration_s"], abs=1e-6)
        for topic, expected in facts["topics"].items():
            assert bag.topics[topic].type.replace("/msg", "") == expected["type"].replace(
                "/msg", ""
            )
            assert bag.topics[topic].count == expected["count"] == len(list(bag.records([topic])))
            if "first_centroid" in expected:
                assert bag.choose_topic(None) == topic
                scans = [record.scan() for record in bag.records([topic])]
                points = scans[0].points.astype(np.float64)
                assert sorted({scan.frame_id for scan in scans}) == expected["frame_ids"]
                assert np.isfinite(points).all(axis=1).sum() == expected["first_finite"]
                assert (~points.any(axis=1)).sum() == expected["first_zero_points"]
                np.testing.assert_allclose(points.mean(axis=0), expected["first_centroid"], 1e-9)
                assert 0.05 < np.ptp(scans[0].times) < 0.15


def test_real_odometry_and_tf_messages_of_ros_1(data):
    odometry = next(open_bag(data / "bags" / "embag_test.bag").records(["/base_pose_ground_truth"]))
    turn = odometry.message().pose.pose.orientation
    assert np.linalg.norm([turn.x, turn.y, turn.z, turn.w]) == pytest.approx(1)
    tf = next(open_bag(data / "bags" / "ouster_os1_ros1profile.mcap").records(["/tf_static"]))
    assert any("lidar" in transform.child_frame_id for transform in tf.message().transforms)


def test_a_bag_of_packets_says_how_to_get_clouds(data):
    with pytest.raises(FormatError, match=r"no PointCloud2.*velodyne_packets.*through its driver"):
        open_bag(data / "bags" / "nebula_vlp32_packets_only").choose_topic(None)


@pytest.mark.parametrize("given", ["ROS 1 folder", "ROS 2 folders", "beside"])
def test_bags_recorded_side_by_side_are_merged_by_time(tmp_path, given):
    ros1, paths = given == "ROS 1 folder", []
    clouds, poses = messages(ros1)[:10], messages(ros1)[10:]
    for number, chosen in enumerate((clouds[:4], poses, clouds[4:])):
        written = (write_ros1 if ros1 else write_ros2)(tmp_path, chosen=chosen)
        paths.append(tmp_path / f"{number}{'.bag' * ros1}")
        (tmp_path / ("a.bag" if ros1 else written.name)).rename(paths[-1])
    bag = open_bag(paths[0], beside=paths[1:]) if given == "beside" else open_bag(tmp_path)
    check_whole(bag)
    assert [record.topic for record in bag.records(bag.topics)] == ["/points", "/pose"] * 10
