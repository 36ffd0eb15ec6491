"""Clouds as drivers send them, sound and broken."""

import array

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2, PointField

from cga_registration.io.pointcloud2 import decode


def laid_out(peer, points, kind="<f4", offsets=(0, 4, 8), step=48, rows=1, padding=0):
    """A message with vendor fields, and junk in every byte that is no coordinate."""
    width = len(points) // rows
    row_step = width * step + padding
    data = np.full(rows * row_step, 0xFF, np.uint8)
    for axis, offset in enumerate(offsets):
        column = np.ndarray((rows, width), kind, data, offset, (row_step, step))
        column[:] = points[: rows * width, axis].reshape(rows, width)
    datatype = PointField.FLOAT32 if kind.endswith("4") else PointField.FLOAT64
    listed = [
        *zip("xyz", offsets, [datatype] * 3, strict=True),
        ("ring", 44, PointField.UINT16),
        ("t", 40, PointField.UINT32),
    ]
    return PointCloud2(
        header=peer.cloud(points[:1]).header,
        height=rows,
        width=width,
        fields=[PointField(name=n, offset=o, datatype=d, count=1) for n, o, d in listed[::-1]],
        is_bigendian=kind.startswith(">"),
        point_step=step,
        row_step=row_step,
        data=array.array("B", data.tobytes()),
        is_dense=True,
    )


def test_every_layout_gives_the_pose(peer, site):
    layouts = [
        {},
        {"offsets": (20, 3, 12)},
        {"rows": 32, "padding": 13},
        {"kind": ">f4"},
        {"kind": "<f8", "offsets": (0, 8, 16)},
    ]
    for layout in layouts:
        peer.expect(peer.send(laid_out(peer, site.scans[0], **layout)), site.poses[0])


def test_a_six_megabyte_scan_of_mostly_missing_returns(peer, site):
    scan = site.scans[0]
    points = np.zeros((131_072, 3), np.float32)
    points[1::8], points[2::8, 0] = np.nan, np.inf
    points[: 8 * len(scan) : 8] = scan
    report = peer.send(laid_out(peer, points, rows=128))
    peer.expect(report, site.poses[0])
    assert int(report["dropped_points"]) == len(points) - len(scan)


def test_broken_messages_get_a_reason_and_one_log_line(peer, site):
    changes = {
        "truncated": lambda m: setattr(m, "data", m.data[:1000]),
        "no 'x' field": lambda m: setattr(m, "fields", []),
        "point_step": lambda m: setattr(m, "point_step", 0),
        "max_cloud_points": lambda m: setattr(m, "height", 2**31),
        "0 usable points": lambda m: setattr(m, "data", array.array("B", bytes(len(m.data)))),
    }
    for cause, change in changes.items():
        message = peer.cloud(site.scans[0])
        change(message)
        report = peer.send(message)
        assert report["status"] == "rejected"
        assert cause in report["reason"]
    peer.expect(peer.send(site.scans[0]), site.poses[0])
    assert len(peer.tf) == 1
    assert 1 <= peer.output().count("Bad input") < len(changes)


def test_the_decoder_agrees_with_sensor_msgs_py(start, site):
    reference = pytest.importorskip("sensor_msgs_py.point_cloud2")
    message = laid_out(start(process=False), site.scans[0], offsets=(20, 4, 12), rows=4)
    theirs = reference.read_points(message, ["x", "y", "z"])
    np.testing.assert_array_equal(
        decode(message).points, np.c_[theirs["x"], theirs["y"], theirs["z"]]
    )
