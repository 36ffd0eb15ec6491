"""ROS 1 bags of format 2.0 that were never closed, or that have damaged chunks."""

from __future__ import annotations

from collections.abc import Iterator

from cga_registration.errors import FormatError
from cga_registration.io.bags.compression import inflate
from cga_registration.io.bags.records import type_name
from cga_registration.io.bags.recovery.chunked import Channel, ChunkedPart, Cursor, Message, Span
from cga_registration.io.limits import MAX_HEADER

_MESSAGE, _CHUNK, _CONNECTION = 2, 5, 7


class DamagedRos1(ChunkedPart):
    """One .bag file."""

    magic = b"#ROSBAG V2.0\n"

    def read_index(self, cursor: Cursor) -> int | None:
        """Closing a bag appends the index, so a bag without one has been cut off."""
        try:
            header, last = _Fields(cursor.sized()), 0
            index = header.number("index_pos")
            if not cursor.stream.tell() < index <= cursor.end:
                raise FormatError("no index")
            cursor.stream.seek(index)
            for _ in range(header.number("conn_count") + header.number("chunk_count")):
                fields, body = _Fields(cursor.sized()), cursor.sized()
                if fields.number("op") == _CONNECTION:
                    self._note_connection(fields, body)
                    continue
                begin, entries = fields.number("chunk_pos"), Cursor.over(body)
                counts = {pair[0]: pair[1] for pair in (entries.unpack("II") for _ in body[::8])}
                self.counts.update(counts)
                self.spans.append(Span(begin, index, fields.time("start_time"), set(counts)))
                last = max(last, fields.time("end_time"))
            self.spans.sort(key=lambda span: span.begin)
            for span, following in zip(self.spans, self.spans[1:], strict=False):
                span.end = following.begin
            if any(not span.begin < span.end <= index for span in self.spans):
                raise FormatError("a false index")
        except FormatError:
            self.damage = "it has no sound index, as when a recording or a copy is cut off"
            return None
        return last

    def read_record(self, cursor: Cursor, nested: bool = False) -> Iterator[Message]:
        """A chunk that is cut short still gives its whole messages."""
        fields = _Fields(cursor.sized())
        operation = fields.number("op")
        if operation == _CHUNK and not nested:
            (stored,), size = cursor.unpack("I"), fields.number("size")
            data = inflate(fields.text("compression"), cursor.take(min(stored, cursor.left)), size)
            yield from self.read_chunk(data, size)
            return
        body = cursor.sized()
        if operation == _MESSAGE:
            yield Message(fields.number("conn"), fields.time("time"), body)
        elif operation == _CONNECTION:
            self._note_connection(fields, body)

    def _note_connection(self, fields: _Fields, body: bytes) -> None:
        kind = type_name(_Fields(body).text("type"))
        self.channels[fields.number("conn")] = Channel(fields.text("topic"), kind, "ros1")


class _Fields:
    """The name=value pairs of a record's header."""

    def __init__(self, data: bytes) -> None:
        if len(data) > MAX_HEADER:
            raise FormatError("a record's header is over 1 MB")
        cursor, self._values = Cursor.over(data), {}
        while cursor.left:
            name, _, value = cursor.sized().partition(b"=")
            self._values[name] = value

    def text(self, name: str) -> str:
        return self._value(name).decode(errors="replace")

    def number(self, name: str) -> int:
        return int.from_bytes(self._value(name)[:8], "little")

    def time(self, name: str) -> int:
        nanoseconds, seconds = divmod(self.number(name), 1 << 32)
        return seconds * 10**9 + nanoseconds

    def _value(self, name: str) -> bytes:
        if name.encode() not in self._values:
            raise FormatError(f"a record has no {name} field")
        return self._values[name.encode()]
