"""The decoder on the layouts and faults that drivers produce."""

import array
from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration.errors import CloudError
from cga_registration.io.point_times import point_times
from cga_registration.io.pointcloud2 import decode, encode

CODES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8, "u8": 10}
XYZ = [("x", "f4", 0), ("y", "f4", 4), ("z", "f4", 8)]
POINTS = np.arange(36.0).reshape(12, 3) - 7
STAMP = 1_700_000_000.25
SWEEP = np.linspace(0, 0.1, 12)


def header(stamp=STAMP):
    time = SimpleNamespace(sec=int(stamp), nanosec=round(stamp % 1 * 1e9))
    return SimpleNamespace(stamp=time, frame_id="lidar")


def message(fields=XYZ, step=48, height=1, row_padding=0, order="<", stamp=STAMP, **values):
    width = len(POINTS) // height
    row_step = width * step + row_padding
    data = bytearray(b"\xa5" * (height * row_step))
    values = dict(zip("xyz", POINTS.T, strict=True)) | values
    for name, kind, offset in fields:
        if name.lower() in values:
            view = np.ndarray((height, width), order + kind, data, offset, (row_step, step))
            view[:] = values[name.lower()].reshape(height, width)
    return SimpleNamespace(
        header=header(stamp),
        height=height,
        width=width,
        fields=[
            SimpleNamespace(name=n, offset=o, datatype=CODES[k], count=1) for n, k, o in fields
        ],
        is_bigendian=order == ">",
        point_step=step,
        row_step=row_step,
        data=array.array("B", data),
        is_dense=True,
    )


LAYOUTS = {
    "packed": {"step": 12},
    "padded and organised": {"height": 3},
    "unaligned": {"fields": [("x", "f4", 1), ("y", "f4", 5), ("z", "f4", 9)], "step": 13},
    "reversed": {"fields": [("z", "f4", 0), ("y", "f4", 4), ("x", "f4", 8)]},
    "float64": {"fields": [("x", "f8", 0), ("y", "f8", 8), ("z", "f8", 16)]},
    "vendor fields": {"fields": [("ring", "u2", 46), ("t", "u4", 20), *XYZ]},
}
COPIED_LAYOUTS = {
    "unordered": {"fields": [("y", "f4", 0), ("z", "f4", 20), ("x", "f4", 8)]},
    "padded rows": {"height": 3, "row_padding": 7},
    "big-endian": {"order": ">", "height": 2, "row_padding": 4},
    "mixed types": {"fields": [("X", "i2", 0), ("Y", "f8", 2), ("Z", "f4", 10)]},
}


@pytest.mark.parametrize("name", [*LAYOUTS, *COPIED_LAYOUTS])
def test_layouts_decode_and_leave_the_message_alone(name):
    cloud = message(**(LAYOUTS | COPIED_LAYOUTS)[name])
    before = bytes(cloud.data)
    scan = decode(cloud)
    np.testing.assert_array_equal(scan.points, POINTS)
    assert scan.points.dtype in (np.float32, np.float64)
    assert (scan.stamp, scan.frame_id, bytes(cloud.data)) == (STAMP, "lidar", before)
    assert np.shares_memory(scan.points, np.frombuffer(cloud.data, "u1")) == (name in LAYOUTS)


def test_harmless_slips_of_drivers_are_forgiven():
    cloud = message(height=3)
    cloud.row_step, cloud.fields[0].count = 0, 0
    cloud.fields.append(SimpleNamespace(name="time", offset=999, datatype=77, count=1))
    scan = decode(cloud)
    np.testing.assert_array_equal(scan.points, POINTS)
    assert scan.times is None


@pytest.mark.parametrize(
    ("name", "kind", "values", "expected"),
    [
        ("t", "u4", np.round(SWEEP * 1e9), SWEEP),  # Ouster
        ("time", "f4", SWEEP - 0.1, SWEEP - 0.1),  # Velodyne, stamped at the end
        ("timestamp", "f8", STAMP + SWEEP, SWEEP),  # Hesai, RoboSense
        ("timestamp", "f8", (STAMP + SWEEP) * 1e9, SWEEP),  # Livox
        ("timestamp", "u8", (STAMP + SWEEP) * 1e6, SWEEP),
        ("timestamp", "f8", np.where(SWEEP < 0.05, STAMP + SWEEP, 0), SWEEP * (SWEEP < 0.05)),
        ("offset_time", "u4", np.round(SWEEP * 1e9), SWEEP),
        ("time", "f4", SWEEP * 1e3, SWEEP),
        ("timestamp", "f8", 5000 + SWEEP, None),  # the sensor's own clock
        ("t", "u4", 0 * SWEEP, None),
    ],
)
def test_times_are_seconds_from_the_stamp(name, kind, values, expected):
    cloud = message([*XYZ, (name, kind, 16)], **{name: values})
    assert decode(cloud, times=False).times is None
    if expected is None:
        assert decode(cloud).times is None
    else:
        np.testing.assert_allclose(decode(cloud).times, expected, atol=2e-6)


