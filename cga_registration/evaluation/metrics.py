"""How far an estimated pose is from the true one."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.poses import moved


def rre(T_estimated: Array, T_true: Array) -> float:
    """The paper's relative rotation error, 2 acos(R̂ * R†), in degrees from 0 to 180.

    The angle comes from its sine and cosine together: acos alone loses all below 1e-6 degrees.
    """
    turn = T_estimated[:3, :3] @ T_true[:3, :3].T
    sine = math.hypot(turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1])
    return math.degrees(math.atan2(sine, np.trace(turn) - 1.0))


def rte(T_estimated: Array, T_true: Array, at: ArrayLike = (0.0, 0.0, 0.0)) -> float:
    """The distance between the two images of the source point `at`.

    At the origin this is the paper's relative translation error, ‖t̂ − t‖.
    """
    difference = T_estimated[:3] - T_true[:3]
    return float(np.linalg.norm(difference[:, :3] @ np.asarray(at, float) + difference[:, 3]))


def pose_error(
    T_estimated: Array, T_true: Array, at: ArrayLike = (0.0, 0.0, 0.0)
) -> tuple[float, float]:
    """`rre` in degrees, and `rte` at the source point `at`."""
    return rre(T_estimated, T_true), rte(T_estimated, T_true, at)


def random_pose(rng: np.random.Generator, reach: float = 1.0) -> Array:
    """A 4x4 with a uniformly random rotation, and a translation uniform within `reach`."""
    from scipy.spatial.transform import Rotation

    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    direction = rng.normal(size=3)
    pose[:3, 3] = direction / np.linalg.norm(direction) * reach * np.cbrt(rng.random())
    return pose


def rigid_fit(points: Array, onto: Array) -> Array:
    """The 4x4 that lays (N, 3) points on their partners with the least squares (Kabsch)."""
    centre, other = points.mean(axis=0), onto.mean(axis=0)
    left, _, right = np.linalg.svd((onto - other).T @ (points - centre))
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    T = np.eye(4)
    T[:3, :3] = left @ right
    T[:3, 3] = other - T[:3, :3] @ centre
    return T


def trajectory_error(estimated: Array, true: Array, aligned: bool = False) -> float:
    """The root mean square distance between two (N, 3) tracks of positions.

    With `aligned`, the rigid motion that best lays one track on the other is taken out first.
    """
    if aligned:
        estimated = moved(rigid_fit(estimated, true), estimated)
    return math.sqrt(np.square(estimated - true).sum(axis=1).mean())
