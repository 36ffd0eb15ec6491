"""The filter's state: hypotheses with their weights, and the weights that have no pose."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.estimate import BASIN, GATE, Estimate, Motion
from cga_registration.localisation.fixes import WRONG_FIX, Fixes
from cga_registration.localisation.history import History
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.localisation.view import View
from cga_registration.registration.verdict.likelihood import RISK, Likelihood, log_ratio, log_sum
from cga_registration.registration.verdict.outcome import DISTINCT
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.ranking import are_stacked

# Log-odds against the best hypothesis.
TRACK_IS_WRONG = -16.0
"""That a track is at the wrong place after all."""
MOVED = -9.2
"""That a robot whose odometry failed was set down at some one other place."""
PER_CONFLICT = 6.0
"""What each view that does not bear a track out adds to those of "not in the map"."""
NEGLIGIBLE = -25.0
"""A hypothesis with less is dropped."""
MOST_HYPOTHESES, MOST_WATCHED = 12, 3
"""That are kept while lost, and beside a track."""


@dataclass(eq=False)
class Hypothesis:
    """One place where the robot may be."""

    estimate: Estimate
    log_prior: float = 0.0
    method: str = "tracking"
    """What proposed it, until the next view."""
    log_likelihood: float = 0.0
    """Of the views so far, against the hypothesis that fits them best."""
    misfit_gap: float = 0.0
    """As in `Likelihood`, from the last search."""
    look_alike: float = 0.0
    """The prior log-odds that it only looks like the robot's place, which the map lacks."""


@dataclass
class Elsewhere:
    """The places in the map that no hypothesis stands for."""

    log_prior: float = 0.0
    log_likelihood: float = 0.0
    """Against the hypothesis that fits best. A search lowers it, and new views raise it again."""

    @property
    def log_weight(self) -> float:
        return self.log_prior + self.log_likelihood

    def add(self, log_weight: float) -> None:
        """Take in more weight."""
        self.raise_to(float(np.logaddexp(self.log_weight, log_weight)))

    def raise_to(self, log_weight: float) -> None:
        """By way of the likelihood, as far as that goes."""
        total = max(log_weight, self.log_weight)
        self.log_prior = max(self.log_prior, total)
        self.log_likelihood = total - self.log_prior


@dataclass(frozen=True)
class Posterior:
    """Log-odds of each alternative against the best hypothesis."""

    rivals: Array
    """Of the other hypotheses, in their order."""
    elsewhere: float
    not_in_map: float
    """By how well this view fits."""
    look_alike: float = -math.inf
    """That it fits, but is a place that the map lacks."""
    inverted: bool = False
    """Whether that is because the pose may be upside down."""

    @property
    def is_sure(self) -> bool:
        """Whether the best hypothesis holds nearly all the weight."""
        others = [*self.rivals, self.elsewhere, self.not_in_map, self.look_alike]
        return log_sum(others) < math.log(RISK)


