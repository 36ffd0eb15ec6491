"""The set of distinct poses that a search has proposed, each refined and scored."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.poses import Z
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.judging import SAFE_SIGNIFICANCE
from cga_registration.registration.verdict.outcome import DISTINCT, Hypothesis, Outcome
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.score import Observations
from cga_registration.registration.verdict.selection import (
    MOST_RIVALS,
    Selector,
    Shortlist,
    shortlist,
)

UNCONVERGED = 12.0
"""Voxels. A pose this near the best gets more ICP steps, before it counts as a rival."""
ROUGH_NOISE = 0.06
"""Voxels. After coarse ICP, poses are scored with at least this noise."""
SURE, HOPELESS = 0.25, 0.35
"""Once a pose has the share SURE of the highest possible score (`judging.GOOD` in a map), those
with under the share HOPELESS of its score are dropped after coarse ICP."""
MOST_TILT = math.radians(10)
"""A pose that tilts a given vertical by more is impossible."""


class Hypotheses:
    """A `hint` is a local pose that breaks ties. `up` is the source's vertical, if it is known,
    and `vertical` replaces the target's own."""

    def __init__(
        self,
        pair: Pair,
        hint: Array | None = None,
        up: Array | None = None,
        vertical: Array | None = None,
    ) -> None:
        self.pair, self.hint, self.up, self._vertical = pair, hint, up, vertical
        self.ranked: list[Hypothesis] = []
        """Scored on the medium sample, best first."""
        self.wanted = -math.inf
        """The share of the highest possible score, if only a pose that reaches it is of use."""
        self._batches: list[tuple[Array, list[str], Observations]] = []
        self._noise = 0.0
        self._selector = Selector(pair, hint)
        self._outcome: Outcome | None = None
        self._ranking: Shortlist | None = None

    @property
    def vertical(self) -> Array:
        """The target's. Between two views with no `up` it matters too little to be looked for."""
        if self._vertical is not None:
            return self._vertical
        return self.pair.vertical if self.up is not None or self.pair.in_map else Z

    def enter(self, poses: Array, methods: list[str], levels: int = 1, most: int = 8) -> None:
        """Refine and score the `most` promising of (K, 4, 4) rough poses. Earlier rows win ties."""
        rows = np.flatnonzero(self._upright(poses, 2 * MOST_TILT))
        if not len(rows):
            return
        poses = self.pair.coarse_icp(poses[rows], levels)
        kept = self._promising(poses, most)
        if not len(kept):
            return
        poses, rows = self.pair.medium_icp(poses[kept]), rows[kept]
        kept = self._novel(poses)
        if len(kept):
            self.add(poses[kept], [methods[row] for row in rows[kept]])

    def add(self, poses: Array, methods: list[str]) -> None:
        """Score poses without refining them."""
        seen = self.pair.observe(poses, self.pair.medium)
        self._batches.append((poses, methods, seen))
        self._outcome = self._ranking = None
        fresh = list(map(Hypothesis, poses, methods, seen.weigh(self._noise)))
        row = int(np.argmax([hypothesis.score.total for hypothesis in fresh]))
        if self.ranked and fresh[row].score.total <= self.ranked[0].score.total:
            self.ranked += fresh
        else:  # the noise is that under the best pose, and the same for all
            self._noise = self.pair.noise(seen, row)
            self.ranked = [
                hypothesis
                for poses, methods, seen in self._batches
                for hypothesis in map(Hypothesis, poses, methods, seen.weigh(self._noise))
            ]
        self.ranked.sort(key=lambda hypothesis: -hypothesis.score.total)

    def contenders(self, within: float = SAFE_SIGNIFICANCE) -> list[Hypothesis]:
        """The best hypothesis, and those that it beats with a significance below `within`."""
        best = self.ranked[0].score
        return [each for each in self.ranked if judging.significance(best, each.score) < within]

    def conclude(self) -> Outcome:
        """Judge the best hypothesis. There must be one."""
        if self._outcome is None:
            self._drop_unconverged()
            listed = self.ranking() if self.pair.is_view_in_map else None
            self._outcome = self._selector.select(self.ranked, listed)
        return self._outcome

    def outcome_at(self, start: Array) -> Outcome:
        """Judge one pose alone."""
        return self._selector.outcome_at(start)

    def ranking(self) -> Shortlist:
        """The distinct hypotheses that matter, and their likelihood if the target is a map."""
        if self._ranking is None:
            self._ranking = shortlist(self.pair, self.ranked)
        return self._ranking

    def _drop_unconverged(self) -> None:
        """Drop the contenders that more ICP steps bring to the best pose."""
        best, *others = self.contenders()
        if not others or judging.strength(best.score) < 1 / SAFE_SIGNIFICANCE:
            return
        poses = np.array([each.pose for each in others])
        gaps = self.pair.apart(best.pose[None], poses)[0]
        rows = np.flatnonzero((gaps > DISTINCT) & (gaps < UNCONVERGED))[:MOST_RIVALS]
        if len(rows):
            poses = self.pair.medium_icp(self.pair.medium_icp(self.pair.medium_icp(poses[rows])))
            arrived = rows[self.pair.apart(best.pose[None], poses)[0] < DISTINCT]
            dropped = [others[row] for row in arrived]
            self.ranked = [each for each in self.ranked if each not in dropped]

    def _promising(self, poses: Array, most: int) -> NDArray[np.intp]:
        """Rows of the `most` new poses that fit the small sample best."""
        rows = self._novel(poses)
        if not len(rows) or (len(rows) == 1 and not self.ranked):
            return rows
        seen = self.pair.observe(poses[rows], self.pair.small, beams=False)
        totals = np.array([it.total for it in seen.weigh(max(self._noise, ROUGH_NOISE))])
        order = np.argsort(-totals, kind="stable")[:most]
        best = max(totals[order[0]], self.ranked[0].score.total if self.ranked else 0)
        possible = self.pair.small.weights.sum()
        if best <= (judging.GOOD if self.pair.in_map else SURE) * possible:
            best = self.wanted * possible
        return np.sort(rows[order[totals[order] > HOPELESS * best]])

    def _novel(self, poses: Array) -> NDArray[np.intp]:
        """Rows that are upright, and repeat neither a hypothesis nor an earlier row."""
        rows = np.flatnonzero(self._upright(poses, MOST_TILT))
        if not len(rows):
            return rows
        known = np.array([each.pose for each in self.ranked]).reshape(-1, 4, 4)
        same = self.pair.apart(poses[rows], np.concatenate([known, poses[rows]])) < DISTINCT / 3
        return rows[same.argmax(axis=1) == len(known) + np.arange(len(rows))]

    def _upright(self, poses: Array, tilt: float) -> NDArray[np.bool_]:
        if self.up is None:
            return np.ones(len(poses), bool)
        return poses[:, :3, :3] @ self.up @ self.vertical > math.cos(tilt)
