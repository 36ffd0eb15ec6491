"""Livox's own message: live where its package is installed, and from a bag where it is not."""

import struct

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2

from cga_registration.io.bags import Record
from cga_registration.io.pointcloud2 import decode
from cga_registration_ros.player.conversion import played_class, publishable


@pytest.mark.needs("livox_ros_driver2.msg")
def test_the_node_follows_its_source_to_livox_and_back(peer, site):
    from livox_ros_driver2.msg import CustomMsg, CustomPoint

    points = [CustomPoint(x=x, y=y, z=z) for x, y, z in site.scans[0].tolist()]
    header = peer.cloud(site.scans[0]).header
    publisher = peer.publisher("source", kind=CustomMsg)
    publisher.publish(CustomMsg(header=header, point_num=len(points), points=points))
    peer.expect(peer.report_on(header.stamp), site.poses[0])
    peer.drop_publisher("source")
    peer.expect(peer.send(site.scans[0]), site.poses[0])


def test_the_player_sends_a_livox_recording_as_point_clouds():
    kind = "livox_ros_driver/msg/CustomMsg"
    data = struct.pack("<4I6sQI4xI", 0, 1000, 0, 6, b"/livox", 1000 * 10**9, 2, 2)
    data += struct.pack("<I3f3xI3f3x", 0, 1, 2, 3, 5 * 10**7, 4, 5, 6)
    message = publishable(Record("/livox/lidar", kind, 1000.0, "ros1", data), "")
    assert played_class(kind) is PointCloud2
    scan = decode(deserialize_message(serialize_message(message), PointCloud2))
    assert (scan.stamp, scan.frame_id) == (1000, "livox")
    np.testing.assert_allclose(np.c_[scan.points, scan.times], [[1, 2, 3, 0], [4, 5, 6, 0.05]])