class Belief:
    """`hypotheses` is sorted by `rank`, the likeliest first."""

    def __init__(self) -> None:
        self.hypotheses: list[Hypothesis] = []
        self.history, self.elsewhere = History(), Elsewhere()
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
        best = self.hypotheses[0]
        leak = min(MOVED + _log_places(best.estimate, view), 0.0)
        best.look_alike, self.not_in_map = max(best.look_alike, leak), 0.0
        self.elsewhere = Elsewhere(max(self.elsewhere.log_weight, best.log_prior + leak))
        for each in self.hypotheses[1:]:
            each.log_prior = max(each.log_prior, best.log_prior + leak)
        self.history = History()

    def note_conflict(self, view: View) -> None:
        """Note a view that conflicts with the track, or that leaves it unconstrained."""
        if self.is_tracking:
            self.not_in_map += PER_CONFLICT
            if not self.is_tracking:
                self.end_track(view)

    def weigh(
        self, pair: Pair, pose: Array, outliers: Mapping[Hypothesis, Array], view: View
    ) -> None:
        """Take in the outliers of every hypothesis, on a view at an odometry pose. `view` is the
        latest one."""
        self.history.add(pair, pose, {each: outliers[each] for each in self.hypotheses})
        likelihood, best = Likelihood(*self.history.counts(self.hypotheses)), 0
        poses = view.pair.to_local(np.array([each.estimate.pose for each in self.hypotheses]))
        for _ in range(3):  # pairs differ in the cells that they share, so there is no one scale
            ratios = likelihood.log_ratios(best, are_stacked(view.pair, poses[best], poses))
            if ratios[best := int(ratios.argmin())] >= 0:
                break
        if not self.is_tracking:  # what was dropped for a leader gains as that is overtaken
            leader, rest = self.hypotheses[best], self.elsewhere
            highest = max(leader.log_prior, rest.log_prior)  # which no view can raise
            rest.raise_to(min(rest.log_weight - leader.log_likelihood, highest))
        for each, ratio in zip(self.hypotheses, (ratios - ratios.min()).tolist(), strict=True):
            each.log_likelihood = -ratio

    def rule_out(self, significances: Mapping[Hypothesis, float]) -> None:
        """Let what one view says against some hypotheses count in full, whatever went before."""
        for each, against in significances.items():
            each.log_likelihood = min(each.log_likelihood, -log_ratio(against))

    def log_weights(self, view: View) -> Array:
        """Of the hypotheses, up to a constant."""
        return np.array(
            [
                each.log_prior
                + each.log_likelihood
                + self.fixes.log_likelihood(each.estimate, view)
                for each in self.hypotheses
            ]
        )

    def rank(self, view: View) -> None:
        """Sort, merge those that have met, and drop the unlikely. Their weight is not lost, but
        goes to `elsewhere`, so that any number of look-alikes is sound."""
        if len(self.hypotheses) < 2:
            return
        weights = self.log_weights(view)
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
            self.elsewhere.add(log_sum(weights[order[count:]]))
        self.hypotheses = [self.hypotheses[k] for k in order[:count]]
        if len(self.hypotheses) == 1:
            self.hypotheses[0].log_likelihood = 0.0
        if self.is_tracking and self.hypotheses[0].log_prior <= TRACK_IS_WRONG:
            for each in self.hypotheses:  # the track is outweighed, so its prior was unfounded
                each.log_prior = 0.0
            self.elsewhere.log_prior = self.not_in_map = 0.0

    def posterior(self, view: View, strength: float, surprise: float) -> Posterior:
        """Both are significances, on this view. `strength` is that of the best hypothesis over
        "not in the map". `surprise` is that of a place that fits as expected, over the best."""
        weights, best = self.log_weights(view), self.hypotheses[0]
        elsewhere = self.elsewhere.log_weight + self.fixes.of_elsewhere(best.estimate, view)
        tried = (fix for fix in self.fixes.live if fix.searched and fix.is_whole)
        if any(fix.surprise(best.estimate, view) < GATE for fix in tried):
            # An unlisted place either disagrees with that fix, or was found to fit worse there.
            elsewhere += max(best.log_likelihood, WRONG_FIX)
        return Posterior(
            weights[1:] - weights[0],
            elsewhere + log_ratio(surprise) - weights[0],
            self.not_in_map - log_ratio(strength),
            -math.inf if self.is_tracking else self._look_alike(view),
        )

    def rests_on_views(self, view: View) -> bool:
        """Whether neither a track nor a fix speaks for the best hypothesis."""
        best = self.hypotheses[0]
        return best.look_alike + self.fixes.of_unmapped_place(best.estimate, view) > MOVED / 2

    def _look_alike(self, view: View) -> float:
        best, odds = self.hypotheses[0], 0.0
        if best in self.history:
            likelihood = Likelihood(*self.history.counts([best]))
            odds = max(likelihood.log_odds_mapped(0, best.misfit_gap, view.pair.frontier), 0.0)
        return best.look_alike + self.fixes.of_unmapped_place(best.estimate, view) - odds

    def commit(self, view: View) -> None:
        """Make an accepted pose the track. What it took to choose it is spent, and the other
        places keep only the chance that it is wrong."""
        (best, *others), self.proven = self.hypotheses, True
        best.log_prior, best.look_alike, self.not_in_map = 0.0, TRACK_IS_WRONG, TRACK_IS_WRONG
        for each in others:
            each.log_prior = TRACK_IS_WRONG
        self.elsewhere = Elsewhere(TRACK_IS_WRONG)
        self.fixes.live = [
            fix for fix in self.fixes.live if fix.log_likelihood(best.estimate, view) <= WRONG_FIX
        ]


def _log_places(estimate: Estimate, view: View) -> float:
    """The log of how many times an estimate's area exceeds that which ICP covers from it."""
    lengths = estimate.reach(TangentSpace(view.pair, estimate.pose))[0]
    return float(np.log(np.maximum(lengths[-2:] / (4 * BASIN), 1.0)).sum())
