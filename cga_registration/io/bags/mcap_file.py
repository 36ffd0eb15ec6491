"""MCAP files, with the ros2 or the ros1 profile."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from pathlib import Path

from cga_registration.errors import FormatError
from cga_registration.io.bags.bag import CUT_OFF
from cga_registration.io.bags.chunked import Channel, ChunkedPart, Cursor, Message, Span
from cga_registration.io.bags.compression import inflate
from cga_registration.io.bags.records import type_name
from cga_registration.io.extras import require

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6


class McapPart(ChunkedPart):
    """One .mcap file."""

    format = "MCAP"
    magic = b"\x89MCAP0\r\n"

    def __init__(self, path: Path) -> None:
        self._types: dict[int, str] = {}
        super().__init__(path)

    def read_index(self, cursor: Cursor) -> int | None:
        """The summary is optional, and so is each of its parts."""
        reader = require("mcap.reader", "reading MCAP")
        cursor.stream.seek(-len(self.magic), 2)
        if cursor.end < 2 * len(self.magic) or cursor.stream.read() != self.magic:
            self.damage = CUT_OFF
            return None
        try:
            cursor.stream.seek(0)
            summary = reader.SeekingReader(
                cursor.stream, record_size_limit=cursor.end
            ).get_summary()
            self.counts.update(summary.statistics.channel_message_counts)
            for number, channel in summary.channels.items():
                kind = summary.schemas[channel.schema_id].name if channel.schema_id else ""
                self.channels[number] = Channel(
                    channel.topic, type_name(kind), channel.message_encoding
                )
        except Exception:  # absent or damaged; the records themselves tell the rest
            return None
        for chunk in summary.chunk_indexes:
            begin, channels = chunk.chunk_start_offset, set(chunk.message_index_offsets)
            self.spans.append(
                Span(begin, begin + chunk.chunk_length, chunk.message_start_time, channels)
            )
        complete = (
            0 < len(self.spans) == summary.statistics.chunk_count
            and max(span.end for span in self.spans) <= cursor.end
            and self.counts
            and self.counts.keys() <= self.channels.keys()
        )
        return summary.statistics.message_end_time if complete else None

    def read_record(self, cursor: Cursor, nested: bool = False) -> Iterator[Message]:
        """A chunk that is cut short still gives its whole messages."""
        opcode, size = cursor.unpack("BQ")
        if opcode == _MESSAGE:
            channel, _, time, _ = cursor.unpack("HIQQ")
            yield Message(channel, time, cursor.take(size - 22))
        elif opcode == _CHUNK and not nested:
            end = cursor.stream.tell() + size
            _, _, unpacked_size, checksum = cursor.unpack("QQQI")
            method, (stored,) = _text(cursor), cursor.unpack("Q")
            data = inflate(method, cursor.take(min(stored, cursor.left)), unpacked_size)
            if end <= cursor.end and checksum and zlib.crc32(data) != checksum:
                raise FormatError("a chunk fails its checksum")
            yield from self.read_chunk(data, unpacked_size)
            cursor.take(end - cursor.stream.tell())
        elif opcode == 0:
            raise FormatError("it holds zeros where a record belongs")
        else:
            body = Cursor.over(cursor.take(size))
            if opcode == _SCHEMA:
                (number,) = body.unpack("H")
                self._types[number] = type_name(_text(body))
            elif opcode == _CHANNEL:
                number, schema = body.unpack("HH")
                self.channels[number] = Channel(
                    _text(body), self._types.get(schema, ""), _text(body)
                )
            elif opcode == _FOOTER:
                cursor.take(len(self.magic))


def _text(cursor: Cursor) -> str:
    return cursor.sized().decode(errors="replace")
