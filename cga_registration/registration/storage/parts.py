"""What a pyramid holds, as arrays and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.registration.search.regions import RegionIndex

RECIPE = 1
"""Raise it when a stored part changes its layout or its meaning, or is computed another way. An
index of another recipe is then prepared anew from its points. New kinds of part need no rise."""

_CLASSES: dict[str, Any] = {
    "surface": kernels.Surface,
    "bricks": kernels.Bricks,
    "regions": RegionIndex,
}
FORMS = ("array", "voxels", *_CLASSES)


def taken_apart(part: Any) -> tuple[str, Sequence[NDArray[Any]]] | None:
    """Its form and its arrays, or None for a part that is not stored."""
    if isinstance(part, np.ndarray):
        return "array", [part]
    if isinstance(part, tuple):
        return "voxels", part
    forms = [form for form, kind in _CLASSES.items() if isinstance(part, kind)]
    return (forms[0], part.arrays()) if forms else None


def put_together(form: str, arrays: Sequence[NDArray[Any]]) -> Any:
    """The reverse, with no copy of any size. Arrays that do not fit raise ValueError."""
    if form == "array":
        (array,) = arrays
        return array.copy()
    if form == "voxels":
        points, weights = arrays
        if points.shape[1:] != (3,) or weights.shape not in ((0,), (len(points),)):
            raise ValueError("the voxels and their weights do not fit together")
        return points, weights
    return _CLASSES[form].restore(tuple(arrays))
