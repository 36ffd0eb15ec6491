"""Checks on what callers hand in."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cga_registration.arrays import Array, Points
from cga_registration.config import Config
from cga_registration.errors import CloudError, ConfigError

RIGID_TOLERANCE = 1e-2
"""How far a given rotation may be from orthonormal: it may have been typed to three decimals."""


def checked_cloud(points: ArrayLike, name: str, config: Config) -> Points:
    """Return (N, 3) native floats, without copying those that already are."""
    cloud = numbers_of(points, f"the {name} cloud")
    if cloud.ndim != 2 or cloud.shape[1] != 3:
        raise CloudError(f"the {name} cloud must have shape (N, 3), not {cloud.shape}")
    if len(cloud) > config.max_cloud_points:
        raise CloudError(
            f"the {name} cloud has {len(cloud):,} points, more than max_cloud_points "
            f"({config.max_cloud_points:,})"
        )
    return cloud if cloud.dtype in (np.float32, np.float64) else cloud.astype(np.float64)


def checked_config(config: object, default: Config) -> Config:
    """Return `config`, or `default` for None."""
    if config is None:
        return default
    if not isinstance(config, Config):
        raise ConfigError(f"config must be a Config, not {type(config).__name__}")
    return config


def checked_pose(pose: ArrayLike, name: str) -> Array:
    """Return the exactly rigid 4x4 that `pose` stands for."""
    T = numbers_of(pose, name).astype(np.float64)
    if T.shape != (4, 4):
        raise CloudError(f"{name} must be a 4x4 matrix, not of shape {T.shape}")
    if not np.isfinite(T).all():
        raise CloudError(f"{name} holds a value that is not finite")
    left, scales, right = np.linalg.svd(T[:3, :3])
    flaws = np.abs([*(scales - 1), *(T[3] - (0, 0, 0, 1))])
    if flaws.max() > RIGID_TOLERANCE or np.linalg.det(T[:3, :3]) < 0:
        raise CloudError(f"{name} must be rigid: a rotation, a translation and the row 0 0 0 1")
    T[:3, :3], T[3] = left @ right, (0, 0, 0, 1)
    return T


def checked_up(up: ArrayLike | None) -> Array | None:
    """Return the unit vector along `up`, or None for None."""
    if up is None:
        return None
    vector = numbers_of(up, "up").astype(np.float64)
    if vector.shape != (3,):
        raise CloudError(f"up must be three numbers, not of shape {vector.shape}")
    if not np.isfinite(vector).all() or not vector.any():
        raise CloudError(f"up must be a finite direction that is not zero, not {vector.tolist()}")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def checked_covariance(covariance: ArrayLike | None) -> Array | None:
    """Return a symmetric 6x6. None stands for None and for all zeros, which is ROS's unknown."""
    if covariance is None:
        return None
    C = numbers_of(covariance, "the covariance").astype(np.float64)
    if C.shape not in ((6, 6), (36,)):
        raise CloudError(f"the covariance must be a 6x6 matrix, not of shape {C.shape}")
    if not np.isfinite(C).all():
        raise CloudError("the covariance holds a value that is not finite")
    C = (C.reshape(6, 6) + C.reshape(6, 6).T) / 2
    if np.linalg.eigvalsh(C)[0] < -1e-6 * np.abs(C).max():
        raise CloudError("the covariance gives some direction a negative variance")
    return C if C.any() else None


def checked_times(times: ArrayLike, count: int) -> NDArray[Any]:
    """Return one time for each of `count` points."""
    seconds = numbers_of(times, "times")
    if seconds.shape != (count,):
        raise CloudError(f"times must have one value per point, ({count},), not {seconds.shape}")
    return seconds


def usable(points: Points, min_range: float = 0.0, max_range: float = 0.0) -> NDArray[np.bool_]:
    """Mark the points that are finite, not (0, 0, 0), and in range. A max_range of 0 is none."""
    with np.errstate(invalid="ignore", over="ignore"):
        squared = np.einsum("ij,ij->i", points, points, dtype=np.float64)
    return (squared > 0) & (squared >= min_range**2) & (squared <= (max_range or 1e150) ** 2)


def numbers_of(values: ArrayLike, name: str) -> NDArray[Any]:
    """Return an array of real numbers."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise CloudError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "fiu":
        raise CloudError(f"{name} must hold real numbers, not {array.dtype}")
    return array
