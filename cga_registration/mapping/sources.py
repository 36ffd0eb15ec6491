"""What a map is made from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import Scan
from cga_registration.streams.aids import Aids


@dataclass(frozen=True, eq=False)
class Reading:
    """One scan in its sensor's frame, and what else is known at its stamp."""

    scan: Scan
    aids: Aids = field(default_factory=Aids)
    pose: Array | None = None
    """The sensor's, as another program saved it. Give it for all of a source's scans, or none."""
    extra: bool = False
    """Whether it is of another LiDAR than the main one. `aids.mounting` must then place it."""


@dataclass(frozen=True, eq=False)
class Source:
    """One recording. Its readings are gone through once."""

    name: str
    readings: Iterable[Reading]
    count: int | None = None
    """About how many there are."""
    inputs: list[str] = field(default_factory=list)
    """What is used of it, for the report. Like `warnings`, it is whole after the last reading."""
    warnings: list[str] = field(default_factory=list)
