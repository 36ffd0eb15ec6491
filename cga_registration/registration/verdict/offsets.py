"""Where one pose lies from another."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.registration.verdict.pair import Pair

STOREY, PLUMB = 6.0, 4.0
"""Voxels. Storeys are farther apart than the first, and their plans agree within the second."""


def are_stacked(pair: Pair, best: Array, others: Array, vertical: Array) -> Mask:
    """Whether each local pose is the best one again, on another storey."""
    poses = others.copy()
    heights = (poses - best)[:, :3] @ [*pair.centre, 1] @ vertical
    poses[:, :3, 3] -= np.outer(heights, vertical)
    return (np.abs(heights) > STOREY * pair.voxel) & (pair.apart(best[None], poses)[0] < PLUMB)


def offset(pair: Pair, best: Array, rival: Array) -> str:
    """Where one local pose lies from another, in words."""
    cosine = (np.vdot(best[:3, :3], rival[:3, :3]) - 1) / 2
    at = -pair.source.origin if pair.beams.is_view else pair.centre
    shift = (rival - best)[:3] @ [*at, 1]
    distance, angle = np.linalg.norm(shift), math.degrees(math.acos(min(max(cosine, -1), 1)))
    if abs(shift[2]) > 0.9 * distance > pair.voxel:
        way = "higher" if shift[2] > 0 else "lower"
    else:
        way = "away, by ({:.3g}, {:.3g}, {:.3g}),".format(*_rounded(shift, pair.voxel))
    return f"{distance:.3g} {way} and turned by {angle:.0f}°"


def _rounded(shift: Array, voxel: float) -> Array:
    return shift.round(math.ceil(-math.log10(voxel))) + 0.0
