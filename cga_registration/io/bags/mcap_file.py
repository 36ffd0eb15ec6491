"""MCAP files with the ros2 or the ros1 profile, read by `mcap`."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from cga_registration.io.bags.library_part import LibraryPart
from cga_registration.io.bags.mcap_index import MAGIC, complete_summary
from cga_registration.io.bags.records import Record, Topic, type_name
from cga_registration.io.bags.recovery import DamagedMcap
from cga_registration.io.extras import require

MOST_HELD = 5 * 10**9
"""Nanoseconds of messages that are held to sort a file with no index. A recorder's disorder is far
less. A converter may write topic after topic, and each is then read in a pass of its own."""


class McapPart(LibraryPart):
    """One .mcap file."""

    format = "MCAP"
    magic = MAGIC
    recovery = DamagedMcap

    def survey(self) -> None:
        """From the summary, or else by reading the file once."""
        with self.path.open("rb") as stream:
            summary = complete_summary(stream, self.path.stat().st_size)
        self._indexed = summary is not None
        if summary is None:
            self._survey_messages()
            return
        statistics = summary.statistics
        self.start, self.end = (
            statistics.message_start_time / 1e9,
            statistics.message_end_time / 1e9,
        )
        self.topics = [
            Topic(
                channel.topic,
                _type(summary.schemas.get(channel.schema_id)),
                statistics.channel_message_counts.get(number, 0),
            )
            for number, channel in summary.channels.items()
        ]

    def read(self, topics: Collection[str]) -> Iterator[Record]:
        """Without an index the library would sort the whole file in memory, so this does."""
        if self._indexed:
            return (record for _, record in self._messages(topics))
        if self._lateness[None] <= MOST_HELD:
            return self._sorted(topics, self._lateness[None])
        passes = [
            self._sorted([t], late) for t, late in self._lateness.items() if t and t in topics
        ]
        return heapq.merge(*passes, key=lambda record: record.time)

    def _survey_messages(self) -> None:
        records = require("mcap.records", "reading MCAP")
        reader = require("mcap.stream_reader", "reading MCAP").StreamReader
        schemas, channels = {}, {}
        counts: Counter[int] = Counter()
        first, newest = None, dict[str | None, int]()
        self._lateness: dict[str | None, int] = {None: 0}
        """How far a message can lie behind an earlier one: by topic, and under None for all."""
        with self.path.open("rb") as stream:
            limit = self.path.stat().st_size
            for item in reader(stream, validate_crcs=True, record_size_limit=limit).records:
                if isinstance(item, records.Schema):
                    schemas[item.id] = item
                elif isinstance(item, records.Channel):
                    channels[item.id] = item
                elif isinstance(item, records.Message):
                    counts[item.channel_id] += 1
                    time = item.log_time
                    first = time if first is None else min(first, time)
                    for key in (None, channels[item.channel_id].topic):
                        newest[key] = max(newest.get(key, time), time)
                        self._lateness[key] = max(self._lateness.get(key, 0), newest[key] - time)
        self.start, self.end = (first or 0) / 1e9, newest.get(None, 0) / 1e9
        self.topics = [
            Topic(channel.topic, _type(schemas.get(channel.schema_id)), counts[number])
            for number, channel in channels.items()
        ]

    def _sorted(self, topics: Collection[str], lateness: int) -> Iterator[Record]:
        held: list[tuple[int, int, Record]] = []
        for order, (time, record) in enumerate(self._messages(topics)):
            heapq.heappush(held, (time, order, record))
            while held and held[0][0] <= time - lateness:
                yield heapq.heappop(held)[2]
        yield from (record for _, _, record in sorted(held))

    def _messages(self, topics: Collection[str]) -> Iterator[tuple[int, Record]]:
        """By time with an index, and as they were written without."""
        readers = require("mcap.reader", "reading MCAP")
        kind = readers.SeekingReader if self._indexed else readers.NonSeekingReader
        with self.path.open("rb") as stream:
            reader = kind(stream, validate_crcs=True, record_size_limit=self.path.stat().st_size)
            for schema, channel, item in reader.iter_messages(topics, log_time_order=self._indexed):
                time, encoding = item.log_time, channel.message_encoding
                yield time, Record(channel.topic, _type(schema), time / 1e9, encoding, item.data)


def _type(schema: Any) -> str:
    return type_name(schema.name) if schema else ""
