"""Rows of numbers in the order of their stamps."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from cga_registration.arrays import Array


class Series:
    """Rows that start with a stamp in seconds. It takes them in any order, one at a time."""

    def __init__(self, rows: Array) -> None:
        self._buffer = rows[np.argsort(rows[:, 0], kind="stable")].astype(float, order="F")
        self._end = len(rows)

    @property
    def rows(self) -> Array:
        """A view, which the next `add` may change."""
        return self._buffer[: self._end]

    @property
    def stamps(self) -> Array:
        """The first column."""
        return self._buffer[: self._end, 0]

    @property
    def newest(self) -> float:
        """The last stamp, or minus infinity."""
        return float(self._buffer[self._end - 1, 0]) if self._end else -math.inf

    def add(self, row: Sequence[float], history: float = math.inf) -> None:
        """Keep at least `history` seconds. A row from before those means that time has restarted.

        The first row for a stamp stays.
        """
        stamp = row[0]
        if stamp < self.newest - history:
            self.clear()
        if self._end == len(self._buffer):
            self._make_room(stamp - history)
        place = self._end
        if stamp <= self.newest:
            place = int(np.searchsorted(self.stamps, stamp))
            if self._buffer[place, 0] == stamp:
                return
            self._buffer[place + 1 : self._end + 1] = self._buffer[place : self._end].copy()
        self._buffer[place] = row
        self._end += 1

    def between(self, start: float, end: float) -> Array:
        """The rows with stamps from `start` to `end`."""
        stamps = self.stamps
        return self.rows[np.searchsorted(stamps, start) : np.searchsorted(stamps, end, "right")]

    def clear(self) -> None:
        """Drop every row."""
        self._end = 0

    def _make_room(self, oldest: float) -> None:
        kept = self.between(oldest, math.inf)
        self._buffer = np.empty((2 * len(kept) + 8, kept.shape[1]), order="F")
        self._buffer[: len(kept)] = kept
        self._end = len(kept)
