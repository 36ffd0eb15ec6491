"""Proposes scales: regions are matched at each of a geometric series of trial scales."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cga_registration_kernels as kernels

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.scale.fitting import Fit, refined, scaled
from cga_registration.registration.search.regional import Regional
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.pair import Pair

SCALE_STEP = 1.12
"""The ratio of neighbouring trial scales. Regions still match when the scale is half of it off."""
NEAR, FAR = range(-7, 6), [*range(-22, -7), *range(6, 13)]
"""Steps from the scale that makes the clouds equally large: about a half to twice that, and then
from a twelfth to four times."""
STAGES = (
    (NEAR, (Regional(0, 1, groundless=False), Regional(0, 2, groundless=True))),
    (FAR, (Regional(0, 1, groundless=False), Regional(0, 2, groundless=True))),
    (NEAR, (Regional(-1, 2, groundless=False), Regional(-1, 2, groundless=True))),
)
"""Each runs only if those before gave nothing that could be accepted."""
REFINED = 5
"""Trials of a stage whose best pose is refined together with its scale."""
SAME_SCALE = 0.03
"""Scales whose logarithms differ by less are one scale."""
SHRUNK = 0.4
"""Below this share of the target's size, a source needs a higher score."""
LEAST_SURFELS = 100
"""A source that has shrunk to fewer voxels could fit anywhere."""
FINER = 16
"""The source is thinned to one point in each cube whose edge is its scale over this."""


@dataclass(frozen=True)
class ScaleTrials:
    """Trial scales for one source on one target."""

    source: Cloud
    """Thinned, since it is cut into voxels anew at each scale."""
    target: Target
    config: Config
    up: Array | None
    middle: float

    @classmethod
    def of(cls, source: Cloud, target: Target, config: Config, up: Array | None) -> ScaleTrials:
        """`config` must state no noise for the source, whose unit is unknown."""
        edge, origin = source.scale / FINER, source.centre - 0.37 * source.scale
        points = kernels.voxelise(source.points, origin, edge)[0] + origin
        thinned = Cloud(points, "source") if len(points) > len(source.sample) else source
        return cls(thinned, target, config, up, target.cloud.scale / source.scale)

    def pair(self, scale: float, level: int | None = None) -> Pair:
        """The clouds at a scale."""
        return Pair(scaled(self.source, scale), self.target, self.config, level)

    def stages(self) -> Iterator[list[Fit]]:
        """The likeliest fits of each stage."""
        for steps, rounds in STAGES:
            tried = [self._trial(self.middle * SCALE_STEP**step, rounds) for step in steps]
            best = sorted(filter(None, tried), key=lambda row: -row[0])[:REFINED]
            yield [refined(pair, fit, pair.medium.surfels, (1, 0), 12) for _, pair, fit in best]

    def polished(self, fit: Fit) -> Fit:
        """A close fit, refined with every surfel."""
        pair = self.pair(fit.scale)
        return refined(pair, fit, pair.sample.surfels, (0,), 25)

    def strength(self, fit: Fit) -> float:
        """How clearly a fit beats chance. A source that has shrunk has more places to fit in by
        chance, and less shape left to tell them apart."""
        pair, shrinkage = self.pair(fit.scale), max(SHRUNK * self.middle / fit.scale, 1.0)
        return judging.strength(pair.weigh(pair.to_local(fit.pose))) / math.sqrt(shrinkage)

    def significance(self, best: Fit, rival: Fit) -> float:
        """How clearly one fit beats another, each on the voxels that suit the larger source.
        Shrinking loses surfels there, and gains nothing."""
        larger = self.pair(max(best.scale, rival.scale)).level
        pairs = [self.pair(fit.scale, larger) for fit in (best, rival)]
        seen = [
            pair.observe(pair.to_local(fit.pose)[None], pair.sample)
            for pair, fit in zip(pairs, (best, rival), strict=True)
        ]
        ours, theirs = (each.weigh(pairs[0].noise(seen[0]))[0] for each in seen)
        return judging.significance(ours, theirs)

    def _trial(self, scale: float, rounds: Iterable[Regional]) -> tuple[float, Pair, Fit] | None:
        pair = self.pair(scale)
        if len(pair.sample.surfels) < LEAST_SURFELS:
            return None
        found = Hypotheses(pair, None, self.up)
        for proposer in rounds:
            for proposal in proposer(found):
                found.enter(proposal.poses, ["regional"] * len(proposal.poses), proposal.levels, 2)
        if not found.ranked:
            return None
        best = found.ranked[0]
        return judging.strength(best.score), pair, Fit(scale, pair.to_world(best.pose))


def differ(first: Fit, second: Fit) -> bool:
    """Whether two scales are rivals, and not one scale measured twice."""
    return abs(math.log(first.scale / second.scale)) > SAME_SCALE
