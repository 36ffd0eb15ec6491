"""Searches again without an assumption, to see whether that assumption spoilt the first search.

One is that both clouds are right-handed. The other is that the given vertical is true.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.search.guesses import Known
from cga_registration.registration.search.regional import Regional
from cga_registration.registration.search.schedule import quick_search, search, search_by
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.verdict import inversion, judging
from cga_registration.registration.verdict.causes import not_upright
from cga_registration.registration.verdict.hypotheses import MOST_TILT, Hypotheses
from cga_registration.registration.verdict.outcome import Outcome
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.score import Score

GOOD_FIT = (0.75, 0.4)
"""Shares of the highest possible score, in a map and between two scans, which overlap only in part.
No mirror image is tried against a better fit."""
FAIR_FIT = (0.6, 0.25)
"""An image that clearly beats such a fit is so good that the quick search finds it."""


class MirrorTest:
    """Whether the mirror image of the source fits clearly better than a pose that was found.

    Run `steps` to the end, at once or spread over time, and then read `reason`. A good fit needs
    no step.
    """

    def __init__(
        self,
        pair: Pair,
        score: Score,
        config: Config,
        up: Array | None = None,
        vertical: Array | None = None,
    ) -> None:
        """`score` is the pose's. `up` and `vertical` are as in `Hypotheses`."""
        self._pair, self._score, self._config = pair, score, config
        self._up, self._vertical = up, vertical
        self.reason = ""
        """Why the pose must be refused. Empty if it need not be."""

    def steps(self, thorough: bool = True) -> Iterator[None]:
        """Unless `thorough`, the search is a quick one. The work is added to that of the pair."""
        pair, own, up = self._pair, self._score, self._up
        if _exceeds(own, GOOD_FIT):
            return
        # Any mirror serves, since two of them differ by a turn. One that keeps `up` is best.
        signs = np.array([1, -1, 1] if up is None or abs(up[1]) < 0.7 else [-1, 1, 1], np.float32)
        cloud = Cloud(pair.source.cloud.points * signs, "source")
        image = Pair(cloud, pair.prepared, self._config, pair.level)
        found = Hypotheses(image, None, None if up is None else up * signs, self._vertical)
        if not thorough and judging.strength(own) < 1:
            steps = _search_for_a_fair_fit(found)
        elif not thorough or _exceeds(own, FAIR_FIT):
            steps = quick_search(found)
        elif own.scan_to_scan > 0.5:  # with nothing to find, a whole search takes ten times as long
            steps = quick_search(found, rounds=3)
        else:
            steps = search(found, Known([]), Stopwatch())
        for _ in steps:
            pair.work, image.work = pair.work + image.work, 0.0
            yield
        if found.ranked and found.ranked[0].score.total > own.total:
            best = found.outcome_at(found.ranked[0].pose)
            if best.verdict.status != "rejected" and _is_clearly_better(best.best.score, own):
                self.reason = (
                    f"Mirrored cloud: {best.best.score.fitness:.0%} of the source's mirror "
                    f"image lands on the target, and only {own.fitness:.0%} of the source. One "
                    "cloud may be left-handed, as in CARLA or Unity, or have two axes swapped. "
                    "Negate its y."
                )


def _search_for_a_fair_fit(found: Hypotheses) -> Iterator[None]:
    """To name the cause where no pose fits, which is worth only a little time."""
    found.wanted = FAIR_FIT[not found.pair.in_map]
    return search_by(found, [Regional(0, 1, groundless=found.pair.in_map)])


def _exceeds(score: Score, shares: tuple[float, float]) -> bool:
    return bool(score.share > np.interp(score.scan_to_scan, (0, 1), shares))


def _is_clearly_better(image: Score, own: Score) -> bool:
    """In a symmetric place the image fits the other half, which may be the better mapped one.

    Another view always has holes, so there the image must also conflict less with it.
    """
    own = own.under(image.noise)
    if judging.significance(image, own) < 1:
        return False
    return not own.is_at_a_hole(image.total) or (own.scan_to_scan > 0.5 and own.sigma > image.sigma)


def tilted_fit(pair: Pair, outcome: Outcome, up: Array, vertical: Array) -> str:
    """The reason for a rejected outcome, if a pose that `up` forbids fits. Otherwise empty."""
    found = Hypotheses(pair)
    for _ in _search_for_a_fair_fit(found):
        pass
    if not found.ranked or found.ranked[0].score.total <= outcome.best.score.total:
        return ""
    best = found.outcome_at(found.ranked[0].pose)
    tilt = math.acos(np.clip(vertical @ best.best.pose[:3, :3] @ up, -1, 1))
    fits = best.verdict.status == "accepted" and _exceeds(best.best.score, FAIR_FIT)
    return not_upright(tilt, vertical) if fits and tilt > MOST_TILT else ""


def rechecked(found: Hypotheses, config: Config) -> Outcome:
    """The outcome of a finished search, rejected with its cause if a recheck finds one."""
    pair, outcome, reason = found.pair, found.conclude(), ""
    status = outcome.verdict.status
    if status == "rejected" and found.up is not None:
        reason = tilted_fit(pair, outcome, found.up, found.vertical)
    if not reason and not (status == "accepted" and outcome.best.method == "hint"):
        test = MirrorTest(pair, outcome.best.score, config, found.up, found.vertical)
        for _ in test.steps(thorough=status == "accepted"):
            pass
        reason = test.reason
    if not reason and status == "accepted" and found.up is None and outcome.best.method != "hint":
        reason = inversion.REASON * inversion.may_be_inverted(pair, outcome.best.pose)
    if not reason:
        return outcome
    verdict = replace(outcome.verdict, status="rejected", reason=reason)
    return replace(outcome, verdict=verdict, rivals=())
