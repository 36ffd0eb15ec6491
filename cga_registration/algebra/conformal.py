"""The conformal map, and the objects of Euclidean space as multivectors. Inputs are (..., 3)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.algebra.multivector import Multivector
from cga_registration.arrays import Array

EUCLIDEAN = [1, 2, 4]
"""The components of e1, e2 and e3."""
ORIGIN = Multivector.from_components([8, 16], [-0.5, 0.5])
INFINITY = Multivector.from_components([8, 16], [1.0, 1.0])
"""e_o and e_inf: null vectors whose inner product is -1."""


def vectors(xyz: ArrayLike) -> Multivector:
    """Plain Euclidean vectors."""
    return Multivector.from_components(EUCLIDEAN, xyz)


def points(xyz: ArrayLike) -> Multivector:
    """c(x) = e_o + x + |x|² e_inf / 2."""
    return ORIGIN + vectors(xyz) + np.square(np.asarray(xyz, float)).sum(axis=-1) / 2 * INFINITY


def centres(spheres: Multivector) -> Array:
    """The (..., 3) centres of spheres or points: the reverse of the conformal map."""
    return spheres.values[..., EUCLIDEAN] / -(spheres | INFINITY).scalar[..., None]


def spheres(centre: ArrayLike, radius: ArrayLike) -> Multivector:
    """Vectors s, with c(x) · s = 0 for x on the sphere."""
    return points(centre) - np.square(np.asarray(radius, float)) / 2 * INFINITY


def planes(normal: ArrayLike, offset: ArrayLike) -> Multivector:
    """Vectors for the planes x · normal = offset."""
    return vectors(normal) + INFINITY * offset


def point_pairs(first: ArrayLike, second: ArrayLike) -> Multivector:
    """Bivectors."""
    return points(first) ^ points(second)


def circles(first: ArrayLike, second: ArrayLike, third: ArrayLike) -> Multivector:
    """Trivectors for the circles through three points."""
    return point_pairs(first, second) ^ points(third)


def lines(first: ArrayLike, second: ArrayLike) -> Multivector:
    """Trivectors for the lines through two points, which square to their squared distance."""
    return point_pairs(first, second) ^ INFINITY
