"""The directions that a surface faces most: its ground and its main walls."""

from __future__ import annotations

import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.poses import Z
from cga_registration.registration.surfaces.pyramid import Pyramid

SAME_WAY = 0.95
"""Normals with this cosine face the same way, which allows slopes of 18°."""
SAME = math.cos(math.radians(2))
"""Verticals this near each other find the same poses."""
NARROWER = (0.99, 0.998)
"""Cosines of the cones that then pin the direction down."""


def main_normals(surface: kernels.Surface, most: int) -> list[Floats]:
    """From 1 to `most` directions that many surfels face, the commonest first."""
    normals = surface.surfels(1000)[:, 3:6]
    found: list[Floats] = []
    while len(found) < most and len(normals):
        cosines = normals[:: len(normals) // 64 + 1] @ np.ascontiguousarray(normals.T)
        row = cosines[np.count_nonzero(np.abs(cosines) > SAME_WAY, axis=1).argmax()]
        found.append(_mode(normals, row))
        normals = normals[np.abs(row) < 0.7]
    return found


def _mode(normals: Floats, cosines: Floats) -> Floats:
    """The mean normal within ever narrower cones, which sheds kerbs and the feet of walls."""
    mean = np.zeros(3, np.float32)
    for least in (SAME_WAY, *NARROWER):
        total = (np.sign(cosines) * (np.abs(cosines) > least)) @ normals
        if total.any():
            mean = total / np.linalg.norm(total)
        cosines = normals @ mean
    return mean


def yaw_axis(target: Pyramid) -> Array:
    """The axis of the correlative search if no vertical is known: +z if the target has level
    ground, and otherwise the direction that it faces most."""

    def find() -> Array:
        surface = target.surface(max(target.base, 0) + 1)
        first = main_normals(surface, 1)[0].astype(np.float64)
        if abs(first[2]) > SAME or not first.any():
            return Z
        return Z if any(abs(normal[2]) > SAME for normal in main_normals(surface, 3)) else first

    return target.part("vertical", 0, find)
