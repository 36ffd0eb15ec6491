"""ROS 1 bags and the sqlite3 files of ROS 2 bags, read by `rosbags`."""

from __future__ import annotations

import heapq
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from cga_registration.errors import FormatError
from cga_registration.io.bags.library_part import LibraryPart
from cga_registration.io.bags.records import Record, Topic, type_name
from cga_registration.io.bags.recovery import DamagedRos1, DamagedSqlite
from cga_registration.io.bags.recovery.sqlite_file import has_log, is_cut_off
from cga_registration.io.extras import require
from cga_registration.io.files import safe_in_uri


class _RosbagsPart(LibraryPart):
    module: str

    def survey(self) -> None:
        with self._reader() as reader:
            self.topics = [
                Topic(c.topic, type_name(c.msgtype), c.msgcount) for c in reader.connections
            ]
            if reader.message_count:  # the library's end is one nanosecond after the last message
                self.start, self.end = reader.start_time / 1e9, (reader.end_time - 1) / 1e9

    @contextmanager
    def _reader(self) -> Iterator[Any]:
        library = require(self.module, "reading a bag")
        with safe_in_uri(self.path) as path, library.Reader(path) as reader:
            yield reader


class Ros1Part(_RosbagsPart):
    """One .bag file."""

    format = "ROS 1"
    magic = DamagedRos1.magic
    module = "rosbags.rosbag1"
    recovery = DamagedRos1

    def read(self, topics: Collection[str]) -> Iterator[Record]:
        """Messages of one time keep the file's order, which decides the target that a scan gets."""
        with self._reader() as reader:
            streams = {c.id: reader.messages([c]) for c in reader.connections if c.topic in topics}
            places = [_places(reader.indexes[number], number) for number in streams]
            for *_, number in heapq.merge(*places):
                source, time, data = next(streams[number])
                yield Record(source.topic, type_name(source.msgtype), time / 1e9, "ros1", data)


class SqlitePart(_RosbagsPart):
    """One .db3 file."""

    format = "sqlite3"
    magic = DamagedSqlite.magic
    module = "rosbags.rosbag2"
    recovery = DamagedSqlite

    def survey(self) -> None:
        """The library would skip a crashed recorder's log, and fill a cut message with zeros."""
        if has_log(self.path) or is_cut_off(self.path):
            raise FormatError("it was not closed, or not copied whole")
        super().survey()

    def read(self, topics: Collection[str]) -> Iterator[Record]:
        """Row by row, so no more than one message is held."""
        with self._reader() as reader:
            wanted = [c for c in reader.connections if c.topic in topics]
            for source, time, data in reader.messages(wanted):
                if not isinstance(data, bytes):
                    raise FormatError("a message is not stored as bytes")
                encoding = source.ext.serialization_format
                yield Record(source.topic, type_name(source.msgtype), time / 1e9, encoding, data)


def _places(index: list[Any], connection: int) -> Iterator[tuple[int, int, int, int]]:
    return ((entry.time, entry.chunk_pos, entry.offset, connection) for entry in index)
