"""The directions that might be vertical, in a target and in a source."""

from __future__ import annotations

import itertools
import math

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.surfaces.directions import main_normals, yaw_axis
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.pair import Pair

NEAR = math.cos(math.radians(7))
"""A given vertical may be this far off that of a level floor."""


def map_axis(target: Target) -> Array:
    """The axis of the correlative search in a map: its vertical if it is tilted."""
    return yaw_axis(target.pyramid) if target.vertical[2] == 1 else target.vertical


def source_verticals(pair: Pair, up: Array | None) -> list[Array]:
    """Likeliest first: the normals of the main planes, and the line in which two of them meet."""
    found = main_normals(pair.source.surface(pair.level), 3)
    normals = [normal.astype(np.float64) for normal in found if normal.any()]
    edges = [np.cross(a, b) for a, b in itertools.combinations(normals, 2)]
    axes = list(normals)
    for edge in (edge / np.linalg.norm(edge) for edge in edges if edge @ edge > 0.25):
        if np.abs(np.array(axes) @ edge).max() < NEAR:
            axes.append(edge)
    signed = [sign * axis for axis in axes for sign in (1, -1)]
    if up is not None:
        return [up, *[axis for axis in signed if axis @ up > NEAR][:1]]
    return sorted(signed, key=lambda axis: axis[2] < NEAR)
