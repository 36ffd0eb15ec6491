"""The paper's Algorithm 1 for point clouds, its PCA baseline, and its primitives."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.algebra.points import FIRST, SECOND, motors_from_spheres
from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.inputs import checked_cloud
from cga_registration.registration.moments import Summary, summarise

NEAR_EQUAL = 0.15
"""Noise may swap two eigenvalues that differ by less than this share."""
FLATTEST = 1e-6
"""A primitive with less weight than this is a plane or a line, and has no centre to report."""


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


@dataclass(frozen=True)
class Primitive:
    """An eigensphere or an eigencircle, in the cloud's frame and unit."""

    centre: Array
    radius: float
    axis: Array | None
    """The unit normal of a circle's plane. None for a sphere."""
    imaginary: bool
    """Whether the squared radius is negative."""


def primitives(points: ArrayLike) -> list[Primitive]:
    """The up to five eigenspheres of (N, 3) points, then their up to ten eigencircles."""
    summary = summarise(checked_cloud(points, "given", Config()))
    spheres, squares = summary.spectrum[1], np.array([-1.0, 1, 1, 1, 1])
    found = [
        Primitive(p[1:4] / p[0], 1 / p[0], None, bool(square < 0))
        for p, square in zip(spheres, squares, strict=True)
        if p[0] > FLATTEST
    ]
    for i, j in zip(FIRST, SECOND, strict=True):
        p, q = spheres[i], spheres[j]
        axis = p[0] * q[1:4] - q[0] * p[1:4]
        if (weight := float(np.linalg.norm(axis))) > FLATTEST:
            # Of the spheres through the circle, the smallest has its centre and its radius.
            smallest = squares[i] * p[0] * p + squares[j] * q[0] * q
            imaginary = bool(squares[i] * squares[j] < 0)
            found.append(
                Primitive(smallest[1:4] / smallest[0], 1 / weight, axis / weight, imaginary)
            )
    return [
        replace(
            p, centre=p.centre * summary.size + summary.centroid, radius=p.radius * summary.size
        )
        for p in found
    ]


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
    # If a sign must go, it is that of the row on which the reference had the least hold.
    hold = np.abs(rows[:, 0]) if fixed else np.arange(1.0, count + 1)
    signs = signs[np.argsort((signs < 0) @ hold, kind="stable")]
    variants = (rows[np.array(orders)][:, None] * signs[None, :, :, None]).reshape(-1, count, count)
    return variants[(np.linalg.det(variants) > 0) == (np.linalg.det(like) > 0)]


def _uncentred(poses: Array, source: Summary, target: Summary) -> Array:
    poses[:, :3, 3] *= (source.size + target.size) / 2
    poses[:, :3, 3] += target.centroid - poses[:, :3, :3] @ source.centroid
    return poses
