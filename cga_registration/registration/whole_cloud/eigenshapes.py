"""A cloud's eigenspheres and eigencircles, as shapes that can be drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.algebra.points import FIRST, SECOND
from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.inputs import checked_cloud
from cga_registration.registration.surfaces.moments import summarise

FLATTEST = 1e-6
"""A primitive with less weight than this is a plane or a line, and has no centre to report."""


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
