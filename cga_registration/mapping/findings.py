"""Puts a map's faults into words: what, where, and what to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.mapping.route import Route
from cga_registration.mapping.sources import Source
from cga_registration.mapping.submaps import Submaps

RUN = 2
"""So many submaps in a row must show a fault. One alone may have seen a door open."""
LISTED = 3
"""Stretches that are named for one fault."""


@dataclass(frozen=True)
class Finding:
    """Something that is wrong with a map."""

    fault: str
    """doubled, bent, blurred, unmeasured or incomplete."""
    text: str


class Findings:
    """Each method takes a mark for every submap of the map."""

    def __init__(self, submaps: Submaps, route: Route, sources: Sequence[Source]) -> None:
        self._submaps, self._sources, self._nodes = submaps, sources, np.array(list(route.rows))
        self._starts = {it.recording: it.stamps[0] for it in reversed(list(submaps))}
        self.findings: list[Finding] = []
        self.faulty = np.zeros(len(self._nodes), bool)

    def doubled(self, marked: Mask) -> None:
        """Where passes contradict each other."""
        self._add(
            "doubled",
            marked,
            "The map is doubled {}: the sensor sees through the walls of another pass. Unless the "
            "site changed, a loop was not closed. Record again with more overlap, or with an IMU.",
        )

    def bent(self, marked: Mask, tilts: Array) -> None:
        """Where the vertical leans."""
        most = np.nanmax([0.0, *tilts[marked]])
        self._add(
            "bent",
            marked,
            f"The map is bent {{}}: its vertical leans by up to {most:.1f}°. "
            "Record again with loops.",
            least=1 if marked.sum() >= RUN else RUN,  # a bend shows most at its two ends
        )

    def blurred(self, marked: Mask, thickness: Array) -> None:
        """Where walls are thick."""
        most = 100 * thickness[marked].max(initial=0)
        self._add(
            "blurred",
            marked,
            f"The map is blurred {{}}: walls are up to {most:.0f} "
            "cm thick. Check that the scans have per-point times, and move more gently.",
        )

    def unmeasured(self, marked: Mask) -> None:
        """Where no sensor measured some motion."""
        self._add(
            "unmeasured",
            marked,
            "Odometry was weak {}: the scans can slide there, so the map may be too long or too "
            "short. Record with wheel odometry or an IMU.",
        )

    def incomplete(self) -> None:
        """Of the submaps that are not in the map."""
        left_out = np.setdiff1d(np.arange(len(self._submaps)), self._nodes).tolist()
        if count := sum(len(self._submaps[node].stamps) for node in left_out):
            text = (
                f"The map lacks {count:,} scans, {self._when(self._runs(left_out))}: the search "
                "found no single place for them. Record with more overlap, in a distinct place."
            )
            self.findings.append(Finding("incomplete", text))

    def _add(self, fault: str, marked: Mask, text: str, least: int = RUN) -> None:
        least = min(least, len(marked))
        if runs := [run for run in self._runs(self._nodes[marked].tolist()) if len(run) >= least]:
            self.findings.append(Finding(fault, text.format(self._when(runs))))
            self.faulty |= np.isin(self._nodes, np.concatenate(runs))

    def _runs(self, nodes: list[int]) -> list[list[int]]:
        runs: list[list[int]] = []
        for node in nodes:
            if runs and runs[-1][-1] == node - 1 and self._submaps[node].link:
                runs[-1].append(node)
            else:
                runs.append([node])
        return runs

    def _when(self, runs: list[list[int]]) -> str:
        """The longest runs, in seconds from the start of their recordings."""
        spans = []
        for run in sorted(sorted(runs, key=len, reverse=True)[:LISTED]):
            first, last = self._submaps[run[0]], self._submaps[run[-1]]
            start, end = np.subtract(
                (first.stamps[0], last.stamps[-1]), self._starts[first.recording]
            )
            name = f" of {self._sources[first.recording].name}" if self._sources[1:] else ""
            spans.append(f"from {start:.0f} s to {end:.0f} s{name}")
        more = " and elsewhere" if runs[LISTED:] else ""
        return (", " if more else " and ").join(spans) + more
