"""Keeps the distinct poses that have been proposed, and finds which of them are not ruled out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.poses import Z
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.evidence import Evidence, Observations
from cga_registration.registration.verdict.freedom import Freedom, free_motions, tested
from cga_registration.registration.verdict.judging import Verdict
from cga_registration.registration.verdict.offsets import offset
from cga_registration.registration.verdict.others import Other, counted_leads
from cga_registration.registration.verdict.pair import Pair

DISTINCT = 1.5
"""Poses are rivals when they move the source's points apart by this many voxels."""
STRAGGLING = 12.0
"""Voxels. A pose this near the best is refined further, before it counts as a rival."""
SAFE_LEAD = 1.8
"""A lead this large on a sample will still be decisive on every patch."""
ROUGH_NOISE = 0.06
"""Voxels. Poses that are only drawn in are weighed as if the clouds were at least this noisy."""
SURE, HOPELESS = 0.25, 0.35
"""Once a pose has this share of the possible evidence, or most of it in a map, those with this
share of its own are dropped as soon as they are drawn in."""
MOST_FINALISTS = 4
MOST_RIVALS = 16
TIE = 0.6
"""An initial pose decides between poses only if the other's lead is below this."""
MOST_TILT = math.radians(10)
"""A pose that tilts a given vertical by more is impossible."""


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A pose between the two pyramids' local frames, what proposed it, and its evidence."""

    pose: Array
    method: str
    evidence: Evidence


