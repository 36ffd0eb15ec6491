"""A pose at any time, smooth enough for an IMU to be derived from it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.routes import Route


class Trajectory:
    """Cubic splines through the positions and quaternions of a route's two or more poses."""

    def __init__(self, route: Route) -> None:
        from scipy.interpolate import CubicSpline

        if len(route.stamps) < 2 or not (np.diff(route.stamps) > 0).all():
            raise ConfigError("a trajectory needs two or more poses, with rising stamps")
        self.start, self.end = float(route.stamps[0]), float(route.stamps[-1])
        self._spline = CubicSpline(route.stamps, as_rows(route.poses))

    def __call__(self, times: ArrayLike) -> Array:
        """(..., 4, 4) T_world_sensor at times in seconds. Beyond its ends it is extrapolated."""
        times = np.asarray(times, float)
        return as_poses(self._spline(times.ravel())).reshape(*times.shape, 4, 4)

    def velocity(self, times: ArrayLike) -> Array:
        """(..., 3) m/s of the sensor, in the world's axes."""
        return np.asarray(self._spline(times, 1)[..., :3])


def as_rows(poses: Array) -> Array:
    """(N, 7) positions and quaternions xyzw, whose signs do not jump from row to row."""
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_matrix(poses[:, :3, :3]).as_quat()
    jumps = np.einsum("ni,ni->n", turns[1:], turns[:-1]) < 0
    turns[1:] *= np.cumprod(np.where(jumps, -1, 1))[:, None]
    return np.hstack([poses[:, :3, 3], turns])


def as_poses(rows: Array) -> Array:
    """The reverse. The quaternions need not be of unit length."""
    from scipy.spatial.transform import Rotation

    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = Rotation.from_quat(rows[:, 3:]).as_matrix(), rows[:, :3]
    return poses
