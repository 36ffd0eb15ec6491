"""Bags in every storage, whole and damaged. Independent libraries write them."""

import json
import pickle
import sqlite3
from contextlib import closing
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration.errors import CloudError, FormatError
from cga_registration.io import save_cloud
from cga_registration.io.bags import CLOUD_TYPES, TruncatedBagError, open_bag
from cga_registration.io.pointcloud2 import encode

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")
mcap = pytest.importorskip("mcap.writer")

CLOUD, POSE = CLOUD_TYPES[0], "geometry_msgs/msg/PoseStamped"
START, COUNT = 1_700_000_000, 10
CLOUDS = np.random.default_rng(0).normal(size=(COUNT, 3000, 3)).astype(np.float32)


@cache
def store(ros1):
    return typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_HUMBLE)


@cache
def messages(ros1):
    """All clouds and then all poses, as converters write them, so not in the order of time."""
    types = SimpleNamespace(**{name.split("/")[-1]: t for name, t in store(ros1).types.items()})
    types.Time = store(ros1).types["builtin_interfaces/msg/Time"]
    serialise = store(ros1).serialize_ros1 if ros1 else store(ros1).serialize_cdr
    clouds, poses = [], []
    for n, points in enumerate(CLOUDS):
        header = types.Header(*[n][: int(ros1)], types.Time(START + n, 0), "lidar")
        parts = encode(points, types.PointField)
        cloud = types.PointCloud2(header, **parts | {"data": np.frombuffer(parts["data"], "u1")})
        pose = types.PoseStamped(
            header, types.Pose(types.Point(n, 0, 0), types.Quaternion(0, 0, 0, 1))
        )
        clouds.append(("/points", (START + n) * 10**9, bytes(serialise(cloud, CLOUD))))
        poses.append(("/pose", (START + n) * 10**9 + 5000, bytes(serialise(pose, POSE))))
    return clouds + poses


def fill(writer, ros1, chosen=None):
    with writer:
        add = writer.add_connection
        topics = {
            t: add(t, kind, typestore=store(ros1))
            for t, kind in (("/points", CLOUD), ("/pose", POSE))
        }
        for topic, time, data in chosen or messages(ros1):
            writer.write(topics[topic], time, data)


def write_ros2(folder, storage="SQLITE3", mode=None, chosen=None):
    writer = rosbag2.Writer(
        folder / "bag", version=9, storage_plugin=rosbag2.StoragePlugin[storage]
    )
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    fill(writer, False, chosen)
    return folder / "bag"


def write_ros1(folder, compression=None):
    writer = rosbag1.Writer(folder / "a.bag")
    writer.chunk_threshold = 100_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    fill(writer, True)
    return folder / "a.bag"


def write_mcap(folder, ros1=False, compression="ZSTD", **options):
    with (folder / "a.mcap").open("wb") as stream:
        writer = mcap.Writer(stream, 100_000, mcap.CompressionType[compression], **options)
        writer.start("ros1" if ros1 else "ros2")
        channels = {}
        for topic, kind in (("/points", CLOUD), ("/pose", POSE)):
            schema = writer.register_schema(kind.replace("/msg", "") if ros1 else kind, "", b"")
            channels[topic] = writer.register_channel(topic, "ros1" if ros1 else "cdr", schema)
        for topic, time, data in messages(ros1):
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
    return folder / "a.mcap"


def write_bare_db3(folder):
    path = write_ros2(folder) / "bag.db3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript("DROP TABLE message_definitions; PRAGMA journal_mode = WAL")
    return path


WRITERS = {
    "sqlite3": write_ros2,
    "bare db3 with no definitions": write_bare_db3,
    "sqlite3, each message compressed": lambda folder: write_ros2(folder, mode="MESSAGE"),
    "sqlite3, the file compressed": lambda folder: write_ros2(folder, mode="FILE"),
    "mcap": lambda folder: write_ros2(folder, "MCAP"),
    "mcap, the file compressed": lambda folder: write_ros2(folder, "MCAP", "FILE"),
    "mcap zstd": write_mcap,
    "mcap lz4, ros1 profile": lambda folder: write_mcap(folder, True, "LZ4"),
    "mcap with no chunks": lambda folder: write_mcap(folder, use_chunking=False),
    "mcap with no statistics": lambda folder: write_mcap(folder, use_statistics=False),
    "ros1": write_ros1,
    "ros1 bz2": lambda folder: write_ros1(folder, "BZ2"),
    "ros1 lz4": lambda folder: write_ros1(folder, "LZ4"),
}


def data_file(path):
    return path if path.is_file() else next(path.glob("bag.*"))


def check_whole(bag):
    assert {t.name: (t.type, t.count) for t in bag.topics.values()} == {
        "/points": (CLOUD, COUNT),
        "/pose": (POSE, COUNT),
    }
    assert (bag.start, round(bag.end), bag.damage) == (START, START + COUNT - 1, "")
    records = list(bag.records([bag.choose_topic(None), "/pose"]))
    assert [record.topic for record in records] == ["/points", "/pose"] * COUNT
    for n, (cloud, pose) in enumerate(zip(records[::2], records[1::2], strict=True)):
        scan = pickle.loads(pickle.dumps(cloud)).scan()
        np.testing.assert_array_equal(scan.points, CLOUDS[n])
        assert (scan.stamp, scan.frame_id) == (START + n, "lidar")
        assert pose.message().pose.position.x == n


