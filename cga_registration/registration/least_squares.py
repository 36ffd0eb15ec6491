"""Least-squares motors for matched points."""

import numpy as np

from cga_registration.arrays import Array


def motors_from_points(source: Array, target: Array, weights: Array) -> Array:
    """(K, 4, 4) poses from (K, n, 3) matched points with (K, n) weights."""
    shares = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    a, b = (source * shares).sum(axis=1), (target * shares).sum(axis=1)
    left, _, right = np.linalg.svd(((target - b[:, None]) * shares).transpose(0, 2, 1) @ source)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    poses = np.tile(np.eye(4), (len(source), 1, 1))
    poses[:, :3, :3] = left @ right
    poses[:, :3, 3] = b - np.einsum("kij,kj->ki", left @ right, a)
    return poses