@pytest.mark.parametrize("stamp", [0.25, 1.5, 2.0, 40.0])
@pytest.mark.parametrize("absolute", [False, True])
def test_times_on_a_simulated_clock_that_has_just_started(stamp, absolute):
    cloud = message([*XYZ, ("time", "f8", 16)], stamp=stamp, time=SWEEP + absolute * stamp)
    np.testing.assert_allclose(decode(cloud).times, SWEEP, atol=1e-9)


@pytest.mark.parametrize("phase", [0.0, 0.3, 0.65])
@pytest.mark.parametrize("share", [1 / 3, 1 / 20])
def test_a_sector_keeps_its_times_anywhere_in_the_turn(phase, share):
    times = -0.1 * (phase + np.linspace(0, share, 500))
    np.testing.assert_allclose(
        point_times({"time": times.astype("f4")}.get, STAMP), times, atol=1e-7
    )


@pytest.mark.parametrize(
    ("name", "kind", "scale", "start", "garbage"),
    [
        ("t", "u4", 1e9, 0, [2**32 - 1, 3e9]),
        ("time", "f4", 1, 0, [np.nan, 3600, -1.5]),
        ("timestamp", "f8", 1, STAMP, [np.inf, 12.5, STAMP + 3600]),
    ],
)
def test_a_few_corrupt_times_take_those_of_their_neighbours(name, kind, scale, start, garbage):
    times = np.linspace(0, 0.1, 10_000)
    values = ((start + times) * scale).astype(kind)
    values[np.random.default_rng(0).choice(len(times), 60)] = np.resize(garbage, 60)
    np.testing.assert_allclose(point_times({name: values}.get, STAMP), times, atol=1e-4)


def test_times_split_into_seconds_and_nanoseconds():
    fields = [*XYZ, ("time_sec", "u4", 20), ("time_nsec", "u4", 24)]
    cloud = message(fields, time_sec=np.full(12, int(STAMP)), time_nsec=(0.25 + SWEEP) * 1e9)
    np.testing.assert_allclose(decode(cloud).times, SWEEP, atol=1e-6)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda m: m.data.pop(), "truncated"),
        (lambda m: m.fields.pop(), "no 'z' field; its fields are: 'x', 'y'"),
        (lambda m: setattr(m, "point_step", 0), "point_step is 0"),
        (lambda m: setattr(m, "width", 2**32 - 1), "max_cloud_points"),
        (lambda m: setattr(m, "height", 0), "12 x 0"),
        (lambda m: setattr(m, "width", 6), "more than"),
        (lambda m: setattr(m, "point_step", 16), "more than"),
        (lambda m: setattr(m.fields[1], "offset", 45), "outside"),
        (lambda m: setattr(m.fields[1], "offset", 2), "overlap"),
        (lambda m: setattr(m.fields[1], "datatype", 0), "unknown datatype"),
        (lambda m: setattr(m.fields[1], "count", 3), "count 3"),
        (lambda m: setattr(m.fields[1], "name", "x"), "2 different fields"),
    ],
)
def test_a_broken_message_names_its_fault(damage, cause):
    cloud = message()
    damage(cloud)
    if cause == "more than":
        cloud.row_step = cloud.width * cloud.point_step
    with pytest.raises(CloudError, match=cause):
        decode(cloud)


def test_mutated_messages_decode_or_raise_a_cloud_error():
    rng, decoded = np.random.default_rng(0), 0
    numbers = [0, 1, 2, 3, 4, 7, 8, 12, 47, 48, 255, 576, 2**16, 2**31, 2**32 - 1]
    for _ in range(3000):
        cloud = message([*XYZ, ("time", "f8", 16)], height=int(rng.choice([1, 3])))
        cloud.data = rng.bytes(len(cloud.data) if rng.random() < 0.8 else rng.integers(700))
        for _ in range(rng.integers(3)):
            owner = rng.choice([cloud, cloud, *cloud.fields])
            names = [name for name, value in vars(owner).items() if isinstance(value, int)]
            setattr(owner, rng.choice(names), int(rng.choice(numbers)))
        try:
            scan = decode(cloud)
        except CloudError:
            continue
        decoded += 1
        assert scan.points.shape == (cloud.width * cloud.height, 3)
        assert scan.times is None or (np.abs(scan.times) <= 2).all()
    assert 500 < decoded < 2500


@pytest.mark.parametrize(("offset", "step"), [(0.0, 12), (5e6 + 1e-4, 24)])
def test_encoding_keeps_the_points_near_the_origin_and_far_from_it(offset, step):
    cloud = SimpleNamespace(header=header(), **encode(POINTS + offset, SimpleNamespace))
    assert cloud.point_step == step
    np.testing.assert_array_equal(decode(cloud).points, POINTS + offset)


def test_an_empty_cloud_has_no_points():
    cloud = SimpleNamespace(header=header(), **encode(np.empty((0, 3)), SimpleNamespace))
    assert decode(cloud).points.shape == (0, 3)
