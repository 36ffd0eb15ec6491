"""The container of a saved index: a header, aligned arrays, and a JSON directory of them.

docs/maps.md describes the format. No byte is used before its checksum has been compared.
"""

from __future__ import annotations

import json
import math
import mmap
import os
import struct
import time
import weakref
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.errors import FormatError
from cga_registration.io.files import PathLike, contents, naming

MAGIC, SUFFIX = b"\x89CGAMAP\n", ".cga"
VERSION = 1
"""Of the container and of the points in it. A release reads every version up to its own."""

BLOCK = 1 << 22
"""Bytes under one checksum."""
ALIGNMENT = 64
"""Bytes. Arrays start at multiples of it, as the kernels' widest loads prefer."""
MOST_DIRECTORY = 1 << 26
"""Bytes. The directory of a terabyte of arrays takes a twentieth of it."""
MOST_MAPPED = 1 << 28
"""Bytes. The system maps up to 2 MB around each byte that is touched, so a search soon has many."""
TRIM_PERIOD = 0.002
"""Seconds between looks at how many are mapped."""
AGAIN = "copy it again, or make it anew with `cga-registration index`"

HEADER = struct.Struct("<8sIIQQ32s")  # magic, version, checksum, offset and size of the directory
TYPES = ("<f4", "<f8", "|u1", "|b1")


class Entry(NamedTuple):
    """Where an array lies."""

    dtype: str
    shape: list[int]
    offset: int
    crc32: list[int]
    """Of each BLOCK of its bytes, with the zeros that pad them to ALIGNMENT."""

    @property
    def size(self) -> int:
        """Bytes, with the padding."""
        size = math.prod(self.shape) * np.dtype(self.dtype).itemsize
        return size + -size % ALIGNMENT

    def view(self, buffer: Any, start: int = 0) -> NDArray[Any]:
        """The array, in a buffer that holds the file from `start` on."""
        return np.ndarray(self.shape, self.dtype, buffer, self.offset - start)


def is_index(path: PathLike) -> bool:
    """By its first bytes or, since those may be what is damaged, by its extension."""
    path = Path(path).expanduser()
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return path.suffix.lower() == SUFFIX or stream.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


class IndexFile:
    """An open index. It stays readable if its name is removed, or is given to a newer file."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        with naming(path):
            contents(path)  # names what is no file with data in it
            self._descriptor = os.open(Path(path).expanduser(), os.O_RDONLY)
            weakref.finalize(self, os.close, self._descriptor)
            self._state = self._current_state()
            self.size = self._state[0]
            self.checksum, self._end, text = self._read_header()
            """That of the directory, which holds all the others."""
            self._data = mmap.mmap(self._descriptor, 0, access=mmap.ACCESS_READ)
        with self.reading():
            self.directory: dict[str, Any] = dict(json.loads(text))
        self._sound: set[tuple[int, int, int]] = set()
        self._trimmed, self._mapped = 0.0, _mapped_bytes()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn whatever an odd directory or odd arrays raise into one line."""
        with naming(self.path):
            try:
                yield
            except FormatError:
                raise
            except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
                raise FormatError(f"its contents are damaged ({error!s:.80}); {AGAIN}") from error

    def entry(self, listed: Any) -> Entry:
        """An item of the directory, checked against the file's size. Call it while `reading`."""
        entry = Entry(*listed)
        numbers = [*entry.shape, entry.offset, *entry.crc32]
        if not (
            entry.dtype in TYPES
            and len(entry.shape) <= 2
            and all(type(number) is int and 0 <= number < 1 << 48 for number in numbers)
            and entry.offset % ALIGNMENT == 0
            and HEADER.size <= entry.offset <= self._end - entry.size
            and len(entry.crc32) == -(-entry.size // BLOCK)
        ):
            raise ValueError("an array lies outside the file")
        return entry

    def points(self) -> Entry:
        """The map's points, which every version holds. Call it while `reading`."""
        entry = self.entry(self.directory["points"])
        if entry.dtype not in ("<f4", "<f8") or entry.shape[1:] != [3]:
            raise ValueError("its points are no rows of three floats")
        return entry

    def arrays(self, entries: Sequence[Entry], threads: int = 0) -> list[NDArray[Any]]:
        """Read-only views, once their checksums agree. Call it while `reading`."""
        blocks = [
            (entry.offset + n * BLOCK, min(BLOCK, entry.size - n * BLOCK), expected)
            for entry in entries
            for n, expected in enumerate(entry.crc32)
        ]
        blocks = [block for block in blocks if block not in self._sound]
        self._check_state()
        if sum(size for _, size, _ in blocks) > BLOCK:
            with ThreadPoolExecutor(threads or min(os.cpu_count() or 1, 8)) as pool:
                list(pool.map(self._verify, blocks))
        else:
            list(map(self._verify, blocks))
        return [entry.view(self._data) for entry in entries]

    def trim(self) -> None:
        """Give back the mapped pages if the process has gained many. Those in use come back from
        the system's cache, and the others stop counting against the process."""
        if time.monotonic() - self._trimmed > TRIM_PERIOD:
            self._trimmed = time.monotonic()
            if _mapped_bytes() - self._mapped > MOST_MAPPED:
                self._data.madvise(mmap.MADV_DONTNEED)
                self._mapped = _mapped_bytes()

    def check_unchanged(self) -> None:
        """A mapped file that is written over would change under the kernels."""
        with naming(self.path):
            self._check_state()

    def _check_state(self) -> None:
        if self._current_state() != self._state:
            raise FormatError(
                "it was written over while in use; load it again, and replace it only with `mv`"
            )

    def _current_state(self) -> tuple[int, int]:
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns

    def _read_header(self) -> tuple[int, int, bytes]:
        header = os.pread(self._descriptor, HEADER.size, 0)
        if not MAGIC.startswith(header[: len(MAGIC)]):
            raise FormatError(
                "it does not start as an index does; `cga-registration index` makes one"
            )
        if len(header) < HEADER.size:
            raise FormatError(f"it is truncated within its header; {AGAIN}")
        _, version, checksum, offset, size, spare = HEADER.unpack(header)
        if version > VERSION:
            raise FormatError(
                f"it is in version {version} of the index format, which is newer than this "
                f"release's {VERSION}; update cga_registration, or index the map again"
            )
        if offset + size > self.size:
            raise FormatError(
                f"it is truncated: it has {self.size:,} of {offset + size:,} bytes; {AGAIN}"
            )
        sound = version and offset + size == self.size and size <= MOST_DIRECTORY and not any(spare)
        if not sound or zlib.crc32(text := os.pread(self._descriptor, size, offset)) != checksum:
            raise FormatError(f"its header or its directory is damaged; {AGAIN}")
        return checksum, offset, text

    def _verify(self, block: tuple[int, int, int]) -> None:
        start, size, expected = block
        checksum = zlib.crc32(*kernels.fold_crc32(memoryview(self._data)[start : start + size]))
        slack = start % mmap.PAGESIZE
        self._data.madvise(mmap.MADV_DONTNEED, start - slack, size + slack)
        if checksum != expected:
            raise FormatError(f"it is damaged in the {size:,} bytes from {start:,} on; {AGAIN}")
        self._sound.add(block)


def _mapped_bytes() -> int:
    """Of all files, in this process. 0 where the system does not tell."""
    try:
        with open("/proc/self/statm", "rb", buffering=0) as figures:
            return int(figures.read(200).split()[2]) * mmap.PAGESIZE
    except OSError:
        return 0
