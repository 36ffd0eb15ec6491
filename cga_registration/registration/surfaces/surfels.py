"""Surfels: (N, 7) rows of a point, a unit normal or zero, and a thickness in voxels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Floats


def has_normal(surfels: Floats) -> NDArray[np.bool_]:
    """Mark the (N, 7) surfels whose neighbours gave them a plane."""
    return (surfels[:, 3] != 0) | (surfels[:, 4] != 0) | (surfels[:, 5] != 0)
