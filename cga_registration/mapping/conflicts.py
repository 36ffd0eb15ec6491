"""Whether two submaps can both be where they are put: neither may see through the other's walls."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array
from cga_registration.mapping.range_image import RangeImage
from cga_registration.mapping.submaps import Submaps, placed
from cga_registration.poses import inverse

MARGIN = 1.0
"""Voxels by which all beams around a place must end behind it."""
KEY_SCANS, SURFELS = 3, 3000
"""Scans of one submap, and surfels of the other, by which a conflict is measured."""
LEAST_SEEN = 40
"""The fewest observations of planes of one direction that can show a conflict."""
CONFLICT = 0.3
"""If a scan sees through more of the planes of some direction, the two are not of one place."""


def conflict(submaps: Submaps, first: int, second: int, T_first_second: Array) -> float:
    """The greatest share of one submap's planes of one direction that the other sees through."""
    return max(
        _seen_through(submaps, first, second, T_first_second),
        _seen_through(submaps, second, first, inverse(T_first_second)),
    )


def _seen_through(submaps: Submaps, viewer: int, seen: int, T_viewer_seen: Array) -> float:
    submap, planes = submaps[viewer], submaps.planes(seen, SURFELS)
    margin = MARGIN * max(submap.voxel, submaps[seen].voxel)
    through, visible = np.zeros((2, len(planes)))
    for row in submap.key_scans(KEY_SCANS):
        image = RangeImage(submaps.spool.get(submap.scans[row]))
        behind = image.look(placed(inverse(submap.poses[row]) @ T_viewer_seen, planes[:, :3]))[0]
        through += behind > margin
        visible += np.abs(behind) <= margin
    # A submap that has slid along its floor and its long walls conflicts only at the others.
    normals, visible = planes[:, 3:6], visible + through
    axes = np.linalg.eigh((normals.T * visible) @ normals)[1]
    facing = np.abs(normals @ axes) > math.sqrt(0.5)
    return float((through @ facing / np.maximum(visible @ facing, LEAST_SEEN / CONFLICT)).max())
