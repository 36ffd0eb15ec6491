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
from cga_registration.poses import inverse

GRAVITY = 9.80665
"""m/s²."""
GYRO_NOISE, ACCELEROMETER_NOISE = 0.002, 0.05
"""Standard deviations of a sample, in rad/s and m/s²."""
T_BASE_IMU = np.array([[0.0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0.1], [0, 0, 0, 1]])
"""Turned, as real ones often are, so that a reader has to heed its frame."""


class RobotLog:
    """One sample of each sense for each of the two or more sensor poses of a route."""

    def __init__(self, route: Route, height: float, drift: Drift, up_error: float, seed: int):
        """base_link is `height` below the sensor. The IMU's tilt is `up_error` degrees off."""
        from scipy.spatial.transform import Rotation

        self._T_base_lidar = np.eye(4)
        self._T_base_lidar[2, 3] = height
        base = Route(route.stamps, route.poses @ inverse(self._T_base_lidar))
        self._odometry = drifting_odometry(base, drift, seed)
        unbroken = drifting_odometry(base, replace(drift, reset_at=0.0), seed)
        self._twists = _twists(route.stamps, unbroken)

        rng, imu = np.random.default_rng([seed, 5]), base.poses @ T_BASE_IMU
        believed = (unbroken @ T_BASE_IMU)[:, :3, :3]
        up = np.einsum("nij,nj->ni", believed, noisy_up(imu, up_error, seed))
        righting = Rotation.from_quat(np.column_stack([np.cross(up, UP), 1 + up[:, 2]]))
        self._attitudes = (righting * Rotation.from_matrix(believed)).as_quat()
        self._rates = rng.normal(_twists(route.stamps, imu)[:, 3:], GYRO_NOISE)
        velocities = np.gradient(imu[:, :3, 3], route.stamps, axis=0)
        forces = np.gradient(velocities, route.stamps, axis=0) + GRAVITY * UP
        felt = np.einsum("nji,nj->ni", imu[:, :3, :3], forces)
        self._forces = rng.normal(felt, ACCELEROMETER_NOISE)
        # The heading is the odometry's, and has no bearing on the map: a radian says so.
        self._attitude_variances = [np.radians(up_error) ** 2 / 2] * 2 + [1.0]

    def write(self, bag: BagWriter, k: int, stamp: int) -> None:
        """Append the messages of pose `k`, after the mountings if it is the first."""
        if k == 0:
            base = bag.header(stamp, "base_link")
            mountings = {"lidar": self._T_base_lidar, "imu": T_BASE_IMU}
            bag.write("/tf_static", stamp, bag.transforms(base, mountings), latched=True)
        odom = bag.header(stamp, "odom")
        bag.write("/tf", stamp, bag.transforms(odom, {"base_link": self._odometry[k]}))
        bag.write("/odom", stamp, self._wheels(bag, odom, k))
        bag.write("/imu", stamp, self._imu(bag, bag.header(stamp, "imu"), k))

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

    def _imu(self, bag: BagWriter, header: Any, k: int) -> Any:
        return bag.build(
            "sensor_msgs/Imu",
            header,
            bag.build("geometry_msgs/Quaternion", *self._attitudes[k]),
            np.diag(self._attitude_variances).ravel(),
            bag.vector(self._rates[k]),
            GYRO_NOISE**2 * np.eye(3).ravel(),
            bag.vector(self._forces[k]),
            ACCELEROMETER_NOISE**2 * np.eye(3).ravel(),
        )


def _twists(stamps: Array, poses: Array) -> Array:
    """(N, 6) linear and angular velocities in the moving frame, over the step before each pose."""
    from scipy.spatial.transform import Rotation

    steps = np.linalg.solve(poses[:-1], poses[1:])
    turns = Rotation.from_matrix(steps[:, :3, :3]).as_rotvec()
    twists = np.hstack([steps[:, :3, 3], turns]) / np.diff(stamps)[:, None]
    return np.vstack([twists[:1], twists])
