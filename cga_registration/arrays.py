"""Array types shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
"""Float64 values. Docstrings state the shape."""

Points = NDArray[Any]
"""(N, 3) float32 or float64 coordinates, possibly a strided view into a message."""

Mask = NDArray[np.bool_]
"""Marks some rows."""

Floats = NDArray[np.float32]
"""Float32 values, as the kernels keep them. Coordinates are then relative to a nearby origin."""
