"""Cubic cells as integers, in an order that keeps each column of cells together."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array

Keys = NDArray[np.int64]

_BITS = 21
"""Of each axis. Cells two million apart share a key, which no map spans."""


def cell_keys(points: Array, size: float) -> Keys:
    """For (N, 3) points. The cell above has the next key."""
    x, y, z = (np.floor(points / size).astype(np.int64) + (1 << _BITS - 1)).T % (1 << _BITS)
    return x << 2 * _BITS | y << _BITS | z


def one_per_cell(points: Array, size: float) -> Keys:
    """The index of the first point in each cell."""
    return np.unique(cell_keys(points, size), return_index=True)[1]
