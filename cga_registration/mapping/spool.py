"""Clouds that wait on the disk, so that memory does not grow with a recording's length."""

from __future__ import annotations

from typing import BinaryIO, NamedTuple

import numpy as np

from cga_registration.arrays import Floats, Points
from cga_registration.io.files import PathLike, naming

FARTHEST = 300.0
"""Metres. Points beyond are dropped, so that 16 bits resolve a centimetre or less."""
_STEPS = np.iinfo(np.int16).max


class Stored(NamedTuple):
    """Where a cloud lies in a spool."""

    offset: int
    size: int
    step: float


class Spool:
    """Appends clouds to a temporary file, at 6 bytes a point."""

    def __init__(self, file: BinaryIO, folder: PathLike) -> None:
        """`file` is unbuffered, and lies in `folder`."""
        self._file, self._folder, self._end = file, folder, 0

    def add(self, points: Points) -> Stored:
        """Keep the measured points of a cloud around its origin."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.einsum("ij,ij->i", points, points)
        kept = (squares > 0) & (squares < FARTHEST**2)
        step = float(np.sqrt(squares.max(where=kept, initial=1.0))) / _STEPS
        values = np.rint(points.compress(kept, axis=0) / step).astype(np.int16)
        stored = Stored(self._end, len(values), step)
        with naming(self._folder, "write the scans to a temporary file in"):
            self._file.seek(self._end)
            rest = memoryview(values.tobytes())
            while rest:
                rest = rest[self._file.write(rest) :]
        self._end += values.nbytes
        return stored

    def get(self, stored: Stored) -> Floats:
        """(N, 3) points."""
        self._file.seek(stored.offset)
        values = np.frombuffer(self._file.read(6 * stored.size), np.int16)
        return values.reshape(-1, 3) * np.float32(stored.step)
