"""A bag file that its library reads, for as long as the file proves intact."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from cga_registration.io.bags.bag import Part
from cga_registration.io.bags.records import Record


class LibraryPart(Part):
    """Hands the file to `recovery` if the library fails on it, or gives less than it listed.

    On damage the libraries raise anything from KeyError to MemoryError, so all of it is caught.
    """

    magic: bytes
    recovery: type[Part]

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._recovered: Part | None = None
        try:
            self.survey()
        except Exception:
            part = self._recovered = self.recovery(path)
            self.topics, self.start, self.end = part.topics, part.start, part.end
            self.damage = part.damage

    @abstractmethod
    def survey(self) -> None:
        """Set the topics, the start and the end."""

    @abstractmethod
    def read(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages on these topics, by log time. There is at least one."""

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """No message comes twice, wherever the damage is met."""
        listed = sum(topic.count for topic in self.topics if topic.name in topics)
        given = _Progress()
        if self._recovered is None:
            try:
                yield from map(given.note, self.read(topics) if listed else ())
            except Exception:
                pass
            else:
                if given.count == listed:
                    return
            self._recovered = self.recovery(self.path)
        yield from given.rest(self._recovered.records(topics))
        self.damage = self.damage or self._recovered.damage
        if given.count < listed and not self.damage:
            self.damage = f"{listed - given.count:,} of the messages that it lists cannot be read"


class _Progress:
    """How far a stream in the order of time has come."""

    def __init__(self) -> None:
        self.count = 0
        self._time = -float("inf")
        self._at_that_time: Counter[str] = Counter()

    def note(self, record: Record) -> Record:
        if record.time > self._time:
            self._time = record.time
            self._at_that_time.clear()
        self._at_that_time[record.topic] += 1
        self.count += 1
        return record

    def rest(self, records: Iterator[Record]) -> Iterator[Record]:
        """Of the same stream from its start, what comes after the noted records."""
        for record in records:
            if record.time == self._time and self._at_that_time[record.topic]:
                self._at_that_time[record.topic] -= 1
            elif record.time >= self._time:
                self.count += 1
                yield record