@dataclass(frozen=True)
class Outcome:
    """The best pose, and what there is to say about it."""

    best: Hypothesis
    equations: Array
    """(P, 6, 7): the information and the gradient that each part of the source gives."""
    freedom: Freedom
    verdict: Verdict
    rivals: tuple[Array, ...] = ()
    """The local poses that are not ruled out, best first."""
    others: tuple[Other, ...] = ()
    """Every other distinct pose. `counted_leads` says what their leads are worth."""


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
        """Weighed on the medium sample, best first."""
        self._batches: list[tuple[Array, list[str], Observations]] = []
        self._noise = 0.0
        self._settled: dict[bytes, tuple[Array, Array, Observations]] = {}
        self._outcome: Outcome | None = None

    @property
    def vertical(self) -> Array:
        """The target's. Between two views with no `up` it matters too little to be looked for."""
        if self._vertical is not None:
            return self._vertical
        return self.pair.vertical if self.up is not None or self.pair.in_map else Z

    def enter(self, poses: Array, methods: list[str], levels: int = 1, most: int = 8) -> None:
        """Refine and weigh the `most` promising of (K, 4, 4) rough poses. Earlier rows win ties."""
        rows = np.flatnonzero(self._upright(poses, 2 * MOST_TILT))
        if not len(rows):
            return
        poses = self.pair.draw_in(poses[rows], levels)
        kept = self._promising(poses, most)
        if not len(kept):
            return
        poses, rows = self.pair.approach(poses[kept]), rows[kept]
        kept = self._novel(poses)
        if len(kept):
            self.add(poses[kept], [methods[row] for row in rows[kept]])

    def add(self, poses: Array, methods: list[str]) -> None:
        """Weigh poses as they are."""
        seen = self.pair.observe(poses, self.pair.medium)
        self._batches.append((poses, methods, seen))
        self._outcome = None
        fresh = list(map(Hypothesis, poses, methods, seen.weigh(self._noise)))
        row = int(np.argmax([hypothesis.evidence.total for hypothesis in fresh]))
        if self.ranked and fresh[row].evidence.total <= self.ranked[0].evidence.total:
            self.ranked += fresh
        else:  # the noise is that under the best pose, and the same for all
            self._noise = self.pair.noise(seen, row)
            self.ranked = [
                hypothesis
                for poses, methods, seen in self._batches
                for hypothesis in map(Hypothesis, poses, methods, seen.weigh(self._noise))
            ]
        self.ranked.sort(key=lambda hypothesis: -hypothesis.evidence.total)

    def contenders(self, within: float = SAFE_LEAD) -> list[Hypothesis]:
        """The best hypothesis, and those that it leads by less than `within`."""
        best = self.ranked[0].evidence
        return [each for each in self.ranked if judging.lead(best, each.evidence) < within]

    def conclude(self) -> Outcome:
        """Judge the best hypothesis. There must be one."""
        if self._outcome is None:
            self._outcome = self._decide()
        return self._outcome

    def outcome_at(self, start: Array) -> Outcome:
        """Judge one pose alone."""
        pose, equations, seen = self._settle(start)
        evidence = seen.weigh(self.pair.noise(seen))[0]
        freedom = tested(self.pair, pose, free_motions(evidence, pose))
        best = Hypothesis(pose, "none", evidence)
        return Outcome(best, equations, freedom, judging.judge(evidence, freedom))

    def _decide(self) -> Outcome:
        self._drop_stragglers()
        finalists, waiting = self._finalists()
        leader, equations = max(finalists, key=lambda finalist: finalist[0].evidence.total)
        chosen = self._chosen_by_hint(leader, finalists)
        best, equations = chosen or (leader, equations)
        others = self._others(best, [each for each, _ in finalists], waiting)
        counted = counted_leads(self.pair, best.pose, others, self.vertical)
        order = np.argsort(counted, kind="stable")
        least, nearest = math.inf, best.pose
        if others:
            least, nearest = float(counted[order[0]]), others[order[0]].pose
        freedom = tested(self.pair, best.pose, free_motions(best.evidence, best.pose))
        margin, where = judging.margin_of(least), offset(self.pair, best.pose, nearest)
        verdict = judging.judge(best.evidence, freedom, margin, where, hinted=chosen is not None)
        rivals = [others[k].pose for k in order if counted[k] < 1 and verdict.status != "rejected"]
        return Outcome(best, equations, freedom, verdict, tuple(rivals[:MOST_RIVALS]), others)

    def _others(
        self, best: Hypothesis, finalists: list[Hypothesis], waiting: list[Hypothesis]
    ) -> tuple[Other, ...]:
        """The distinct poses besides the best, by its lead over them."""
        others = [Other.of(best.evidence, each.pose, each.evidence) for each in finalists]
        # The rest were weighed on the sample, and so compare with the sample's best.
        first = self.ranked[0].evidence
        unit = min(judging.decisive(first) / judging.decisive(best.evidence), 1.0)
        unit = unit if first.likeness else 1.0  # between views, refining brings more doubt to light
        others += [Other.of(first, each.pose, each.evidence, unit) for each in waiting]
        others.sort(key=lambda other: other.lead)
        poses = np.array([best.pose, *(other.pose for other in others[: 4 * MOST_RIVALS])])
        distinct = _firsts(self.pair.apart(poses, poses) < DISTINCT)[1:]
        return tuple(others[row - 1] for row in distinct)

    def _drop_stragglers(self) -> None:
        """A pose that was still on its way to the best one is no rival."""
        best, *others = self.contenders()
        if not others or judging.strength(best.evidence) < 1 / SAFE_LEAD:
            return
        poses = np.array([each.pose for each in others])
        gaps = self.pair.apart(best.pose[None], poses)[0]
        rows = np.flatnonzero((gaps > DISTINCT) & (gaps < STRAGGLING))[:MOST_RIVALS]
        if len(rows):
            poses = self.pair.approach(self.pair.approach(self.pair.approach(poses[rows])))
            arrived = rows[self.pair.apart(best.pose[None], poses)[0] < DISTINCT]
            dropped = [others[row] for row in arrived]
            self.ranked = [each for each in self.ranked if each not in dropped]

    def _finalists(self) -> tuple[list[tuple[Hypothesis, Array]], list[Hypothesis]]:
        """The contenders refined and weighed on every patch, as far as that could change the
        verdict, and the remaining hypotheses."""
        hopeless = judging.strength(self.ranked[0].evidence) < 1 / SAFE_LEAD
        contenders = self.ranked[:1] if hopeless else self.contenders()
        chosen = [
            it for k, it in enumerate(contenders) if k < MOST_FINALISTS or it.method == "hint"
        ]
        settled = [self._settle(each.pose) for each in chosen]
        noise = self.pair.noise(settled[0][2])
        finalists = [
            (Hypothesis(pose, each.method, seen.weigh(noise)[0]), equations)
            for each, (pose, equations, seen) in zip(chosen, settled, strict=True)
        ]
        return finalists, [each for each in self.ranked if each not in chosen]

    def _settle(self, start: Array) -> tuple[Array, Array, Observations]:
        key = start.tobytes()
        if key not in self._settled:
            poses, equations = self.pair.settle(start[None])
            seen = replace(self.pair.observe(poses, self.pair.sample), settled=True)
            self._settled[key] = poses[0], equations[0], seen
        return self._settled[key]

    def _chosen_by_hint(
        self, leader: Hypothesis, finalists: list[tuple[Hypothesis, Array]]
    ) -> tuple[Hypothesis, Array] | None:
        """The finalist that grew from the hint, if it ties with the best and is clearly nearest."""
        if self.hint is None:
            return None
        others = np.array([each.pose for each in self.contenders(1.0)])
        for own, equations in finalists:
            if own.method == "hint" and judging.lead(leader.evidence, own.evidence) < TIE:
                to_own, to_hint = self.pair.apart(np.array([own.pose, self.hint]), others)
                if (to_hint[to_own > DISTINCT] > 2 * self.pair.gap(self.hint, own.pose)).all():
                    return own, equations
        return None

    def _promising(self, poses: Array, most: int) -> NDArray[np.intp]:
        """Rows of the `most` new poses that fit the small sample best."""
        rows = self._novel(poses)
        if not len(rows) or (len(rows) == 1 and not self.ranked):
            return rows
        seen = self.pair.observe(poses[rows], self.pair.small, beams=False)
        totals = np.array([it.total for it in seen.weigh(max(self._noise, ROUGH_NOISE))])
        order = np.argsort(-totals, kind="stable")[:most]
        best = max(totals[order[0]], self.ranked[0].evidence.total if self.ranked else 0)
        if best > (judging.GOOD if self.pair.in_map else SURE) * self.pair.small.weights.sum():
            order = order[totals[order] > HOPELESS * best]
        return np.sort(rows[order])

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


def _firsts(same: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The rows of a symmetric relation that repeat no earlier row."""
    return np.flatnonzero(same.argmax(axis=1) == np.arange(len(same)))
