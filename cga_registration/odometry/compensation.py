"""Decides whether scans need deskewing, by which way fits better. A driver may have done it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.motion_models import STILL
from cga_registration.odometry.scan import Scan
from cga_registration.odometry.scan_matching import Reference, ScanMatcher
from cga_registration.odometry.state import POSE, State

LEAST_SKEW = 0.25
"""Voxels. A scan whose ends move by less fits alike both ways."""
RESIDUAL = 0.2
"""Voxels, at which a point counts half."""
LEAST_OVERLAP = 0.3
"""A reference that explains less of a scan is no judge of it."""
SURE = 8.0
"""The sum of the votes at which the answer is known. A vote is a z-score, of at most half this."""
RECHECK = 30
"""Moving scans between two votes after that."""
POSE_ERROR = 2.0
"""Voxels by which each way may need another pose."""


class Compensation:
    """A sequential test between the two ways. It starts out deskewing."""

    def __init__(self) -> None:
        self._votes = 1.0
        self._idle = 0
        self._by_prior_map = False
        self._largest = 0.0
        """The skew, in voxels, of the clearest case so far."""

    @property
    def is_on(self) -> bool:
        """Whether deskewing has fitted better."""
        return self._votes > 0

    def reopen(self) -> None:
        """Let the next vote decide, since the last ones may have had a false path."""
        self._votes = math.copysign(min(abs(self._votes), 1.0), self._votes)

    def is_due(self, scan: Scan, twist: Array, deviations: Array, reference: Reference) -> bool:
        """Whether a scan should vote. Its twist must be known: a false one fits worse than none.

        The local map has the shape that the present answer gave it, and so favours that answer.
        The first vote of a prior map replaces its votes, and it is not asked again.
        """
        of_prior_map = reference.pose is not None
        if self._by_prior_map and not of_prior_map:
            return False
        known = np.abs(twist) > 2 * deviations
        motion, guessed = (
            skew(scan, twist * it) / reference.surfels.voxel for it in (known, ~known)
        )
        if motion < max(LEAST_SKEW, 2 * guessed):
            return False
        self._idle += 1
        if motion > 2 * self._largest or of_prior_map > self._by_prior_map:
            self._largest = motion
            return True
        return abs(self._votes) < SURE or self._idle >= RECHECK

    def vote(self, matcher: ScanMatcher, state: State, reference: Reference) -> bool:
        """Weigh one scan on the path that `state` gives it. Returns whether the answer changed."""
        of_prior_map, scan, was_on = reference.pose is not None, matcher.scan, self.is_on
        self._idle = 0
        deviations = POSE_ERROR * reference.surfels.voxel * np.repeat([1.0, 1 / scan.extent], 3)
        prior, ways = state.with_prior(POSE, 0.0, deviations), (matcher.path, STILL)
        on, off = (replace(matcher, path=way, rigid=True).update(prior, reference) for way in ways)
        if max(on.overlap, off.overlap) < LEAST_OVERLAP:
            return False
        if of_prior_map and not self._by_prior_map:
            self._votes, self._by_prior_map = math.copysign(1.0, self._votes), True
        gains = _fit(on.correspondences[6]) - _fit(off.correspondences[6])
        vote = np.clip(gains.sum() / math.sqrt(gains @ gains + 1), -SURE / 2, SURE / 2)
        self._votes = float(np.clip(self._votes + vote, -SURE, SURE))
        return self.is_on != was_on


def skew(scan: Scan, twist: Array) -> float:
    """How far a twist moves the first and the last point of a scan against each other."""
    linear, angular = np.square(twist).reshape(2, 3).sum(axis=1)
    return 2 * scan.half * math.sqrt(linear + angular * scan.extent**2)


def _fit(residuals: Array) -> Array:
    return 1 / (1 + np.square(residuals / RESIDUAL))
