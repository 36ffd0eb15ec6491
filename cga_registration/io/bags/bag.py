"""A recording as one stream of records, whatever files it is stored in."""

from __future__ import annotations

import heapq
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from cga_registration.errors import FormatError
from cga_registration.io.bags import compressed_clouds
from cga_registration.io.bags.records import CLOUD_TYPES, Record, Topic
from cga_registration.io.files import naming

CUT_OFF = "it ends early, as when a recording or a copy is cut off"

_PACKET_TYPES = ("packet", "velodynescan", "pandarscan")
_LISTED = 12  # topics named in a message


class TruncatedBagError(FormatError):
    """Part of a bag is missing or damaged. It is raised after all that can be read."""


class Part(ABC):
    """One file of a bag. It holds no open handle between reads."""

    format: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: list[Topic] = []
        self.start = self.end = 0.0
        self.damage = ""
        """What is wrong with the file, as far as it has been read."""
        self.notes: list[str] = []
        """What had to be assumed to read it, as sentences."""

    @abstractmethod
    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """All sound messages on these topics, by log time. Sets `damage` if it meets any."""


class Bag:
    """The topics and messages of a recording. Make one with `open_bag`."""

    def __init__(
        self, path: Path, parts: Sequence[Part], lost: Sequence[str] = (), stamped: bool = True
    ) -> None:
        self.path = path
        self.format = parts[0].format
        self.stamped = stamped
        """False for a folder whose times are made up."""
        self.notes = [note for part in parts for note in part.notes]
        self._parts, self._lost = sorted(parts, key=lambda part: part.start), lost
        filled = [part for part in parts if any(topic.count for topic in part.topics)] or parts
        self.start = min(part.start for part in filled)
        self.end = max(part.end for part in filled)
        self.topics: dict[str, Topic] = {}
        for topic in sorted((t for part in parts for t in part.topics), key=lambda t: t.name):
            known = self.topics.get(topic.name, replace(topic, count=0))
            self.topics[topic.name] = replace(known, count=known.count + topic.count)

    @property
    def damage(self) -> str:
        """What is known to be missing or damaged, or an empty string."""
        faults = [f"{part.path.name}: {part.damage}" for part in self._parts if part.damage]
        return "; ".join([*self._lost, *faults][:3])

    def records(self, topics: Iterable[str]) -> Iterator[Record]:
        """Stream these topics by log time. Damage raises TruncatedBagError, at the very end."""
        wanted = {topics} if isinstance(topics, str) else set(topics)
        streams = (_records(series, wanted) for series in _in_series(self._parts, wanted))
        yield from heapq.merge(*streams, key=lambda record: record.time)
        if self.damage:
            raise TruncatedBagError(f"the bag is truncated or damaged ({self.damage})")

    def end_of(self, topic: str) -> float:
        """When the last file that has this topic ends."""
        return max(part.end for part in self._parts if _holds(part, {topic}))

    def choose_topic(self, requested: str | None, types: Collection[str] = CLOUD_TYPES) -> str:
        """The requested topic, or the only one of these types. An error lists the choices.

        Livox's clouds and compressed ones are chosen unasked only if there is no PointCloud2.
        """
        kind = " or ".join(name.rpartition("/")[2] for name in types)
        choices = [topic for topic in self.topics.values() if topic.type in types and topic.count]
        usual = choices
        if types == CLOUD_TYPES:
            choices = [t for t in self.topics.values() if t.holds_clouds and t.count]
        if not requested and len(usual or choices) == 1:
            return (usual or choices)[0].name
        if not requested:
            problem = f"has {len(choices) or 'no'} {kind} topics with messages"
        elif (topic := self.named(requested)) is None:
            problem = f"has no topic {requested!r}"
        elif topic in choices:
            return topic.name
        else:
            problem = f"has {topic.count:,} messages of {topic.type} on {topic.name!r}, no {kind}"
        advice = f"choose one of {_listed(choices)}" if choices else self._no_choice()
        raise FormatError(f"{self.path} {problem}; {advice}")

    def named(self, name: str) -> Topic | None:
        """The topic of this name, with or without its leading slash."""
        bare = name.removeprefix("/")
        return self.topics.get(name) or self.topics.get(bare) or self.topics.get("/" + bare)

    def _no_choice(self) -> str:
        topics = list(self.topics.values())
        advice = f"it holds {_listed(topics) or 'no topics'}"
        if any(word in topic.type.lower() for topic in topics for word in _PACKET_TYPES):
            advice += (
                ". Those are the sensor's raw packets: play the bag through its driver and "
                "record the PointCloud2 topic that the driver publishes"
            )
        elif any("compressedpointcloud" in topic.type.lower() for topic in topics):
            advice += f". For those compressed clouds, {compressed_clouds.ADVICE}"
        return advice + (
            f". It is also truncated or damaged ({self.damage})" if self.damage else ""
        )


def _holds(part: Part, topics: Collection[str]) -> bool:
    return any(topic.name in topics for topic in part.topics)


def _in_series(parts: Sequence[Part], topics: Collection[str]) -> list[list[Part]]:
    """Lists of files that follow each other. Only files that overlap in time are open at once."""
    found: list[list[Part]] = []
    for part in (part for part in parts if _holds(part, topics)):
        if series := next((each for each in found if each[-1].end <= part.start), None):
            series.append(part)
        else:
            found.append([part])
    return found


def _records(series: Sequence[Part], topics: Collection[str]) -> Iterator[Record]:
    for part in series:
        with naming(part.path):
            yield from part.records(topics)


def _listed(topics: Sequence[Topic]) -> str:
    shown = [f"{topic.name} ({topic.count:,} x {topic.type})" for topic in topics[:_LISTED]]
    return ", ".join(shown) + (f" and {len(topics) - _LISTED} more" if topics[_LISTED:] else "")
