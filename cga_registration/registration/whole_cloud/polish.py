"""Refines the pose between two noisy clouds of one surface by matching their higher moments.

It needs no correspondences, which is why it helps where noise makes ICP do harm.
"""

from __future__ import annotations

import itertools
from functools import cache

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.poses import about, turns_about
from cga_registration.registration.surfaces.moments import Summary

DEGREE = 5
"""Means of all monomials up to this degree are matched."""
STEPS = 5
CONVERGED = 3e-4
"""Radians or cloud sizes. After a smaller step, the next would be below its square."""
DIVERGED = 2.0
"""A larger step means that the clouds do not share their moments. The pose is left as it was."""
INFLATION = 2.0
"""On the variance, which is itself estimated from few residuals. Calibrated in simulation."""


def polish(
    source: Points, target: Points, T: Array, theirs: Summary, threads: int
) -> tuple[Array, Array]:
    """Gauss-Newton from `T`. Returns the pose and its covariance, as a Result holds them."""
    scale = np.eye(3) / theirs.size
    wide = _means(target, theirs.centroid, scale, 2 * DEGREE - 2, threads)
    powers, gradients, motions = _tables(DEGREE)
    wanted = wide[tuple(powers.T)]
    # Noise on the points disturbs the means with the covariance mean(∇f ∇fᵀ).
    noise = sum(np.outer(k, k) * wide[tuple((low[:, None] + low).T)] for k, low in gradients)
    ridge = np.diag(1e-9 * (np.diag(noise) + 1))  # flat clouds make it singular
    white = np.linalg.inv(np.linalg.cholesky((noise + ridge)[1:, 1:]))
    jacobian = white @ (motions @ wanted).T[1:]
    spread = np.linalg.inv(jacobian.T @ jacobian + 1e-12 * np.eye(len(motions)))
    R, pivot = T[:3, :3], (theirs.centroid - T[:3, 3]) @ T[:3, :3]
    for _ in range(STEPS):
        means = _means(source, pivot, scale @ R, DEGREE, threads)[tuple(powers.T)]
        residual = white @ (wanted - means)[1:]
        step = spread @ jacobian.T @ residual
        if not np.abs(step[:6]).max() < DIVERGED:
            return T, np.diag([theirs.size**2] * 3 + [1.0] * 3)
        angle = np.linalg.norm(step[3:6])
        turn = turns_about(np.zeros(3), step[None, 3:6] / (angle or 1.0), np.array([angle]))
        R = turn[0, :3, :3] @ R
        pivot = pivot - theirs.size * step[:3] @ R
        if np.abs(step[:6]).max() < CONVERGED:
            break
    left = residual - jacobian @ step
    variance = INFLATION * (left @ left) / (len(left) - len(step)) + 1e-18
    units = np.array([theirs.size] * 3 + [1.0] * 3)
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = R, theirs.centroid - R @ pivot
    return pose, about(variance * spread[:6, :6] * np.outer(units, units), -R @ pivot)


def _means(points: Points, origin: Array, matrix: Array, degree: int, threads: int) -> Array:
    """A cube whose entry (a, b, c) is the mean of x^a y^b z^c."""
    sums = kernels.monomial_sums(points, origin, matrix, degree, threads)
    cube = np.zeros((degree + 1,) * 3)
    cube[np.indices(cube.shape).sum(axis=0) <= degree] = sums / sums[0]
    return cube


@cache
def _tables(degree: int) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]], Array]:
    """The monomials' powers; their derivatives along each axis, as factors and powers; and how
    their means change with three shifts, three turns, and more noise on one cloud."""
    listed = [p for p in itertools.product(range(degree + 1), repeat=3) if sum(p) <= degree]
    powers, rows = np.array(listed), {p: row for row, p in enumerate(listed)}
    steps = np.eye(3, dtype=int)
    gradients = [(powers[:, k], (powers - steps[k]) * (powers[:, k, None] > 0)) for k in range(3)]
    derive = np.zeros((3, len(listed), len(listed)))
    for k, (factors, lowered) in enumerate(gradients):
        derive[k, range(len(listed)), [rows[tuple(p)] for p in lowered]] = factors
    times = (derive > 0).transpose(0, 2, 1)  # multiplying by a coordinate undoes deriving by it
    turns = [derive[j] @ times[i] - derive[i] @ times[j] for i, j in ((1, 2), (2, 0), (0, 1))]
    return powers, gradients, np.array([*derive, *turns, (derive @ derive).sum(axis=0)])
