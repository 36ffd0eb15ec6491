"""MCAP files that are cut off, or that have damaged chunks."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from pathlib import Path

from cga_registration.errors import FormatError
from cga_registration.io.bags.bag import CUT_OFF
from cga_registration.io.bags.compression import inflate
from cga_registration.io.bags.mcap_index import MAGIC, complete_summary
from cga_registration.io.bags.records import type_name
from cga_registration.io.bags.recovery.chunked import Channel, ChunkedPart, Cursor, Message, Span

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6


class DamagedMcap(ChunkedPart):
    """One .mcap file."""

    magic = MAGIC

    def __init__(self, path: Path) -> None:
        self._types: dict[int, str] = {}
        super().__init__(path)

    def read_index(self, cursor: Cursor) -> int | None:
        """An index finds the chunks beyond a stretch of damage."""
        cursor.stream.seek(-len(self.magic), 2)
        if cursor.end < 2 * len(self.magic) or cursor.stream.read() != self.magic:
            self.damage = CUT_OFF
            return None
        if (summary := complete_summary(cursor.stream, cursor.end)) is None:
            return None
        self.counts.update(summary.statistics.channel_message_counts)
        self._types = {number: type_name(item.name) for number, item in summary.schemas.items()}
        for number, channel in summary.channels.items():
            kind = self._types.get(channel.schema_id, "")
            self.channels[number] = Channel(channel.topic, kind, channel.message_encoding)
        for chunk in summary.chunk_indexes:
            begin, channels = chunk.chunk_start_offset, set(chunk.message_index_offsets)
            self.spans.append(
                Span(begin, begin + chunk.chunk_length, chunk.message_start_time, channels)
            )
        return summary.statistics.message_end_time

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
                defined = Channel(_text(body), self._types.get(schema, ""), _text(body))
                self.channels.setdefault(number, defined)
            elif opcode == _FOOTER:
                cursor.take(len(self.magic))


def _text(cursor: Cursor) -> str:
    return cursor.sized().decode(errors="replace")
