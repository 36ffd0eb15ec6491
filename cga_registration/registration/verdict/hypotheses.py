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
from cga_registration.registration.verdict.judging import SAFE_LEAD, Verdict
from cga_registration.registration.verdict.likelihood import DECISIVE, lead_of, log_sum
from cga_registration.registration.verdict.offsets import offset
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.ranking import Ranking, are_stacked

DISTINCT = 1.5
"""Poses are rivals when they move the source's points apart by this many voxels."""
STRAGGLING = 12.0
"""Voxels. A pose this near the best is refined further, before it counts as a rival."""
ROUGH_NOISE = 0.06
"""Voxels. Poses that are only drawn in are weighed as if the clouds were at least this noisy."""
SURE, HOPELESS = 0.25, 0.35
"""Once a pose has this share of the possible evidence, or most of it in a map, those with this
share of its own are dropped as soon as they are drawn in."""
MOST_FINALISTS = 4
MOST_RIVALS, MOST_LISTED = 16, 64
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
        self._ranking: tuple[list[Hypothesis], Ranking] | None = None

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
        self._outcome = self._ranking = None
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

    def ranking(self) -> tuple[list[Hypothesis], Ranking]:
        """The distinct hypotheses that matter, and their likelihood if the target is a map."""
        if self._ranking is None:
            listed = [
                each
                for k, each in enumerate(self.ranked)
                if k < MOST_LISTED or each.method == "hint"
            ]
            poses = np.array([each.pose for each in listed])
            gaps = self.pair.apart(poses, poses)
            same = gaps < DISTINCT
            # A pose beside a clearly better one is on a wall's other face, and at no other place.
            for own, other in np.argwhere(np.tril(~same & (gaps < 2 * DISTINCT))).tolist():
                same[own, other] = judging.lead(listed[other].evidence, listed[own].evidence) >= 1
            rows = _firsts(same)
            field = [listed[row] for row in rows]
            self._ranking = field, Ranking.of(self.pair, poses[rows], [it.evidence for it in field])
        return self._ranking

    def _decide(self) -> Outcome:
        self._drop_stragglers()
        pair, ranking = self.pair, None
        if pair.is_view_in_map:
            field, ranking = self.ranking()
            poses, leads, row = np.array([it.pose for it in field]), ranking.leads, ranking.best
            noise = None
        else:
            field, (poses, leads, row, noise) = self.ranked, self._scores()
        chosen = self._chosen_by_hint(poses, leads)
        row = row if chosen is None else chosen
        pose, equations, seen = self._settle(field[row].pose)
        evidence = seen.weigh(pair.noise(seen) if noise is None else noise)[0]

        order = np.argsort(leads, kind="stable")[:MOST_LISTED]
        both = np.concatenate([pose[None], poses[order]])
        order = order[_firsts(pair.apart(both, both) < DISTINCT)[1:] - 1]
        order = order[order != row]
        behind = leads[order] - leads[row]
        least = float(behind.min(initial=math.inf))
        if ranking and len(order):  # several rivals may be likely only together
            least = float(lead_of(-log_sum(-DECISIVE * behind * np.abs(behind))))
        freedom = tested(pair, pose, free_motions(evidence, pose))
        where = offset(pair, pose, poses[order[0]] if len(order) else pose)
        verdict = judging.judge(
            evidence, freedom, judging.margin_of(least), where, hinted=chosen is not None
        )
        if ranking and chosen is None and verdict.status == "accepted":
            stand_out = ranking.stand_outs[row]
            if ranking.likelihood.log_odds_mapped(row, stand_out, pair.frontier) < DECISIVE:
                verdict = judging.unproven(evidence, verdict.margin)
        open_rivals = order[(behind < 1) | (behind == behind.min(initial=math.inf)) & (least < 1)]
        rivals = () if verdict.status == "rejected" else tuple(poses[open_rivals[:MOST_RIVALS]])
        best = Hypothesis(pose, field[row].method, evidence)
        return Outcome(best, equations, freedom, verdict, rivals)

    def _scores(self) -> tuple[Array, Array, int, float]:
        """Between two views: the pose of each hypothesis, the best one's lead over it, the best's
        row, and the noise. Those that could change the verdict are weighed on every patch."""
        pair, ranked, first = self.pair, self.ranked, self.ranked[0].evidence
        poses = np.array([each.pose for each in ranked])
        leads = np.array([judging.lead(first, each.evidence) for each in ranked])
        close = np.flatnonzero(leads < SAFE_LEAD).tolist()
        if judging.strength(first) < 1 / SAFE_LEAD:
            close = [0]
        rows = [
            it for k, it in enumerate(close) if k < MOST_FINALISTS or ranked[it].method == "hint"
        ]
        settled = [self._settle(ranked[row].pose) for row in rows]
        noise = pair.noise(settled[0][2])
        finalists = [seen.weigh(noise)[0] for _, _, seen in settled]
        best, row = max(zip(finalists, rows, strict=True), key=lambda each: each[0].total)
        if first.likeness:  # refining brings more doubt to light
            leads *= min(judging.decisive(first) / judging.decisive(best), 1.0)
        poses[rows] = [pose for pose, _, _ in settled]
        leads[rows] = [judging.lead(best, each) for each in finalists]
        if pair.in_map and (stacked := are_stacked(pair, poses[row], poses)).any():
            likelihood = Ranking.of(pair, poses, [each.evidence for each in ranked]).likelihood
            leads[stacked] = np.minimum(leads, lead_of(likelihood.log_ratios(row, True)))[stacked]
        return poses, leads, row, noise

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

    def _settle(self, start: Array) -> tuple[Array, Array, Observations]:
        key = start.tobytes()
        if key not in self._settled:
            poses, equations = self.pair.settle(start[None])
            seen = replace(self.pair.observe(poses, self.pair.sample), settled=True)
            self._settled[key] = poses[0], equations[0], seen
        return self._settled[key]

    def _chosen_by_hint(self, poses: Array, leads: Array) -> int | None:
        """The row that grew from the hint, if it ties with the best and is clearly nearest."""
        hinted = [each.pose for each in self.ranked if each.method == "hint"]
        if self.hint is None or not hinted:
            return None
        grown = self.pair.apart(np.array(hinted), poses).min(axis=0) < DISTINCT
        for row in np.flatnonzero(grown & (leads < TIE)).tolist():
            to_own, to_hint = self.pair.apart(np.array([poses[row], self.hint]), poses[leads < 1])
            if (to_hint[to_own > DISTINCT] > 2 * self.pair.gap(self.hint, poses[row])).all():
                return int(row)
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
    """The rows of a relation that repeat no earlier row."""
    return np.flatnonzero(same.argmax(axis=1) == np.arange(len(same)))
