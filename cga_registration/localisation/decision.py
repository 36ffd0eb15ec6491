"""What the filter concludes from one view."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cga_registration.localisation.belief import Hypothesis, Posterior
from cga_registration.localisation.measurement import AMPLE, Measurement
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.localisation.view import View
from cga_registration.registration.verdict import judging

GUESSWORK = 1.5
"""Voxels, at three standard deviations, by which a pose may rest on a motion model alone."""


@dataclass(frozen=True)
class Decision:
    """On the likeliest hypothesis."""

    view: View
    hypotheses: tuple[Hypothesis, ...]
    measurement: Measurement
    posterior: Posterior
    surprise: float
    """How much worse the view fits than expected, where 1 is decisive."""

    @property
    def drift(self) -> float:
        """The standard deviation of the position, along its worst direction."""
        return float(np.sqrt(np.linalg.eigvalsh(self.measurement.estimate.covariance[:3, :3])[-1]))

    @property
    def is_measured(self) -> bool:
        """Whether the map or a sensor stands behind every direction of the pose."""
        return not self.measurement.unconstrained or (self.view.step.matched and self.is_placed)

    @property
    def is_placed(self) -> bool:
        """The same, but a hint may stand in for odometry that has yet to begin."""
        estimate, pair = self.measurement.estimate, self.view.pair
        return estimate.unmeasured_reach(TangentSpace(pair, estimate.pose)) < GUESSWORK

    @cached_property
    def accepted(self) -> bool:
        """Whether the pose can be given out."""
        if not (self.posterior.is_sure and self.is_measured):
            return False
        return not self.measurement.unconstrained or self.drift <= self.view.config.max_drift

    @property
    def is_easy(self) -> bool:
        """Whether it is accepted with a score to spare."""
        score = self.measurement.outcome.best.score
        ample = score.total > AMPLE and score.share > judging.MOSTLY
        return ample and not self.measurement.unconstrained and self.accepted

    @property
    def shows_a_jump(self) -> bool:
        """Whether the view fits both the local map and the map worse than is usual."""
        unexpected = self.surprise > 1 or not self.measurement.supports
        return unexpected and not self.view.step.steady and not self.accepted

    @property
    def wants_search(self) -> bool:
        """Whether only a search can lead to a pose."""
        return not self.posterior.is_sure or (self.measurement.unresolved and not self.accepted)