@pytest.mark.parametrize("kind", WRITERS)
def test_every_storage_streams_in_time_order_and_is_left_untouched(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    before = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")}
    check_whole(open_bag(path))
    assert {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*")} == before


# In the compressed-message bag, SQLite happens to keep the page with the first rows at the end.
@pytest.mark.parametrize("kind", [kind for kind in WRITERS if "each message" not in kind])
def test_a_truncated_bag_gives_the_messages_so_far_and_then_says_so(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    whole = data_file(path).read_bytes()
    data_file(path).write_bytes(whole[: len(whole) * 7 // 10])
    scans = []
    with pytest.raises(TruncatedBagError, match="truncated"):
        scans.extend(record.scan().points for record in open_bag(path).records(["/points"]))
    assert 3 <= len(scans) < COUNT
    np.testing.assert_array_equal(scans, CLOUDS[: len(scans)])


@pytest.mark.parametrize("kind", ["sqlite3", "mcap", "mcap zstd", "mcap with no chunks", "ros1"])
def test_mutated_bags_give_records_or_an_error_of_ours(tmp_path, kind, mutations):
    path = data_file(WRITERS[kind](tmp_path))
    read = 0
    for mutant in mutations(path.read_bytes(), 60):
        path.write_bytes(mutant)
        try:
            for record in open_bag(path).records(["/points"]):
                read += record.scan().points.shape[1] == 3
        except (FormatError, CloudError):
            pass
    assert read > 100


def test_a_sqlite_message_is_whole_or_absent_wherever_the_file_is_cut(tmp_path):
    path = write_ros2(tmp_path) / "bag.db3"
    whole = path.read_bytes()
    for size in range(len(whole) // 2, len(whole) // 2 + 45_000, 1500):
        path.write_bytes(whole[:size])
        read = []
        with pytest.raises(TruncatedBagError):
            read.extend(record.data for record in open_bag(path).records(["/points"]))
        assert read and read == [data for _, _, data in messages(False)[: len(read)]]


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    path = write_mcap(tmp_path, compression="NONE")
    path.write_bytes(path.read_bytes().replace(CLOUDS[4, 9].tobytes(), bytes(12)))
    times = []
    with pytest.raises(TruncatedBagError, match="checksum"):
        times.extend(record.time - START for record in open_bag(path).records(["/points"]))
    assert times == [0, 1, 2, 6, 7, 8, 9]


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_split_bags_with_and_without_their_metadata(tmp_path, storage):
    ordered, names = sorted(messages(False), key=lambda message: message[1]), []
    for n, chosen in ((2, ordered[:8]), (10, ordered[8:])):
        (tmp_path / str(n)).mkdir()
        file = data_file(write_ros2(tmp_path / str(n), storage, chosen=chosen))
        names.append(file.rename(tmp_path / f"run_{n}{file.suffix}").name)
    check_whole(open_bag(tmp_path))
    (tmp_path / "metadata.yaml").write_text("rosbag2_bagfile_information: [cut off")
    check_whole(open_bag(tmp_path))
    metadata = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    (tmp_path / "metadata.yaml").write_text(json.dumps(metadata))
    check_whole(open_bag(tmp_path / "metadata.yaml"))
    (tmp_path / names[0]).unlink()
    times = []
    with pytest.raises(TruncatedBagError, match=r"run_2.*No such file"):
        times.extend(record.time - START for record in open_bag(tmp_path).records(["/points"]))
    assert times == [4, 5, 6, 7, 8, 9]


def test_a_wrong_topic_gets_the_choices(tmp_path):
    bag = open_bag(write_mcap(tmp_path))
    assert bag.choose_topic("points") == "/points"
    assert bag.choose_topic(None, [POSE]) == "/pose"
    for wrong, cause in (("/point", "no topic '/point'"), ("/pose", "PoseStamped on '/pose'")):
        with pytest.raises(FormatError, match=f"{cause}.*choose one of /points"):
            bag.choose_topic(wrong)


def test_a_folder_holds_its_numbered_clouds_in_natural_order(tmp_path):
    for name in ("scan_10.PCD", "scan_2.pcd", "map.pcd", "map_5cm.pcd", "poses_00.txt"):
        save_cloud(tmp_path / name, CLOUDS[0])
    bag = open_bag(tmp_path, exclude=[tmp_path / "map_5cm.pcd"])
    records = list(bag.records([bag.choose_topic(None)]))
    assert [(r.name, r.time) for r in records] == [("scan_2.pcd", 0.0), ("scan_10.PCD", 0.1)]
    assert not bag.stamped
    np.testing.assert_array_equal(records[0].scan().points, CLOUDS[0])


@pytest.mark.parametrize(
    "names",
    [("1700000000.5", "1700000000.75"), ("1700000000500000000", "1700000000750000000"), "01"],
)
def test_a_folder_takes_its_times_from_names_or_from_times_txt(tmp_path, names):
    for name in names:
        save_cloud(tmp_path / f"{name}.npy", CLOUDS[0])
    if names == "01":
        (tmp_path / "times.txt").write_text("1700000000.5\n1.70000000075e9\n")
    bag = open_bag(tmp_path)
    assert bag.stamped
    assert (bag.start, bag.end) == pytest.approx((START + 0.5, START + 0.75), abs=1e-6)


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
