"""One recording in every storage. The formats' own libraries write it."""

import pickle
import sqlite3
from contextlib import closing
from functools import cache
from types import SimpleNamespace

import numpy as np

from cga_registration.io.bags import CLOUD_TYPES
from cga_registration.io.pointcloud2 import encode

CLOUD, POSE = CLOUD_TYPES[0], "geometry_msgs/msg/PoseStamped"
START, COUNT = 1_700_000_000, 10
CLOUDS = np.random.default_rng(0).normal(size=(COUNT, 3000, 3)).astype(np.float32)


@cache
def store(ros1):
    from rosbags import typesys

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
    from rosbags import rosbag2

    writer = rosbag2.Writer(
        folder / "bag", version=9, storage_plugin=rosbag2.StoragePlugin[storage]
    )
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    fill(writer, False, chosen)
    return folder / "bag"


def write_ros1(folder, compression=None, chosen=None):
    from rosbags import rosbag1

    writer = rosbag1.Writer(folder / "a.bag")
    writer.chunk_threshold = 100_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    fill(writer, True, chosen)
    return folder / "a.bag"


def write_mcap(folder, ros1=False, compression="ZSTD", chosen=None, **options):
    from mcap import writer as mcap

    with (folder / "a.mcap").open("wb") as stream:
        writer = mcap.Writer(stream, 100_000, mcap.CompressionType[compression], **options)
        writer.start("ros1" if ros1 else "ros2")
        channels = {}
        for topic, kind in (("/points", CLOUD), ("/pose", POSE)):
            schema = writer.register_schema(kind.replace("/msg", "") if ros1 else kind, "", b"")
            channels[topic] = writer.register_channel(topic, "ros1" if ros1 else "cdr", schema)
        for topic, time, data in chosen or messages(ros1):
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
    return folder / "a.mcap"


def write_bare_db3(folder):
    """As Humble records it."""
    path = write_ros2(folder) / "bag.db3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
            "PRAGMA journal_mode = WAL"
        )
    return path


def write_two_lidars(folder):
    """As rosbag2 writes it: the one schema is in a chunk that holds nothing of the second topic."""
    from mcap import writer as mcap

    with (folder / "two.mcap").open("wb") as stream:
        writer = mcap.Writer(stream, 1000, mcap.CompressionType.NONE)
        writer.start("ros2")
        schema, channels = writer.register_schema(CLOUD, "", b""), {}
        for n, (_, time, data) in enumerate(messages(False)[:COUNT]):
            topic = ("/front", "/rear")[n % 2]
            if topic not in channels:
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
    return folder / "two.mcap"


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
    "mcap with no schemas in its summary": lambda folder: write_mcap(folder, repeat_schemas=False),
    "mcap with no channels in its summary": lambda folder: write_mcap(
        folder, repeat_channels=False
    ),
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
