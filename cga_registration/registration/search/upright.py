"""The complete search: once both clouds stand upright, every place, height and heading is tried.

A kernel counts the probes that meet the target at each pose of a lattice. It gives up on a pose as
soon as it lags far behind the best, so the search is quickest when a good pose is already known.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import Z, inverse, turns_about
from cga_registration.registration.search import indexes
from cga_registration.registration.search.probes import PROBES, Probes
from cga_registration.registration.search.proposal import Proposal
from cga_registration.registration.search.verticals import (
    SAME,
    levelling,
    source_verticals,
    target_vertical,
)
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.hypotheses import Hypotheses

CELLS_PER_RADIUS = 24
"""The lattice's steps across the source's radius."""
FEWEST_CELLS, COSTLY = 11, 8e6
"""It may be this coarse when only look-alikes of a good pose are sought, and a finer one would
have more headings times cells of the target than this."""
LEAST_SHARE = 0.2
"""Of the probes. Fewer meet the target by chance, nearly anywhere."""
RIVAL_SHARE = 0.75
"""A pose that meets fewer probes than this share of the best one's cannot rival it."""
MOST_PEAKS = 384
"""The best poses of the lattice that are refined, in batches."""
BATCH, KEPT_PER_BATCH = 64, 8
FEW_PEAKS, SURELY = 12, 1.5
"""A target that is hardly larger than the source has room for few twins of a pose this strong."""
WAVE = 40_000
"""Tiles times headings that are counted before the bar is raised."""
NOTHING = np.empty((0, 4, 4))


class Upright:
    """Proposes the peaks of one sweep for each vertical, and remembers those that it has swept."""

    def __init__(self) -> None:
        self._swept: list[Array] = []
        self._best = 0

    def __call__(self, found: Hypotheses) -> Iterator[Proposal]:
        pair = found.pair
        vertical = target_vertical(pair.target) if found.up is None else found.vertical
        fits = _fits(found)
        own = [vertical @ found.ranked[0].pose[:3, :3]] if fits else []
        if fits and not pair.in_map:  # only twins of the best pose can rival it
            yield from self._sweeps(found, vertical, own)
            return
        yield from self._sweeps(found, vertical, source_verticals(pair, found.up))
        if _fits(found):
            yield from self._sweeps(found, vertical, [vertical @ found.ranked[0].pose[:3, :3]])

    def _sweeps(self, found: Hypotheses, vertical: Array, ups: list[Array]) -> Iterator[Proposal]:
        """Count first for every vertical, so that only the peaks that stay high are refined."""
        lattices, most = [], MOST_PEAKS
        if not found.pair.in_map and _fits(found, SURELY):
            most = FEW_PEAKS
        for up in ups:
            if all(up @ other < SAME for other in self._swept):
                self._swept.append(up)
                lattices.append(_Lattice(found, up, vertical, coarse=most == FEW_PEAKS))
        for lattice in lattices:
            self._best = max([self._best, *(lattice.count_at(h.pose) for h in found.ranked[:1])])
        for lattice in lattices:
            sweep, tiles = lattice.sweep, max(WAVE // lattice.headings, 1)
            begin, size = 0, tiles // 8 + 1
            while begin < len(sweep):
                stages = sweep.run(begin, begin + size, self._bar(sweep), found.pair.threads)
                self._best = max(self._best, sweep.reached_by(0))
                begin, size = begin + size, min(2 * size, tiles)
                yield Proposal(NOTHING, "upright", work=stages)
        if not lattices:
            return
        peaks = [it.sweep.peaks(most, self._bar(it.sweep)) for it in lattices]
        poses = np.concatenate([it.poses(rows) for it, rows in zip(lattices, peaks, strict=True)])
        poses = poses[np.argsort(-np.concatenate(peaks)[:, 4], kind="stable")[:most]]
        levels = max(lattices[0].level - found.pair.level, 1)
        for start in range(0, len(poses), BATCH):
            before = len(found.contenders()) if found.ranked else 0
            best = found.ranked[0].pose if found.ranked else None
            yield Proposal(poses[start : start + BATCH], "upright", levels, KEPT_PER_BATCH)
            unchallenged = found.ranked and found.ranked[0].pose is best
            if unchallenged and before == len(found.contenders()) == 1 and _fits(found):
                return  # none of the highest peaks came near it

    def _bar(self, sweep: kernels.Sweep) -> int:
        crowded = sweep.reached_by(8 * MOST_PEAKS) + 1
        return int(max(LEAST_SHARE * PROBES, RIVAL_SHARE * self._best, min(crowded, self._best)))


def _fits(found: Hypotheses, strength: float = 1.0) -> bool:
    return bool(found.ranked) and judging.strength(found.ranked[0].evidence) >= strength


class _Lattice:
    """The upright poses of a source, for one guess at its vertical."""

    def __init__(self, found: Hypotheses, up: Array, vertical: Array, coarse: bool) -> None:
        pair = found.pair
        self._probes, self._levelling = Probes.of(pair, up), levelling(vertical)
        wanted = math.log2(self._probes.radius / CELLS_PER_RADIUS / pair.target.unit)
        self.level = indexes.affordable_level(pair.target, max(round(wanted), pair.level))
        while True:
            self._cell, fine = pair.target.voxel(self.level), max(self.level - 1, pair.level)
            self.headings = max(math.ceil(2 * math.pi * self._probes.radius / self._cell), 24)
            costly = self.headings * pair.target.size(self.level) > COSTLY and _fits(found)
            if not (coarse or costly) or self._probes.radius < 2 * FEWEST_CELLS * self._cell:
                break
            self.level += 1
        bricks = indexes.bricks(pair.target, self.level, fine, vertical)
        self.sweep = kernels.Sweep(
            bricks, self._probes.patches, self.headings, self._probes.on_level
        )

    def poses(self, peaks: Array) -> Array:
        """(K, 4, 4) local poses, from rows of a cell and a heading."""
        poses = turns_about(np.zeros(3), Z[None], peaks[:, 3] * (2 * math.pi / self.headings))
        poses[:, :3, 3] = (peaks[:, :3] + 0.5) * self._cell
        return self._levelling.T @ poses @ self._probes.frame

    def count_at(self, pose: Array) -> int:
        """The probes that meet the target at the upright pose nearest to a local one."""
        T = self._levelling @ pose @ inverse(self._probes.frame)
        heading = round(math.atan2(T[1, 0], T[0, 0]) / (2 * math.pi) * self.headings)
        cell = np.floor(T[:3, 3] / self._cell).clip(-1e9, 1e9).astype(int).tolist()
        return self.sweep.count_at(*cell, heading % self.headings)
