"""What MCAP and ROS 1 files share: chunks of messages, and an index that a crash leaves out.

The libraries refuse a file with no index or drop its last chunk, so records are walked here.
"""

from __future__ import annotations

import heapq
import io
import struct
from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

from cga_registration.errors import FormatError
from cga_registration.io.bags.bag import Part
from cga_registration.io.bags.records import Record, Topic

_SPAN = 1 << 20  # bytes of small records that are read together


class Channel(NamedTuple):
    """A topic as one publisher's messages refer to it."""

    topic: str
    type: str
    encoding: str


class Message(NamedTuple):
    """A serialised message with its channel's number and its log time in nanoseconds."""

    channel: int
    time: int
    data: bytes


@dataclass
class Span:
    """A range of bytes that holds whole records."""

    begin: int
    end: int
    time: int
    """Of its earliest message."""
    channels: set[int] = field(default_factory=set)
    """Those that have messages in it. Empty if that is not known."""


class Cursor:
    """Reads a stream up to a known end, so that a false length allocates nothing."""

    def __init__(self, stream: BinaryIO, end: int) -> None:
        self.stream, self.end = stream, end

    @classmethod
    def over(cls, data: bytes) -> Cursor:
        """A cursor at the start of `data`."""
        return cls(io.BytesIO(data), len(data))

    @property
    def left(self) -> int:
        """Bytes before the end."""
        return max(self.end - self.stream.tell(), 0)

    def take(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        data = self.stream.read(size) if 0 <= size <= self.left else None
        if data is None or len(data) < size:
            raise FormatError("it ends in the middle of a record")
        return data

    def unpack(self, layout: str) -> tuple[int, ...]:
        """Little-endian integers."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def sized(self) -> bytes:
        """Bytes that follow their 32-bit length."""
        return self.take(*self.unpack("I"))


class ChunkedPart(Part):
    """Finds a file's topics from its index, or else by reading it, and orders its messages."""

    magic: bytes

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.channels: dict[int, Channel] = {}
        self.spans: list[Span] = []
        self.counts: Counter[int] = Counter()
        with path.open("rb") as stream:
            cursor = Cursor(stream, path.stat().st_size)
            stream.seek(len(self.magic))
            last = self.read_index(cursor)
            if last is None:
                self.spans, self.counts = [], Counter()
                stream.seek(len(self.magic))
                last = self._build_index(cursor)
        self.spans.sort(key=lambda span: span.time)
        self.start, self.end = (self.spans[0].time if self.spans else 0) / 1e9, last / 1e9
        self.topics = [Topic(c.topic, c.type, self.counts[n]) for n, c in self.channels.items()]

    @abstractmethod
    def read_index(self, cursor: Cursor) -> int | None:
        """Fill the channels, spans and counts and give the last log time; None with no index."""

    @abstractmethod
    def read_record(self, cursor: Cursor, nested: bool = False) -> Iterator[Message]:
        """The messages in the next record, which may be a chunk. Notes the channels it defines."""

    def read_chunk(self, data: bytes, size: int) -> Iterator[Message]:
        """The messages in an unpacked chunk that should have `size` bytes."""
        cursor = Cursor.over(data)
        while cursor.left:
            yield from self.read_record(cursor, nested=True)
        if len(data) < size:
            raise FormatError("a chunk is incomplete")

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Holds only the chunks whose times overlap."""
        wanted = {n: channel for n, channel in self.channels.items() if channel.topic in topics}
        waiting: list[tuple[int, int, Record]] = []
        order = count()
        with self.path.open("rb") as stream:
            for span in self.spans:
                if not wanted or (span.channels and span.channels.isdisjoint(wanted)):
                    continue
                while waiting and waiting[0][0] <= span.time:
                    yield heapq.heappop(waiting)[2]
                stream.seek(span.begin)
                for number, time, data in self._messages(Cursor(stream, span.end)):
                    if number in wanted:
                        topic, kind, encoding = wanted[number]
                        record = Record(topic, kind, time / 1e9, encoding, data)
                        heapq.heappush(waiting, (time, next(order), record))
        while waiting:
            yield heapq.heappop(waiting)[2]

    def _messages(self, cursor: Cursor) -> Iterator[Message]:
        with self._noting_damage():
            while cursor.left:
                yield from self.read_record(cursor)

    def _build_index(self, cursor: Cursor) -> int:
        last, size = 0, cursor.end
        with self._noting_damage():
            while cursor.left:
                begin = cursor.stream.tell()
                for channel, time, _ in self.read_record(cursor):
                    if not self.spans or begin > self.spans[-1].begin + _SPAN:
                        self.spans.append(Span(begin, begin, time))
                    span = self.spans[-1]
                    span.end, span.time = min(cursor.stream.tell(), size), min(span.time, time)
                    span.channels.add(channel)
                    self.counts[channel] += 1
                    last = max(last, time)
        return last

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except FormatError as error:
            self.damage = self.damage or str(error)
