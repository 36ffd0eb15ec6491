"""Decompression block by block, so that a cut stream still gives its start."""

from __future__ import annotations

import bz2
import io
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from cga_registration.errors import FormatError
from cga_registration.io.extras import require

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

MAX_CHUNK = 1 << 32
"""Bytes in a message or a chunk of them. ROS counts a message's bytes in 32 bits."""

_BLOCK = 1 << 17  # bytes; one zstd block, so little is lost before a damaged one


def inflate(method: str, data: bytes, size: int = MAX_CHUNK) -> bytes:
    """As much of `size` bytes as can be unpacked. Nothing is allocated for a false size."""
    if method in ("", "none"):
        return data
    unpacked = io.BytesIO()
    for block in blocks(method, io.BytesIO(data)):
        unpacked.write(block)
        if unpacked.tell() > min(size, MAX_CHUNK):
            raise FormatError(f"a chunk unpacks to more than {min(size, MAX_CHUNK):,} bytes")
    return unpacked.getvalue()


def blocks(method: str, stream: BinaryIO) -> Iterator[bytes]:
    """The unpacked stream, up to its end or to the first damage. What it holds shows which."""
    faults: tuple[type[Exception], ...] = (EOFError, OSError, RuntimeError)
    if method == "zstd":
        zstandard = require("zstandard", "reading a zstd bag")
        reader = zstandard.ZstdDecompressor().stream_reader(stream, read_across_frames=True)
        faults = (zstandard.ZstdError,)
    elif method == "lz4":
        reader = require("lz4.frame", "reading an lz4 bag").open(stream)
    elif method == "bz2":
        reader = bz2.BZ2File(stream)
    else:
        raise FormatError(f"a chunk has the unknown compression {method[:20]!r}")
    with reader, suppress(*faults):
        while block := reader.read1(_BLOCK):
            yield block
