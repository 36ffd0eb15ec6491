"""The paper's Algorithm 1 for point clouds, and its PCA baseline."""

from __future__ import annotations

import itertools

import numpy as np

from cga_registration.algebra.points import motors_from_spheres
from cga_registration.arrays import Array
from cga_registration.registration.surfaces.moments import Summary

NEAR_EQUAL = 0.15
"""Noise may swap two eigenvalues that differ by less than this share."""


def cga_poses(source: Summary, target: Summary) -> Array:
    """(K, 4, 4) `T_target_source`: Algorithm 1's answer, then those of other signs and orders."""
    (values, ours), (_, theirs) = source.spectrum, target.spectrum
    variants = _variants(ours, values, fixed=1, like=theirs)
    return _uncentred(motors_from_spheres(variants, theirs[None]), source, target)


def vga_poses(source: Summary, target: Summary) -> Array:
    """The same from the centroids and the principal axes, signed by the clouds' skew."""
    (values, ours), (_, theirs) = _principal_axes(source), _principal_axes(target)
    variants = _variants(ours, values, fixed=0, like=theirs)
    poses = np.tile(np.eye(4), (len(variants), 1, 1))
    poses[:, :3, :3] = theirs.T @ variants
    return _uncentred(poses, source, target)


def spectral_gap(source: Summary, target: Summary) -> float:
    """The largest difference between the two clouds' root eigenvalues, as a share of their size."""
    ours, theirs = (np.sqrt(np.abs(cloud.spectrum[0])) * cloud.size for cloud in (source, target))
    return float(np.abs(ours - theirs).max() / min(source.size, target.size))


def _principal_axes(cloud: Summary) -> tuple[Array, Array]:
    values, axes = np.linalg.eigh(cloud.moments[1:4, 1:4])
    return values, (axes * np.where(cloud.moments[4, 1:4] @ axes < 0, -1, 1)).T


def _variants(rows: Array, values: Array, fixed: int, like: Array) -> Array:
    """`rows` with signs flipped and near-equal neighbours swapped, as a motor could turn into
    `like`: with its handedness. The first `fixed` rows stay, and the least changed come first.
    """
    count = len(rows)
    orders = [list(range(count))]
    for k in range(fixed, count - 1):
        if values[k + 1] - values[k] < NEAR_EQUAL * values[k + 1]:
            orders.append([*range(k), k + 1, k, *range(k + 2, count)])
    signs = np.array(list(itertools.product(*[[1]] * fixed, *[[1, -1]] * (count - fixed))))
    # If a sign must go, it is that of the row that the reference fixes least firmly.
    hold = np.abs(rows[:, 0]) if fixed else np.arange(1.0, count + 1)
    signs = signs[np.argsort((signs < 0) @ hold, kind="stable")]
    variants = (rows[np.array(orders)][:, None] * signs[None, :, :, None]).reshape(-1, count, count)
    return variants[(np.linalg.det(variants) > 0) == (np.linalg.det(like) > 0)]


def _uncentred(poses: Array, source: Summary, target: Summary) -> Array:
    poses[:, :3, 3] *= (source.size + target.size) / 2
    poses[:, :3, 3] += target.centroid - poses[:, :3, :3] @ source.centroid
    return poses
