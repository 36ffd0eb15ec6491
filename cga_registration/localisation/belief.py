"""The filter's state: hypotheses with their weights, and the two weights that have no pose."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.estimate import BASIN, GATE, Estimate, Motion
from cga_registration.localisation.fixes import WRONG_FIX, Fixes
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.localisation.view import View
from cga_registration.localisation.weights import RISK, Hypothesis, Weight, log_ratio
from cga_registration.registration.verdict.hypotheses import DISTINCT

# Log-odds against the best hypothesis.
TRACK_IS_WRONG = -16.0
"""That a track is at the wrong place after all. A lead of 1.1 over it makes it ambiguous."""
MOVED = -9.2
"""That a robot whose odometry failed was set down at some one other place."""
DOUBT = 6.0
"""What each view that does not bear a track out adds to those of "not in the map"."""
NEGLIGIBLE = -25.0
"""A hypothesis with less is dropped."""
MOST_HYPOTHESES, MOST_WATCHED = 12, 3
"""That are kept while lost, and beside a track."""


@dataclass(frozen=True)
class Posterior:
    """Log-odds of each alternative against the best hypothesis."""

    rivals: Array
    """Of the other hypotheses, in their order."""
    elsewhere: float
    not_in_map: float

    @property
    def is_sure(self) -> bool:
        """Whether the best hypothesis holds nearly all the weight."""
        return log_sum(np.array([*self.rivals, self.elsewhere, self.not_in_map])) < math.log(RISK)


class Belief:
    """`hypotheses` is sorted by `rank`, the likeliest first."""

    def __init__(self) -> None:
        self.hypotheses: list[Hypothesis] = []
        self.elsewhere = Weight()
        """Of the best place in the map that no hypothesis stands for."""
        self.not_in_map = 0.0
        """The prior log-odds that the robot is at no place of the map that a view could show."""
        self.fixes = Fixes()
        self.proven = False
        """Whether a pose has been accepted, which shows that the clouds are not mirrored."""

    @property
    def is_tracking(self) -> bool:
        """Whether odometry has not failed since a pose was accepted."""
        return self.not_in_map < 0

    def trusts(self, view: View) -> bool:
        """Whether the best hypothesis is a track, or lies where a fix gives the pose in full."""
        best, whole = self.hypotheses[0].estimate, (it for it in self.fixes.live if it.is_whole)
        return self.is_tracking or any(fix.surprise(best, view) < GATE for fix in whole)

    def predict(self, motion: Motion, view: View) -> None:
        """Move on to a view. Where odometry has failed, the robot may have been carried away."""
        for each in self.hypotheses:
            each.estimate, each.method = each.estimate.predicted(motion), "tracking"
        self.fixes.predict(motion, view.step.stamp)
        if self.hypotheses and not view.step.matched:
            self.end_track(view)

    def end_track(self, view: View) -> None:
        """The best hypothesis must again stand by itself, and any place may take it over."""
        best, least = self.hypotheses[0], self.least_deficit
        leak = best.weight.log_prior + min(MOVED + _log_places(best.estimate, view), 0.0)
        own = self.elsewhere.log_prior - log_ratio(max(self.elsewhere.deficit - least, 0.0))
        self.elsewhere, self.not_in_map = Weight(max(own, leak), least), 0.0

    def doubt_track(self, view: View) -> None:
        """Note a view that conflicts with the track, or on which nothing holds it."""
        if self.is_tracking:
            self.not_in_map += DOUBT
            if not self.is_tracking:
                self.end_track(view)

    @property
    def least_deficit(self) -> float:
        """That of the hypothesis that has fitted best."""
        return min((each.weight.deficit for each in self.hypotheses), default=0.0)

    def log_weights(self, view: View) -> Array:
        """Of the hypotheses, up to a constant."""
        least = self.least_deficit
        return np.array(
            [
                each.weight.log_prior
                - log_ratio(each.weight.deficit - least)
                + self.fixes.log_likelihood(each.estimate, view)
                for each in self.hypotheses
            ]
        )

    def rank(self, view: View) -> None:
        """Sort, merge those that have met, and drop the unlikely. Their weight is not lost, but
        goes to `elsewhere`, so that any number of look-alikes is sound."""
        if len(self.hypotheses) < 2:
            return
        weights, least = self.log_weights(view), self.least_deficit
        order = np.argsort(-weights, kind="stable")
        poses = view.pair.to_local(np.array([self.hypotheses[k].estimate.pose for k in order]))
        order = order[
            (view.pair.apart(poses, poses) < DISTINCT).argmax(axis=1) == np.arange(len(order))
        ]
        watching = (
            self.is_tracking and (weights[order[1:]] < weights[order[0]] + math.log(RISK)).all()
        )
        count = min(
            int(np.count_nonzero(weights[order] > weights[order[0]] + NEGLIGIBLE)),
            1 + MOST_WATCHED if watching else MOST_HYPOTHESES,
        )
        if count < len(order) and not watching:
            self.give_elsewhere(log_sum(weights[order[count:]]), least)
        self.hypotheses = [self.hypotheses[k] for k in order[:count]]
        if self.is_tracking and self.hypotheses[0].weight.log_prior <= TRACK_IS_WRONG:
            for each in self.hypotheses:  # the track is outweighed, so its prior was unfounded
                each.weight.log_prior = 0.0
            self.elsewhere, self.not_in_map = Weight(0.0, least), 0.0

    def give_elsewhere(self, log_weight: float, least: float) -> None:
        """Add weight to it, by way of a smaller deficit as far as that goes."""
        prior = self.elsewhere.log_prior
        own = prior - log_ratio(self.elsewhere.deficit - least)
        total = float(np.logaddexp(own, log_weight))
        deficit = math.sqrt(max(prior - total, 0.0) / log_ratio(1.0))
        self.elsewhere = Weight(max(prior, total), least + deficit)

    def posterior(self, view: View, strength: float, surprise: float) -> Posterior:
        """`strength` is the best hypothesis' lead over "not in the map" on this view. `surprise`
        is the lead over it of a place that would fit as well as expected."""
        weights, best = self.log_weights(view), self.hypotheses[0]
        elsewhere = self.elsewhere.log_prior - log_ratio(
            self.elsewhere.deficit - self.least_deficit
        )
        elsewhere += self.fixes.of_elsewhere(best.estimate, view)
        return Posterior(
            weights[1:] - weights[0],
            elsewhere + log_ratio(surprise) - weights[0],
            self.not_in_map - log_ratio(strength),
        )

    def commit(self, view: View) -> None:
        """Make an accepted pose the track. What it took to choose it is spent, and the other
        places keep only the chance that it is wrong."""
        (best, *others), self.proven = self.hypotheses, True
        if not self.is_tracking:
            for each in self.hypotheses:
                each.weight = Weight(each.weight.log_prior, each.weight.deficit)
        best.weight.log_prior, self.not_in_map = 0.0, TRACK_IS_WRONG
        for each in others:
            each.weight.log_prior = TRACK_IS_WRONG
        self.elsewhere = Weight(TRACK_IS_WRONG, self.least_deficit)
        self.fixes.live = [
            fix for fix in self.fixes.live if fix.log_likelihood(best.estimate, view) <= WRONG_FIX
        ]


def log_sum(logs: Array) -> float:
    """The log of the sum of the exponentials."""
    return float(np.logaddexp.reduce(logs, initial=-math.inf))


def _log_places(estimate: Estimate, view: View) -> float:
    """The log of how many times an estimate's area exceeds that which ICP covers from it."""
    lengths = estimate.reach(TangentSpace(view.pair, estimate.pose))[0]
    return float(np.log(np.maximum(lengths[-2:] / (4 * BASIN), 1.0)).sum())
