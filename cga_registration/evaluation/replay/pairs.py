"""Gives each scan its target: a model, a cloud from another topic, or the scan before."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.replay.scans import Scan
from cga_registration.streams.aids import Aids
from cga_registration.streams.pair_motion import Motions
from cga_registration.streams.pairing import Pairer
from cga_registration.streams.target_mode import TargetMatcher
from cga_registration.streams.tracks import Hint, Observation

WATCHED = 30.0
"""Seconds from its first cloud in which a target topic can show that it is a sensor's."""


@dataclass(frozen=True, eq=False)
class Pair:
    """A scan and its target, which is None for the run's fixed model."""

    source: Scan
    target: Scan | None = None
    missing: str = ""
    """Why there is no target, or why the scan is not trusted."""
    aids: Aids = Aids()  # noqa: RUF009
    target_aids: Aids = Aids()  # noqa: RUF009
    """Those of a target that is the scan before."""
    hint: Hint | None = None
    """Of `aids.body`, for a track that starts with this scan."""
    restart: bool = False
    """Whether every track starts again with this scan, from the `hint` if there is one."""
    fixes: tuple[Observation, ...] = ()
    T_source_main: Array | None = None
    """For a scan of an extra LiDAR, the main one's pose in its frame, if TF joins the two."""
    motions: Motions | None = None
    """How the two sensors moved between their stamps. None unless the target is a live sensor."""

    @property
    def problem(self) -> str:
        """Why there is nothing to register, or an empty string."""
        return self.source.problem or self.missing


def with_model(scans: Iterable[Scan]) -> Iterator[Pair]:
    """Each scan against the fixed model."""
    return map(Pair, scans)


def with_previous(singles: Iterable[Pair]) -> Iterator[Pair]:
    """Each scan against the last usable one. The first is only a target."""
    previous = None
    for pair in singles:
        usable = pair.source.usable and not pair.problem
        if previous is not None:
            yield replace(pair, target=previous.source, target_aids=previous.aids)
        elif not usable:
            yield replace(pair, missing=pair.missing or "The scan has no valid point.")
        if usable:
            previous = pair


def with_held(scans: Iterable[Scan], first: Scan) -> Iterator[Pair]:
    """Each scan against the latest usable target. The `first` target is the fixed model."""
    held = None
    for scan in scans:
        if scan.origin != first.origin:
            yield Pair(scan, held)
        elif scan.usable and not np.array_equal(
            scan.points, (held or first).points, equal_nan=True
        ):
            held = scan  # a map that is merely sent again keeps its index


def with_nearest(scans: Iterable[Scan], target_topic: str, tolerance: float) -> Iterator[Pair]:
    """Each scan against the target with the nearest stamp, within `tolerance` seconds."""
    pairer: Pairer[Scan] = Pairer(tolerance)
    missing = f"No cloud on {target_topic} has a stamp within {tolerance:g} s of this scan's."

    def pairs(settled: list[tuple[Scan, Scan | None]]) -> Iterator[Pair]:
        for source, target in settled:
            yield Pair(source, target, "" if target else missing, motions=Motions())

    for scan in scans:
        if scan.origin != target_topic:
            yield from pairs(pairer.add_source(scan.stamp, scan))
        elif scan.usable:
            yield from pairs(pairer.add_target(scan.stamp, scan))
    yield from pairs(pairer.flush())


def observed_mode(scans: Iterable[Scan], target_topic: str, targets: int, tolerance: float) -> str:
    """held or paired: what the node would make of these scans, among which are so many targets."""
    matcher: TargetMatcher[object] = TargetMatcher("auto", tolerance)
    settled, end = [], math.inf
    for scan in scans:
        if scan.origin != target_topic:
            settled += matcher.add_source(scan.stamp, scan.recorded, True)
        elif scan.usable:
            content = zlib.crc32(np.ascontiguousarray(scan.points).data)
            settled += matcher.add_target(scan.stamp, scan.recorded, True, scan.frame_id, content)
            end = min(end, scan.recorded + WATCHED)
        targets -= scan.origin == target_topic
        if matcher.mode == "paired" or (matcher.mode and targets <= 0) or scan.recorded > end:
            break
    settled += matcher.settle(math.inf)
    partners = sum(target is not None for _, target in settled)
    return matcher.mode or ("paired" if 2 * partners > len(settled) else "held")
