"""Patches: (N, 7) rows of a point, a unit normal or zero, and a thickness in voxels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Floats


def has_normal(patches: Floats) -> NDArray[np.bool_]:
    """Mark the (N, 7) patches whose neighbours gave them a plane."""
    return (patches[:, 3] != 0) | (patches[:, 4] != 0) | (patches[:, 5] != 0)
