"""Livox's CustomMsg and compressed clouds, serialised by `rosbags` from their definitions."""

import gzip
import zlib

import numpy as np
import pytest
from bag_writers import CLOUD, CLOUDS, START, messages

from cga_registration.errors import FormatError, RegistrationError
from cga_registration.io.bags import Record, compressed_clouds, open_bag

pytestmark = pytest.mark.needs("rosbags", "zstandard")

POINT = (
    "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
)
MESSAGE = (
    "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    "CustomPoint[] points"
)
POINTS, OFFSETS = CLOUDS[0][:20], np.arange(20) * 5_000_000


def new_store(ros1, definitions):
    from rosbags import typesys

    store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if ros1 else "ROS2_HUMBLE"])
    for name, text in definitions.items():
        store.register(typesys.get_types_from_msg(text, name))
    return store


def livox(package="livox_ros_driver2", ros1=False, frame="livox", lead=0, declared=20, **options):
    kind, point = f"{package}/msg/CustomMsg", f"{package}/msg/CustomPoint"
    store = new_store(ros1, {point: POINT, kind: MESSAGE})
    stamp = store.types["builtin_interfaces/msg/Time"](START, 0)
    header = store.types["std_msgs/msg/Header"](*[7][: int(ros1)], stamp, frame)
    points = [store.types[point](t, *xyz, 9, 0, 1) for t, xyz in zip(OFFSETS, POINTS, strict=True)]
    message = store.types[kind](header, START * 10**9 + lead, declared, 1, np.ones(3, "u1"), points)
    data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind, **options)
    return store, Record("/livox/lidar", kind, START, "ros1" if ros1 else "cdr", bytes(data))


def recorded(folder, store, *records):
    from rosbags import rosbag1, rosbag2

    ros1 = records[0].encoding == "ros1"
    path = folder / ("a.bag" if ros1 else "bag")
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8) as writer:
        for record in records:
            topic = writer.add_connection(record.topic, record.type, typestore=store)
            writer.write(topic, START * 10**9, record.data)
    return open_bag(path)


@pytest.mark.parametrize(
    ("package", "ros1"),
    [
        ("livox_ros_driver", True),
        ("livox_ros_driver2", True),
        ("livox_ros_driver2", False),
        ("livox_interfaces", False),
    ],
)
def test_livox_bags_give_points_and_their_times(tmp_path, package, ros1):
    bag = recorded(tmp_path, *livox(package, ros1))
    (record,) = bag.records([bag.choose_topic(None)])
    scan = record.scan()
    np.testing.assert_array_equal(scan.points, POINTS)
    np.testing.assert_allclose(scan.times, OFFSETS / 1e9, atol=1e-8)
    assert (scan.stamp, record.stamp, scan.frame_id) == (START, START, "livox")


@pytest.mark.parametrize(("frame", "little"), [("", True), ("abc", False), ("abcdefg", True)])
def test_livox_padding_and_byte_order_are_followed(frame, little):
    scan = livox(frame=frame, little_endian=little)[1].scan()
    np.testing.assert_array_equal(scan.points, POINTS)
    assert scan.frame_id == frame


@pytest.mark.parametrize(("lead", "first"), [(-(10**8), -0.1), (-START * 10**9, 0.0)])
def test_livox_times_count_from_the_timebase_if_that_is_on_the_same_clock(lead, first):
    assert livox(lead=lead)[1].scan().times[0] == pytest.approx(first)


def test_a_livox_count_must_be_true():
    with pytest.raises(RegistrationError, match="declares 25 points, but holds 20"):
        livox(declared=25)[1].scan()


def compressed(codec, named=None):
    import zstandard

    store = new_store(False, {compressed_clouds.TYPE: compressed_clouds.DEFINITION})
    fields = vars(store.deserialize_cdr(messages(False)[0][2], CLOUD))
    pack = {"zstd": zstandard.compress, "zlib": zlib.compress, "gzip": gzip.compress}[codec]
    fields["compressed_data"] = np.frombuffer(pack(fields.pop("data").tobytes()), "u1")
    fields |= {"format": codec if named is None else named, "__msgtype__": compressed_clouds.TYPE}
    data = store.serialize_cdr(
        store.types[compressed_clouds.TYPE](**fields), compressed_clouds.TYPE
    )
    return store, Record("/points/packed", compressed_clouds.TYPE, START, "cdr", bytes(data))


@pytest.mark.parametrize("form", [("zstd",), ("zlib",), ("gzip", "zlib"), ("zstd", "")])
def test_lossless_codecs_are_read(tmp_path, form):
    bag = recorded(tmp_path, *compressed(*form))
    (record,) = bag.records([bag.choose_topic(None)])
    np.testing.assert_array_equal(record.scan().points, CLOUDS[0])


def test_another_codec_is_named_with_advice():
    with pytest.raises(RegistrationError, match=r"'draco'.*republish"):
        compressed("zlib", "draco")[1].scan()


def test_a_plain_cloud_is_chosen_over_its_compressed_copy(tmp_path):
    plain = Record("/points", CLOUD, START, "cdr", messages(False)[0][2])
    bag = recorded(tmp_path, *compressed("zstd"), plain)
    assert bag.choose_topic(None) == "/points"
    assert bag.choose_topic("/points/packed") == "/points/packed"
    with pytest.raises(FormatError, match="/points/packed"):
        bag.choose_topic("/other")


@pytest.mark.parametrize("make", [livox, lambda: compressed("zstd"), lambda: compressed("zlib")])
def test_mutated_messages_give_a_scan_or_one_line(make, mutations):
    record = make()[1]
    for mutant in mutations(record.data, 100):
        try:
            points = Record(record.topic, record.type, 0.0, "cdr", mutant).scan().points
        except RegistrationError as error:
            assert "\n" not in str(error)
        else:
            assert points.shape[1] == 3
