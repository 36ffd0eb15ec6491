"""Says in words where one pose lies from another."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.verdict.pair import Pair


def offset(pair: Pair, best: Array, rival: Array) -> str:
    """Where one local pose lies from another, in words."""
    cosine = (np.vdot(best[:3, :3], rival[:3, :3]) - 1) / 2
    at = -pair.source.origin if pair.beams.is_view else pair.centre
    shift = (rival - best)[:3] @ [*at, 1]
    distance, angle = np.linalg.norm(shift), math.degrees(math.acos(min(max(cosine, -1), 1)))
    rise = shift @ pair.vertical if pair.in_map else shift[2]
    if abs(rise) > 0.9 * distance > pair.voxel:
        way = "higher" if rise > 0 else "lower"
    else:
        way = "away, by ({:.3g}, {:.3g}, {:.3g}),".format(*_rounded(shift, pair.voxel))
    return f"{distance:.3g} {way} and turned by {angle:.0f}°"


def _rounded(shift: Array, voxel: float) -> Array:
    return shift.round(math.ceil(-math.log10(voxel))) + 0.0
