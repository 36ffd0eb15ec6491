"""~/odometry, and odom to base_link for a robot that has none."""

import numpy as np
import pytest
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import pose_error
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import difference, inverse
from cga_registration_ros.messages import matrix

EPOCH = 1000.0


@pytest.fixture(scope="module")
def trip(site):
    lidar, imu = simulation.Lidar(32, 256), simulation.Imu(rate=50, mounting=np.eye(4))
    return simulation.Trip.through(site.scene, 14, simulation.WHEELED, lidar, imu, speed=1.0)


def of(link):
    return matrix(link.transform.translation, link.transform.rotation)


def test_odometry_comes_at_the_imus_rate_with_the_bases_twist(start, site, trip):
    peer = start(model_path=site.path, imu_topic="imu", tf_mode="off")
    peer.mount("base_link", "lidar", site.mounting)
    heard = peer.listen(Odometry, "cga_registration/odometry")
    imu, sent = peer.publisher("imu", 100, Imu), 0

    def feel(until):
        nonlocal sent
        for row in trip.samples[sent:][trip.samples[sent:, 0] <= until]:
            rate, force = (
                Vector3(**dict(zip("xyz", row[k : k + 3].tolist(), strict=True))) for k in (1, 4)
            )
            header = peer.cloud(np.ones((1, 3)), seconds=EPOCH + row[0]).header
            imu.publish(Imu(header=header, angular_velocity=rate, linear_acceleration=force))
            sent += 1
        return trip.samples[sent - 1, 0]

    def base(seconds):
        return trip.trajectory(seconds) @ inverse(site.mounting)

    for k in range(10):
        scan = trip.scan(k, skew=False)
        last = feel(scan.stamp + 0.021)
        assert peer.send(scan.points, seconds=EPOCH + scan.stamp)["status"] == "accepted"
    for _ in range(10):  # with no further scan
        last = feel(last + 0.021)
        peer.wait(
            lambda t=EPOCH + last: heard and abs(stamp_seconds(heard[-1].header.stamp) - t) < 1e-4
        )
        message, truth = heard[-1], base(last)
        assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
        T = matrix(message.pose.pose.position, message.pose.pose.orientation)
        assert np.less(pose_error(T, truth), (0.3, 0.04)).all()
        twist = message.twist.twist
        step = difference(inverse(truth) @ base(last + 1e-3), np.eye(4)) / 1e-3
        given = [getattr(part, axis) for part in (twist.linear, twist.angular) for axis in "xyz"]
        assert np.abs(step[:3]).max() > 0.3 and np.abs(given - step).max() < 0.1
        assert 0 < message.twist.covariance[0] < 0.1 and 0 < message.pose.covariance[0] < 0.1
    assert (np.diff([stamp_seconds(message.header.stamp) for message in heard]) > 0).all()


@pytest.mark.parametrize("planar", [False, True])
def test_a_lidar_alone_gives_a_smooth_odom_and_a_correction(start, site, trip, planar):
    peer = start(model_path=site.path, tf_odometry=True, tf_planar=planar, tf_hold=True)
    peer.mount("base_footprint", "base_link", lift := pose_matrix([0.1, 0, 0.2], [0, 0, 0, 1]))
    peer.mount("base_link", "lidar", site.mounting)
    wheels = peer.listen(Odometry, "odom")
    peer.diagnosis("")
    peer.diagnosis("")
    scans = [trip.scan(k, skew=False) for k in range(12)]
    truths = [scan.pose @ inverse(lift @ site.mounting) for scan in scans]
    for k, scan in enumerate(scans):
        if k == 6:
            peer.call(Trigger, "relocalize")
        report = peer.send(scan.points, seconds=EPOCH + scan.stamp + 4e-7)
        assert report["status"] == "accepted"
    peer.wait(lambda: peer.transforms_at(report["stamp"]))  # to the nanosecond, for look-ups
    path = [
        of(t)
        for t in peer.wait(lambda: peer.links("odom", "base_footprint")[11:] and peer.links("odom"))
    ]
    for T, truth in zip(path, truths, strict=True):
        error = difference(inverse(path[0]) @ T, inverse(truths[0]) @ truth)
        assert np.abs(error[:2]).max() < 0.03 and abs(error[5]) < 0.005
    assert np.allclose(np.array(path)[:, 2], (0, 0, 1, 0), atol=1e-9) == planar
    assert np.allclose(path[0], np.eye(4), atol=1e-9)
    peer.tf.clear()
    correction = of(peer.wait(lambda: peer.links("map"))[-1])
    assert {link.child_frame_id for link in peer.links("map")} == {"odom"}
    error = difference(correction @ path[-1], truths[-1])
    assert np.abs(error[[0, 1, 5] if planar else slice(6)]).max() < 0.02
    twist = peer.wait(lambda: wheels[11:])[-1].twist.twist.linear
    speed = np.linalg.norm(difference(*(T @ lift for T in truths[-2:]))[:3]) / 0.1
    assert np.hypot(twist.x, twist.y) == pytest.approx(speed, abs=0.1)


def test_it_gives_way_to_a_robots_own_odometry(start, site):
    peer = start(model_path=site.path, tf_odometry=True)
    peer.mount("base_link", "lidar", site.mounting)
    now = round(peer.now(), 2)
    peer.move("odom", "base_link", site.bases[0], now)
    peer.diagnosis("")
    assert peer.send(site.scans[0], seconds=now)["status"] == "accepted"
    peer.diagnosis("Sending no odometry: another node places base_link in odom")
    peer.assert_near(peer.wait(lambda: peer.links("map", "odom"))[0], np.eye(4))
    assert len(peer.links("odom")) == 1
    assert "tf_odometry needs" in peer.set(tf_mode="direct").reason
