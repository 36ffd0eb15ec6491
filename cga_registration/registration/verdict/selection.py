"""Selects the best of a set of hypotheses, refines it, and tests it against its rivals."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.degeneracy import (
    confirmed_by_icp,
    find_degeneracy,
)
from cga_registration.registration.verdict.judging import SAFE_SIGNIFICANCE
from cga_registration.registration.verdict.likelihood import DECISIVE, log_sum, significance_of
from cga_registration.registration.verdict.offsets import offset
from cga_registration.registration.verdict.outcome import DISTINCT, Hypothesis, Outcome
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.ranking import Ranking, are_stacked
from cga_registration.registration.verdict.score import Observations

MOST_FINALISTS = 4
MOST_RIVALS, MOST_LISTED = 16, 64
TIE = 0.6
"""An initial pose decides between poses only if their significance is below this."""

Shortlist = tuple[list[Hypothesis], Ranking]


def shortlist(pair: Pair, ranked: list[Hypothesis]) -> Shortlist:
    """The distinct hypotheses among the best, and their likelihood in a map."""
    listed = [each for k, each in enumerate(ranked) if k < MOST_LISTED or each.method == "hint"]
    poses = np.array([each.pose for each in listed])
    gaps = pair.apart(poses, poses)
    same = gaps < DISTINCT
    # A pose beside a clearly better one is on a wall's other face, and at no other place.
    for own, other in np.argwhere(np.tril(~same & (gaps < 2 * DISTINCT))).tolist():
        same[own, other] = judging.significance(listed[other].score, listed[own].score) >= 1
    rows = _firsts(same)
    field = [listed[row] for row in rows]
    return field, Ranking.of(pair, poses[rows], [it.score for it in field])


class Selector:
    """For one pair. `hint` is a local pose that breaks ties. Results of fine ICP are cached."""

    def __init__(self, pair: Pair, hint: Array | None) -> None:
        self.pair, self.hint = pair, hint
        self._refined: dict[bytes, tuple[Array, Array, Observations]] = {}

    def outcome_at(self, start: Array) -> Outcome:
        """Judge one pose alone."""
        pose, equations, seen = self._refine(start)
        score = seen.weigh(self.pair.noise(seen))[0]
        degeneracy = confirmed_by_icp(self.pair, pose, find_degeneracy(score, pose))
        best = Hypothesis(pose, "none", score)
        return Outcome(best, equations, degeneracy, judging.judge(score, degeneracy))

    def select(self, ranked: list[Hypothesis], listed: Shortlist | None) -> Outcome:
        """Choose among sorted hypotheses. For a scan in a map, their `shortlist` decides."""
        pair, ranking = self.pair, None
        if listed:
            field, ranking = listed
            poses, significances = np.array([it.pose for it in field]), ranking.significances
            # Where no pose fits, the likeliest is one that lies off the map, which tells nothing.
            row, noise = ranking.best if judging.strength(field[0].score) >= 1 else 0, None
        else:
            field, (poses, significances, row, noise) = ranked, self._compare(ranked)
        chosen = self._chosen_by_hint(ranked, poses, significances)
        row = row if chosen is None else chosen
        pose, equations, seen = self._refine(field[row].pose)
        score = seen.weigh(pair.noise(seen) if noise is None else noise)[0]

        order = np.argsort(significances, kind="stable")[:MOST_LISTED]
        both = np.concatenate([pose[None], poses[order]])
        order = order[_firsts(pair.apart(both, both) < DISTINCT)[1:] - 1]
        order = order[order != row]
        behind = significances[order] - significances[row]
        least = float(behind.min(initial=math.inf))
        if ranking and len(order):  # several rivals may be likely only together
            least = float(significance_of(-log_sum(-DECISIVE * behind * np.abs(behind))))
        degeneracy = confirmed_by_icp(pair, pose, find_degeneracy(score, pose))
        where = offset(pair, pose, poses[order[0]] if len(order) else pose)
        verdict = judging.judge(
            score, degeneracy, judging.margin_of(least), where, hinted=chosen is not None
        )
        if ranking and chosen is None and verdict.status == "accepted":
            misfit_gap = ranking.misfit_gaps[row]
            if ranking.likelihood.log_odds_mapped(row, misfit_gap, pair.frontier) < DECISIVE:
                verdict = judging.unproven(score, verdict.margin)
        open_rivals = order[(behind < 1) | (behind == behind.min(initial=math.inf)) & (least < 1)]
        rivals = () if verdict.status == "rejected" else tuple(poses[open_rivals[:MOST_RIVALS]])
        best = Hypothesis(pose, field[row].method, score)
        return Outcome(best, equations, degeneracy, verdict, rivals)

    def _compare(self, ranked: list[Hypothesis]) -> tuple[Array, Array, int, float]:
        """Scan to scan: each pose, the significance of the best over it, the best's row, and the
        noise. Poses that could change the verdict get fine ICP, and are scored on all surfels."""
        pair, first = self.pair, ranked[0].score
        poses = np.array([each.pose for each in ranked])
        significances = np.array([judging.significance(first, each.score) for each in ranked])
        close = np.flatnonzero(significances < SAFE_SIGNIFICANCE).tolist()
        if judging.strength(first) < 1 / SAFE_SIGNIFICANCE:
            close = [0]
        rows = [
            it for k, it in enumerate(close) if k < MOST_FINALISTS or ranked[it].method == "hint"
        ]
        refined = [self._refine(ranked[row].pose) for row in rows]
        noise = pair.noise(refined[0][2])
        finalists = [seen.weigh(noise)[0] for _, _, seen in refined]
        best, row = max(zip(finalists, rows, strict=True), key=lambda each: each[0].total)
        if first.scan_to_scan:  # fine ICP reveals more outliers, which raises sigma
            significances *= min(judging.decisive(first) / judging.decisive(best), 1.0)
        poses[rows] = [pose for pose, _, _ in refined]
        significances[rows] = [judging.significance(best, each) for each in finalists]
        if pair.in_map and (stacked := are_stacked(pair, poses[row], poses)).any():
            likelihood = Ranking.of(pair, poses, [each.score for each in ranked]).likelihood
            in_map = significance_of(likelihood.log_ratios(row, True))
            significances[stacked] = np.minimum(significances, in_map)[stacked]
        return poses, significances, row, noise

    def _refine(self, start: Array) -> tuple[Array, Array, Observations]:
        key = start.tobytes()
        if key not in self._refined:
            poses, equations = self.pair.fine_icp(start[None])
            seen = replace(self.pair.observe(poses, self.pair.sample), refined=True)
            self._refined[key] = poses[0], equations[0], seen
        return self._refined[key]

    def _chosen_by_hint(
        self, ranked: list[Hypothesis], poses: Array, significances: Array
    ) -> int | None:
        """The row that grew from the hint, if it ties with the best and is clearly nearest."""
        hinted = [each.pose for each in ranked if each.method == "hint"]
        if self.hint is None or not hinted:
            return None
        grown = self.pair.apart(np.array(hinted), poses).min(axis=0) < DISTINCT
        for row in np.flatnonzero(grown & (significances < TIE)).tolist():
            to_own, to_hint = self.pair.apart(
                np.array([poses[row], self.hint]), poses[significances < 1]
            )
            if (to_hint[to_own > DISTINCT] > 2 * self.pair.gap(self.hint, poses[row])).all():
                return int(row)
        return None


def _firsts(same: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The rows of a relation that repeat no earlier row."""
    return np.flatnonzero(same.argmax(axis=1) == np.arange(len(same)))
