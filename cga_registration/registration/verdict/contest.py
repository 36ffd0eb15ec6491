"""Candidate poses compete: the best is refined, and its lead over the others is measured."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.poses import turns_about
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.freedom import Freedom, free_motions
from cga_registration.registration.verdict.judging import Verdict
from cga_registration.registration.verdict.pair import DISTINCT, Candidate, Pair

CLEAR_LEAD = 0.55
"""A lead this large on a few hundred patches needs no second look with all of them."""
HOPELESS = 0.15
"""A pose that scores less than this share of the best at a glance gets no closer look."""
MOST_FINALISTS = 5
TIE = 0.15
"""An initial pose decides between poses only if the other's lead is below this."""


@dataclass(frozen=True)
class Outcome:
    """The best pose so far, and what there is to say about it."""

    best: Candidate
    equations: Array
    """(P, 6, 7): the information and the gradient that each part of the source gives."""
    freedom: Freedom
    verdict: Verdict


class Contest:
    """Holds every distinct pose entered so far. A `hint` is a local pose that breaks ties."""

    def __init__(self, pair: Pair, hint: Array | None = None) -> None:
        self.pair = pair
        self.hint = hint
        self.entries: list[Candidate] = []
        self._settled: dict[int, tuple[Candidate, Array]] = {}
        self._best_glance = 0.0
        self._challenged: set[int] = set()

    def enter(self, poses: Array, methods: list[str], levels: int = 1, most: int = 8) -> None:
        """Refine and weigh the `most` promising of (K, 4, 4) rough poses. Earlier rows win ties."""
        if not len(poses):
            return
        poses = self.pair.draw_in(poses, levels)
        rows = self._novel(poses)
        if not len(rows):
            return
        scores = self.pair.glance(poses[rows])
        self._best_glance = max(self._best_glance, scores.max())
        order = np.argsort(-scores, kind="stable")[:most]
        rows = np.sort(rows[order[scores[order] >= HOPELESS * self._best_glance]])
        if len(rows):
            looked = self.pair.look(poses[rows], [methods[row] for row in rows])
            novel = self._novel(np.array([candidate.pose for candidate in looked]))
            self.entries += [looked[k] for k in novel]

    def conclude(self) -> Outcome:
        """Judge the best entry. There must be one."""
        leader = self._ranking()[0]
        if leader not in self._challenged:
            self._challenged.add(leader)
            self.enter(self._half_turns(self.entries[leader]), ["regional"] * 3)
        leader, *others = self._ranking()
        leads = {k: judging.lead(self.entries[leader].fit, self.entries[k].fit) for k in others}
        close = sorted((k for k in others if leads[k] < CLEAR_LEAD), key=leads.__getitem__)
        if not judging.might_fit(self.entries[leader].fit):
            close = []
        hinted = [k for k in close if self.entries[k].method == "hint"]
        finalists = [leader, *dict.fromkeys([*hinted, *close[: MOST_FINALISTS - 1]])]
        margin = min((leads[k] for k in others if k not in close), default=1.0)
        return self._decide([self._settle(k) for k in finalists], margin)

    def _decide(self, finalists: list[tuple[Candidate, Array]], margin: float) -> Outcome:
        best, equations = max(finalists, key=lambda finalist: finalist[0].fit.score)
        chosen = self._chosen_by_hint(best, finalists)
        best, equations = chosen or (best, equations)
        where = "elsewhere"
        for rival, _ in finalists:
            lead = judging.lead(best.fit, rival.fit)
            if lead < margin and self.pair.gap(best.pose, rival.pose) > DISTINCT:
                margin, where = lead, self._offset(best.pose, rival.pose)
        freedom = free_motions(self.pair.witnesses.patches, best.fit, best.pose)
        judged = judging.judge(
            best.fit, freedom, margin, where, hinted=chosen is not None, in_map=self.pair.in_map
        )
        return Outcome(best, equations, freedom, judged)

    def _chosen_by_hint(
        self, best: Candidate, finalists: list[tuple[Candidate, Array]]
    ) -> tuple[Candidate, Array] | None:
        """The finalist that grew from the hint, if it ties with the best and is clearly nearest."""
        hint = self.hint
        if hint is None:
            return None
        for candidate, equations in finalists:
            if candidate.method != "hint" or judging.lead(best.fit, candidate.fit) > TIE:
                continue
            rivals = [
                c.pose for c, _ in finalists if self.pair.gap(c.pose, candidate.pose) > DISTINCT
            ]
            own = self.pair.gap(hint, candidate.pose)
            if all(self.pair.gap(hint, rival) > 2 * own for rival in rivals):
                return candidate, equations
        return None

    def _ranking(self) -> list[int]:
        return sorted(range(len(self.entries)), key=lambda k: -self.entries[k].fit.score)

    def _settle(self, entry: int) -> tuple[Candidate, Array]:
        if entry not in self._settled:
            candidate = self.entries[entry]
            self._settled[entry] = self.pair.settle(candidate.pose, candidate.method)
        return self._settled[entry]

    def _novel(self, poses: Array) -> NDArray[np.intp]:
        """Rows that repeat neither an entry nor an earlier row."""
        known = np.array([entry.pose for entry in self.entries]).reshape(-1, 4, 4)
        same = self.pair.apart(poses, np.concatenate([known, poses])) < DISTINCT / 2
        return np.flatnonzero(same.argmax(axis=1) == len(known) + np.arange(len(poses)))

    def _half_turns(self, entry: Candidate) -> Array:
        """The commonest symmetries: half turns about the source's principal axes."""
        axes = np.linalg.eigh(self.pair.spread)[1].T
        return entry.pose @ turns_about(self.pair.centre, axes, np.array([math.pi]))

    def _offset(self, first: Array, second: Array) -> str:
        cosine = (np.vdot(first[:3, :3], second[:3, :3]) - 1) / 2
        shift = (first - second)[:3] @ [*self.pair.centre, 1]
        angle = math.degrees(math.acos(min(max(cosine, -1), 1)))
        return f"{np.linalg.norm(shift):.3g} away and turned by {angle:.0f}°"
