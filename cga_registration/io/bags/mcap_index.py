"""The summary at the end of an MCAP file, if it can serve as an index."""

from __future__ import annotations

from typing import Any, BinaryIO

from cga_registration.io.extras import require

MAGIC = b"\x89MCAP0\r\n"


def complete_summary(stream: BinaryIO, size: int) -> Any | None:
    """The library's Summary. It is optional, and so is each of its parts, so None is no damage."""
    reader = require("mcap.reader", "reading MCAP")
    try:
        stream.seek(0)
        summary = reader.SeekingReader(stream, record_size_limit=size).get_summary()
        chunks, counts = summary.chunk_indexes, summary.statistics.channel_message_counts
    except Exception:  # absent or damaged; the records themselves tell which
        return None
    complete = (
        0 < len(chunks) == summary.statistics.chunk_count
        and all(chunk.chunk_start_offset + chunk.chunk_length <= size for chunk in chunks)
        and counts
        and counts.keys() <= summary.channels.keys()
        and all(c.schema_id in (0, *summary.schemas) for c in summary.channels.values())
    )
    return summary if complete else None
