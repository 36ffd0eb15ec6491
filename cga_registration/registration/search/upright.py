"""Correlative search: once both clouds are levelled, every place, height and heading is tried.

A kernel counts the probes that meet the target at each pose of a lattice. It gives up on a pose as
soon as it lags far behind the best, so the search is quickest when a good pose is already known.
"""

from __future__ import annotations

from collections.abc import Iterator

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.search.lattice import Lattice
from cga_registration.registration.search.probes import PROBES
from cga_registration.registration.search.proposal import Proposal
from cga_registration.registration.search.verticals import map_axis, source_verticals
from cga_registration.registration.surfaces.directions import SAME, yaw_axis
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.hypotheses import Hypotheses

LEAST_SHARE = 0.2
"""Of the probes. Fewer meet the target by chance, nearly anywhere."""
RIVAL_SHARE = 0.75
"""A pose that meets fewer probes than this share of the best one's cannot rival it."""
MOST_PEAKS = 384
"""The best poses of the lattice that are refined, in batches."""
BATCH, KEPT_PER_BATCH = 64, 8
FEW_PEAKS, SURELY = 12, 1.5
"""A target that is hardly larger than the source has room for few twins of a pose this strong."""
VAST = 250_000
"""A map that fills more cells of four voxels gets a coarse pass first, which mostly suffices."""
WAVE = 40_000
"""Tiles times headings that are counted before the threshold is raised."""
NOTHING = np.empty((0, 4, 4))


class Upright:
    """Proposes the peaks of one search for each vertical, and remembers which it has searched."""

    def __init__(self) -> None:
        self._lattices: list[Lattice] = []
        self._stacked: Array | None = None
        self._best = 0

    def __call__(self, found: Hypotheses) -> Iterator[Proposal]:
        pair = found.pair
        vertical, fits = _axis(found), _fits(found)
        own = [vertical @ found.ranked[0].pose[:3, :3]] if fits else []
        if fits and not pair.in_map:  # only twins of the best pose can rival it
            yield from self._searches(found, vertical, own)
            return
        ups = source_verticals(pair, found.up)
        if not fits and not self._lattices and pair.target.size(pair.level + 2) > VAST:
            yield from self._searches(found, vertical, ups, coarse_pass=True)
            if not _is_good(found):
                self._lattices, self._best = [], 0
        yield from self._searches(found, vertical, ups)
        if _fits(found):
            yield from self._searches(found, vertical, [vertical @ found.ranked[0].pose[:3, :3]])
            yield from self._storeys(found, vertical)

    def _storeys(self, found: Hypotheses, vertical: Array) -> Iterator[Proposal]:
        """The best pose on other storeys, which may be too badly mapped to reach the threshold."""
        pose = found.ranked[0].pose
        if pose is self._stacked or not self._lattices:
            return
        self._stacked, up = pose, vertical @ pose[:3, :3]
        lattice = max(self._lattices, key=lambda each: each.up @ up)
        levels = max(lattice.level - found.pair.level, 1)
        yield Proposal(lattice.above_and_below(pose), "upright", levels)

    def _searches(
        self, found: Hypotheses, vertical: Array, ups: list[Array], coarse_pass: bool = False
    ) -> Iterator[Proposal]:
        """Count first for every vertical, so that only the peaks that stay high are refined."""
        lattices, most = [], MOST_PEAKS
        if not found.pair.in_map and _fits(found, SURELY):
            most = FEW_PEAKS
        for up in ups:
            if all(up @ other.up < SAME for other in self._lattices):
                coarse = coarse_pass or most == FEW_PEAKS
                lattices.append(Lattice(found.pair, up, vertical, _is_good(found), coarse))
                self._lattices.append(lattices[-1])
        for lattice in lattices:
            self._best = max([self._best, *(lattice.count_at(h.pose) for h in found.ranked[:1])])
        for lattice in lattices:
            search, tiles = lattice.search, max(WAVE // lattice.headings, 1)
            begin, size = 0, tiles // 8 + 1
            while begin < len(search):
                stages = search.run(
                    begin, begin + size, self._threshold(search), found.pair.threads
                )
                self._best = max(self._best, search.reached_by(0))
                begin, size = begin + size, min(2 * size, tiles)
                yield Proposal(NOTHING, "upright", work=stages)
        if not lattices:
            return
        peaks = [it.search.peaks(most, self._threshold(it.search)) for it in lattices]
        poses = np.concatenate([it.poses(rows) for it, rows in zip(lattices, peaks, strict=True)])
        poses = poses[np.argsort(-np.concatenate(peaks)[:, 4], kind="stable")[:most]]
        levels = max(lattices[0].level - found.pair.level, 1)
        for start in range(0, len(poses), BATCH):
            before = len(found.contenders()) if found.ranked else 0
            best = found.ranked[0].pose if found.ranked else None
            yield Proposal(poses[start : start + BATCH], "upright", levels, KEPT_PER_BATCH)
            unchallenged = found.ranked and found.ranked[0].pose is best
            if unchallenged and before == len(found.contenders()) == 1 and _is_good(found):
                return  # none of the highest peaks came near it

    def _threshold(self, search: kernels.CorrelativeSearch) -> int:
        crowded = search.reached_by(8 * MOST_PEAKS) + 1
        return int(max(LEAST_SHARE * PROBES, RIVAL_SHARE * self._best, min(crowded, self._best)))


def _axis(found: Hypotheses) -> Array:
    if found.up is not None:
        return found.vertical
    return map_axis(found.pair.prepared) if found.pair.in_map else yaw_axis(found.pair.target)


def _is_good(found: Hypotheses) -> bool:
    """In a map, a pose that explains only half may be a look-alike of an unmapped place. Only its
    rivals can show that, so the search for them skips nothing."""
    return _fits(found) and (not found.pair.in_map or found.ranked[0].score.share > judging.GOOD)


def _fits(found: Hypotheses, strength: float = 1.0) -> bool:
    return bool(found.ranked) and judging.strength(found.ranked[0].score) >= strength
