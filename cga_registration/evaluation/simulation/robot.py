"""The messages of the robot that carries the sensor: odometry, TF and an IMU."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.floors import UP
from cga_registration.evaluation.simulation.odometry import Drift, drifting_odometry, noisy_up
from cga_registration.evaluation.simulation.recording import BagWriter
from cga_registration.evaluation.simulation.routes import Route
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.trip import Trip
from cga_registration.poses import inverse, rotations_of

T_BASE_IMU = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0.1], [0, 0, 0, 1]])
"""On a wheeled base. Turned, as real ones often are, so that a reader has to heed its frame."""


def sensor_mounting(scene: Scene) -> Array:
    """T_base_lidar: base_link is on the ground, below the sensor."""
    T = np.eye(4)
    T[2, 3] = scene.ways.height
    return T


class RobotLog:
    """Odometry at each stamp of a trip, and the IMU at its own rate."""

    def __init__(self, trip: Trip, drift: Drift, up_error: float) -> None:
        """The tilt of the IMU's orientation is `up_error` degrees off."""
        self._trip, self._T_base_lidar = trip, sensor_mounting(trip.scene)
        base = Route(trip.route.stamps, trip.route.poses @ inverse(self._T_base_lidar))
        self._odometry = drifting_odometry(base, drift, trip.seed)
        unbroken = drifting_odometry(base, replace(drift, reset_at=0.0), trip.seed)
        self._twists = _twists(base.stamps, unbroken)
        self._attitudes = _attitudes(trip, unbroken @ np.linalg.inv(base.poses), up_error)
        # The heading is the odometry's, and has no bearing on the map: a radian says so.
        self._attitude_variances = [np.radians(up_error) ** 2 / 2] * 2 + [1.0]
        self._written = 0

    def write(self, bag: BagWriter, k: int, stamp: int) -> None:
        """Append the messages up to stamp `k`, after the mountings if it is the first."""
        trip = self._trip
        if k == 0:
            base, lidar = bag.header(stamp, "base_link"), self._T_base_lidar
            mountings = {"lidar": lidar, "imu": lidar @ trip.imu.mounting}
            bag.write("/tf_static", stamp, bag.transforms(base, mountings), latched=True)
        now, times = trip.route.stamps[k], trip.samples[:, 0]
        due = len(times) if k == trip.scans else int(np.searchsorted(times, now + 1e-9))
        for row in range(self._written, due):
            at = stamp + round((times[row] - now) * 1e9)
            bag.write("/imu", at, self._imu(bag, bag.header(at, "imu"), row))
        self._written = due
        odom = bag.header(stamp, "odom")
        bag.write("/tf", stamp, bag.transforms(odom, {"base_link": self._odometry[k]}))
        bag.write("/odom", stamp, self._wheels(bag, odom, k))

    def _wheels(self, bag: BagWriter, header: Any, k: int) -> Any:
        pose, unknown = bag.pose(header, self._odometry[k]).pose, np.zeros(36)
        twist = bag.build("geometry_msgs/Twist", *map(bag.vector, self._twists[k].reshape(2, 3)))
        return bag.build(
            "nav_msgs/Odometry",
            header,
            "base_link",
            bag.build("geometry_msgs/PoseWithCovariance", pose, unknown),
            bag.build("geometry_msgs/TwistWithCovariance", twist, unknown),
        )

    def _imu(self, bag: BagWriter, header: Any, row: int) -> Any:
        sample, variances = self._trip.samples[row], self._trip.imu.sample_noise**2
        return bag.build(
            "sensor_msgs/Imu",
            header,
            bag.build("geometry_msgs/Quaternion", *self._attitudes[row]),
            np.diag(self._attitude_variances).ravel(),
            bag.vector(sample[1:4]),
            np.diag(variances[:3]).ravel(),
            bag.vector(sample[4:]),
            np.diag(variances[3:]).ravel(),
        )


def _attitudes(trip: Trip, T_odom_world: Array, up_error: float) -> Array:
    """(M, 4) quaternions xyzw of the IMU, with a noisy tilt and the odometry's heading."""
    from scipy.spatial.transform import Rotation

    times = trip.samples[:, 0] - trip.imu.delay
    true = trip.trajectory(times) @ trip.imu.mounting
    yaws = np.unwrap(np.arctan2(T_odom_world[:, 1, 0], T_odom_world[:, 0, 0]))
    believed = rotations_of(np.outer(np.interp(times, trip.route.stamps, yaws), UP))
    believed = believed @ true[:, :3, :3]
    up = np.einsum("nij,nj->ni", believed, noisy_up(true, up_error, trip.seed))
    righting = Rotation.from_quat(np.column_stack([np.cross(up, UP), 1 + up[:, 2]]))
    return np.asarray((righting * Rotation.from_matrix(believed)).as_quat())


def _twists(stamps: Array, poses: Array) -> Array:
    """(N, 6) linear and angular velocities in the moving frame, over the step before each pose."""
    from scipy.spatial.transform import Rotation

    steps = np.linalg.solve(poses[:-1], poses[1:])
    turns = Rotation.from_matrix(steps[:, :3, :3]).as_rotvec()
    twists = np.hstack([steps[:, :3, 3], turns]) / np.diff(stamps)[:, None]
    return np.vstack([twists[:1], twists])
