"""What readers refuse before they allocate, and the precision that writers keep."""

from __future__ import annotations

from typing import Any

import numpy as np

from cga_registration.arrays import Points
from cga_registration.config import Config
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents

MAX_POINTS = Config.max_cloud_points

MAX_HEADER = 1 << 20
"""Bytes in a header or in one line of text. Real ones are a thousand times shorter."""

FLOAT32_REACH = 8192.0
"""Distance from the origin up to which float32 resolves half a millimetre, in metres."""


def check_count(count: int, max_points: int) -> None:
    """Refuse a cloud that is larger than the user allows."""
    if count > max_points:
        raise FormatError(
            f"it has at least {count:,} points; max_cloud_points allows {max_points:,}"
        )


def check_size(promised: int, held: int, what: str) -> None:
    """Refuse a header that promises more bytes than the file holds."""
    if promised > held:
        raise FormatError(
            f"it is truncated or its header is wrong: {what} need {promised:,} bytes, "
            f"but only {max(held, 0):,} remain"
        )


def check_padding(data: Contents, end: int) -> None:
    """Refuse data after the declared end, where writers leave only zeros or a line end."""
    if data[end : end + MAX_HEADER].strip(b"\0\r\n "):
        raise FormatError(
            f"it holds {len(data) - end:,} bytes more than its header declares, so the header "
            "is wrong or the file was copied as text"
        )


def storage_type(points: Points) -> type[np.floating[Any]]:
    """float32, which every tool reads, unless it would coarsen the points as it does UTM ones."""
    if points.dtype == np.float32:
        return np.float32
    far = (points > FLOAT32_REACH) | (points < -FLOAT32_REACH)
    return np.float64 if np.isfinite(points[far]).any() else np.float32
