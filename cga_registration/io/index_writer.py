"""Writes the container that `index_file` reads."""

from __future__ import annotations

import json
import mmap
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cga_registration.io.index_file import ALIGNMENT, BLOCK, HEADER, MAGIC, TYPES, VERSION, Entry


class IndexWriter:
    """Appends arrays to a new file, and ends it with their directory."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._mappings: list[mmap.mmap] = []
        stream.write(bytes(HEADER.size))

    def add(self, array: NDArray[Any]) -> Entry:
        """Write an array."""
        return self.add_parts([array], array.dtype, array.shape)

    def add_parts(self, parts: Iterable[NDArray[Any]], dtype: Any, shape: Sequence[int]) -> Entry:
        """Write an array that comes a few rows at a time."""
        entry = Entry(np.dtype(dtype).newbyteorder("<").str, list(shape), self._stream.tell(), [])
        for part in parts:
            self._write(entry, np.ascontiguousarray(part, entry.dtype).reshape(-1).view("u1").data)
        self._write(entry, memoryview(bytes(-self._stream.tell() % ALIGNMENT)))
        assert entry.dtype in TYPES and self._stream.tell() == entry.offset + entry.size
        return entry

    def mapped(self, entries: Sequence[Entry]) -> list[NDArray[Any]]:
        """Arrays that have just been written, so that their copies in memory can go."""
        self._stream.flush()
        start = (entries[0].offset - 1) // mmap.ALLOCATIONGRANULARITY * mmap.ALLOCATIONGRANULARITY
        size, descriptor = self._stream.tell() - start, self._stream.fileno()
        self._mappings.append(mmap.mmap(descriptor, size, access=mmap.ACCESS_READ, offset=start))
        return [entry.view(self._mappings[-1], start) for entry in entries]

    def release(self) -> None:
        """Give back the pages of the mapped arrays. They are read again if they are needed."""
        for mapping in self._mappings:
            mapping.madvise(mmap.MADV_DONTNEED)

    def finish(self, directory: dict[str, Any]) -> None:
        """Write the directory, in which each Entry becomes a list, and then the header."""
        text, offset = json.dumps(directory, allow_nan=False).encode(), self._stream.tell()
        self._stream.write(text)
        self._stream.seek(0)
        self._stream.write(HEADER.pack(MAGIC, VERSION, zlib.crc32(text), offset, len(text), b""))

    def _write(self, entry: Entry, data: memoryview) -> None:
        while len(data):
            filled = (self._stream.tell() - entry.offset) % BLOCK
            piece, data = data[: BLOCK - filled], data[BLOCK - filled :]
            entry.crc32.append(zlib.crc32(piece, entry.crc32.pop() if filled else 0))
            self._stream.write(piece)
