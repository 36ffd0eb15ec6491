"""All that is worked out about a drive after its last frame."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.changes import Area, Changes, MapSurfaces, View, find_changes
from cga_registration.evaluation.diagnosis import causes
from cga_registration.evaluation.diagnosis.gaps import find_gaps, gap_figures
from cga_registration.evaluation.diagnosis.journal import Journal
from cga_registration.evaluation.diagnosis.motion import Motion
from cga_registration.evaluation.diagnosis.outages import Explainer, Outage, jumps
from cga_registration.evaluation.diagnosis.placing import Placed, Placer

LASTING = 0.4
"""The share of a scan's conflicts that other scans must have too."""
AREAS = 12
"""Most that are listed."""


class Findings:
    """The outages, the jumps, and where the map is wrong."""

    def __init__(
        self, journal: Journal, surfaces: MapSurfaces | None, trust_truth: bool, end: float
    ) -> None:
        """`surfaces` is the fixed map, if there is one. `end` is as in `find_gaps`."""
        self.surfaces = surfaces
        self.outages: list[Outage] = []
        self.changes: Changes | None = None
        self.areas: list[Area] = []
        self.placed = [Placed(sample, None) for sample in journal.samples]
        self._jumps: dict[int, dict[str, Any]] = {}
        self._sound: list[Placed] = []
        records = journal.records()
        times, posed, gaps = records["time"], records["accepted"] > 0, []
        if len(records):
            motion = Motion(records)
            gaps = find_gaps(times, posed, motion.period, bool(records["sensor"].any()), end)
            if surfaces:
                self._placer = Placer(journal, motion, surfaces, trust_truth)
                self.placed, self._jumps = self._placer.place(), dict(jumps(motion))
                self._survey(surfaces)
            explainer = Explainer(motion, self.placed, set(self._jumps))
            self.outages = [explainer.outage(gap) for gap in gaps]
        self._figures = gap_figures(gaps, times, posed)

    @property
    def guessed(self) -> bool:
        """Whether `changes` rests on no pose but the best that the search found."""
        return all(it.by == "search" for it in self._sound)

    def figures(self) -> dict[str, Any]:
        """For summary.json."""
        return self._figures | {
            "outages": [outage.figures for outage in self.outages],
            "jumps": [*self._jumps.values()],
            "map_areas": None if self.changes is None else [*map(asdict, self.areas)],
        }

    def view(self, placed: Placed) -> View | None:
        """A sample on the map."""
        if self.surfaces is None or placed.pose is None:
            return None
        return self._placer.view(placed.sample, placed.pose)

    def places(self) -> Array:
        """(N, 4): the times of the samples whose position is known, and that position."""
        known = ((it.sample.time, it.pose) for it in self._sound)
        return np.reshape(
            [(time, *pose[:3, 3]) for time, pose in known if pose is not None], (-1, 4)
        )

    def _survey(self, surfaces: MapSurfaces) -> None:
        """A place has changed only if its scans agree on how."""
        self._sound = [*self._showing_the_map()]
        if not self._sound:
            return
        self.changes = changes = find_changes(surfaces, self._views, min(2, len(self._sound)))
        self.areas = changes.areas()[:AREAS]
        suspect = ((it, self.view(it)) for it in self._sound if it.cause == causes.CHANGED)
        passing = {
            it
            for it, view in suspect
            if view and changes.share_of(surfaces.compare(view)) < LASTING
        }
        self.placed = [
            replace(it, cause=causes.UNSTEADY) if it in passing else it for it in self.placed
        ]

    def _views(self) -> Iterator[View]:
        return filter(None, map(self.view, self._sound))

    def _showing_the_map(self) -> Iterator[Placed]:
        """Not those that were dead reckoned just before the robot proved to be elsewhere."""
        unverified: list[Placed] = []
        jumped = sorted(self._jumps)
        for placed in self.placed:
            if placed.by == "map":
                rows = unverified[0].sample.row if unverified else 0, placed.sample.row
                if bisect(jumped, rows[0]) != bisect(jumped, rows[1]):
                    unverified = [
                        it
                        for it in unverified
                        if it.by == "reference" or it.cause == causes.SEARCHING
                    ]
                yield from (*unverified, placed)
                unverified = []
            elif placed.cause == causes.KIDNAPPED:
                unverified = []
            elif placed.shows_the_map:
                unverified.append(placed)
        yield from unverified
