"""Hypotheses, and the model that turns how well they fit into probabilities."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from cga_registration.localisation.estimate import Estimate

RISK = 1e-3
"""The probability of all else, below which a pose is accepted."""
DECISIVE = 7.0
"""The log-likelihood ratio of a lead of 1, with which `register` accepts a pose. A lead counts
standard deviations, so the ratio grows with its square."""
INDEPENDENT_VIEWS = 3.0
"""A map's faults stay put, so that any number of views is worth only this many. Their mean also
fades over as many, and the balance can turn."""


def log_ratio(lead: float) -> float:
    """The log-likelihood ratio of a lead."""
    return DECISIVE * lead * abs(lead)


@dataclass
class Weight:
    """A prior, and how far the views have fitted worse here than at the best place."""

    log_prior: float = 0.0
    mean: float = 0.0
    """Of the best place's lead, in single views."""
    views: float = 1.0

    @property
    def deficit(self) -> float:
        """The lead over all views. Those of different things err apart, so their mean is surer."""
        return self.mean * math.sqrt(self.views)

    def add(self, lead: float, novelty: float) -> None:
        """Take in a view, which counts by the share of it that is new."""
        self.mean += novelty / (self.views + novelty) * (lead - self.mean)
        self.views = min(self.views + novelty, INDEPENDENT_VIEWS)

    def at_least(self, lead: float) -> None:
        """Take in evidence that may repeat what has been counted."""
        self.mean = max(self.mean, lead / math.sqrt(self.views))


@dataclass(eq=False)
class Hypothesis:
    """One place where the robot may be."""

    estimate: Estimate
    weight: Weight = field(default_factory=Weight)
    method: str = "tracking"
    """What proposed it, until the next view."""
