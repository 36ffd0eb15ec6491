"""Measurement model for poses from outside: hints, GNSS, a lift's floor, a saved pose.

A fix is a Gaussian in some directions, mixed with a constant for the chance that it is wrong. It is
tied to the odometry frame, so that it can also weigh a hypothesis that is found later.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array, Mask
from cga_registration.localisation.estimate import BASIN, GATE, Estimate, Motion
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.localisation.view import View
from cga_registration.odometry.prediction import Predictor
from cga_registration.poses import (
    Z,
    about,
    both_axes,
    difference,
    inverse,
    levelling,
    lever,
    turns_about,
)
from cga_registration.registration.inputs import checked_covariance, checked_pose, numbers_of
from cga_registration.registration.verdict.outcome import DISTINCT

WRONG_FIX, WRONG_HINT = -9.0, -10.5
"""Log-likelihoods of a pose that disagrees. One fix decides between places that fit alike, but
cannot unseat a track."""
HINT_LIFE, FIX_LIFE = 5.0, 60.0
"""Seconds for which each is weighed."""
CORRELATION_TIME = 20.0
"""Seconds within which fixes of one kind share their error, so that only the newest counts."""
MOST_FIXES = 8
UNKNOWN = np.array([1e6] * 3 + [10.0] * 3)
"""Variances, in m² and rad², from which a direction says nothing."""
ANY_SLOPE = 0.15
"""Radians: a standard deviation of the tilt of the ground."""


@dataclass(frozen=True, eq=False)
class Given:
    """A pose of the base in the map, as the caller gave it."""

    pose: Array
    covariance: Array | None
    """None for a bare pose, which favours the nearest of the places that fit."""
    known: Mask
    """(6,) marks the directions that say something."""
    is_hint: bool
    planar: bool = False
    stamp: float | None = None

    @classmethod
    def checked(
        cls, pose: ArrayLike, covariance: ArrayLike | None, is_hint: bool, planar: bool = False
    ) -> Given:
        """From the arguments of `Tracker.hint` or `Tracker.observe`."""
        T, known = checked_pose(pose, "the hint" if is_hint else "the fix"), np.ones(6, bool)
        C = np.zeros(0) if covariance is None else numbers_of(covariance, "the covariance")
        if C.shape in ((6, 6), (36,)):
            known = ~(np.diagonal(C.reshape(6, 6)) >= UNKNOWN)
            covariance = np.where(np.outer(known, known), C.reshape(6, 6), 0.0)
        spread = checked_covariance(covariance)
        if spread is None and not known.all():
            spread = np.zeros((6, 6))
        return cls(T, spread, known, is_hint, planar)


@dataclass(eq=False)
class Fix:
    """A given pose at a known place on odometry's path."""

    given: Given
    pose: Array
    covariance: Array
    rows: Array
    """(K, 6) directions of the shift and the turn that it measures."""
    odometry: Array
    """T_odometry_base."""
    stamp: float
    run_start: float
    """The stamp of the first fix that it has replaced."""
    rise: Array = field(default_factory=lambda: np.zeros(6))
    """What lifts have added since."""
    slack: float = BASIN
    """Voxels by which any pose may differ from it, and still agree."""
    searched: bool = False
    """Whether a search has looked where it points, so that no unlisted place agrees with it."""

    @classmethod
    def at(cls, given: Given, view: View, predictor: Predictor | None) -> Fix:
        """One without a stamp near the view's is taken to be of that view."""
        step, pair = view.step, view.pair
        base, pose, rows = step.pose @ inverse(step.mounting), given.pose, np.eye(6)[given.known]
        covariance = given.covariance
        if covariance is None:
            covariance = np.diag(np.repeat([1.0, 1 / pair.size], 3) * BASIN * pair.voxel) ** 2
        if given.planar:
            pose, covariance, rows = _planar(given, covariance, levelling(pair.vertical))
        if predictor and given.stamp is not None and abs(given.stamp - step.stamp) < HINT_LIFE:
            then = predictor.at(given.stamp)
            turn = both_axes(pose[:3, :3] @ then.odometry[:3, :3].T)
            base, covariance = then.odometry, covariance + turn @ then.covariance @ turn.T
        return cls(given, pose, covariance, rows, base, step.stamp, step.stamp)

    @property
    def is_whole(self) -> bool:
        """Whether it gives all six directions."""
        return len(self.rows) == 6

    def predict(self, motion: Motion) -> None:
        """Odometry's drift since the fix counts as its own error."""
        spread = np.repeat(np.diagonal(motion.drift).reshape(2, 3).max(axis=1), 3)
        self.covariance = self.covariance + np.diag(spread) + motion.rise_drift
        self.rise = self.rise + motion.rise

    def estimate(self, view: View) -> Estimate:
        """The view's pose by this fix alone. Unknown directions have no variance."""
        pose = self.pose @ inverse(self.odometry) @ view.step.pose
        pose[:3, 3] += self.rise[:3]
        known = self.rows.T @ self.rows
        return Estimate(pose, about(known @ self.covariance @ known, (pose - self.pose)[:3, 3]))

    def log_likelihood(self, estimate: Estimate, view: View) -> float:
        """Zero for a pose that agrees as well as can be expected."""
        wrong = WRONG_HINT if self.given.is_hint else WRONG_FIX
        return max(-max(self.surprise(estimate, view) - len(self.rows), 0.0) / 2, wrong)

    def surprise(self, estimate: Estimate, view: View) -> float:
        """The χ² of an estimate against it."""
        jacobian, residual, noise = self._linearised(estimate, view)
        spread = jacobian @ estimate.covariance @ jacobian.T + noise
        return float(residual @ np.linalg.solve(spread, residual))

    def supplied(self, estimate: Estimate, view: View) -> Estimate:
        """An estimate that agrees, updated where this fix is the surer of the two. Fixes share
        their errors, so a stream of them must not make it surer than one does."""
        if not len(self.rows) or self.surprise(estimate, view) > GATE:
            return estimate
        jacobian, residual, noise = self._linearised(estimate, view)
        white = np.linalg.inv(np.linalg.cholesky(noise))
        ratios, axes = np.linalg.eigh(white @ jacobian @ estimate.covariance @ jacobian.T @ white.T)
        surer = axes.T[ratios > 1] @ white
        return estimate.updated(surer @ jacobian, surer @ residual) if len(surer) else estimate

    def nearest(self, poses: Array, view: View) -> Fix:
        """A bare pose, as a fix at the nearest of (K, 4, 4) poses that fit, if one is near. That
        one then wins over any that is twice as far."""
        own, pair = self.estimate(view), view.pair
        space = TangentSpace(pair, own.pose)
        offsets = space.of_poses(poses)
        gaps = np.linalg.norm(offsets, axis=1)
        if not own.admits(space, offsets, BASIN)[row := int(gaps.argmin())]:
            return self
        mounting = view.step.mounting
        deviations = np.repeat([1.0, 1 / pair.size], 3) * gaps[row] * pair.voxel / math.sqrt(GATE)
        return replace(
            self,
            given=replace(self.given, covariance=self.covariance),
            pose=poses[row] @ inverse(mounting),
            covariance=np.diag(deviations**2),
            odometry=view.step.pose @ inverse(mounting),
            rise=np.zeros(6),
            slack=DISTINCT,
        )

    def _linearised(self, estimate: Estimate, view: View) -> tuple[Array, Array, Array]:
        pair, then = view.pair, estimate.pose @ inverse(view.step.pose) @ self.odometry
        jacobian = self.rows @ lever((then - estimate.pose)[:3, 3])
        slack = np.repeat([1.0, 1 / pair.size], 3) * self.slack * pair.voxel
        noise = self.rows @ (self.covariance + np.diag(slack**2 / GATE)) @ self.rows.T
        return jacobian, self.rows @ (difference(self.pose, then) + self.rise), noise


def _planar(given: Given, covariance: Array, level: Array) -> tuple[Array, Array, Array]:
    """The pose, covariance and rows of a hint whose height and tilt mean nothing."""
    pose, back = level @ given.pose, both_axes(level[:3, :3].T)
    upright = turns_about(np.zeros(3), Z[None], np.arctan2(pose[1:2, 0], pose[:1, 0]))[0]
    upright[:3, 3] = pose[:3, 3]
    spread, known = covariance.copy(), given.known.copy()
    spread[2:5], spread[:, 2:5], known[2:5] = 0.0, 0.0, (False, True, True)
    spread[3, 3] = spread[4, 4] = ANY_SLOPE**2
    return inverse(level) @ upright, back @ spread @ back.T, back.T[known]


class Fixes:
    """Those that still count."""

    def __init__(self) -> None:
        self.live: list[Fix] = []

    def add(self, fix: Fix) -> None:
        """It replaces the last of its kind, unless that ends a run of CORRELATION_TIME."""
        alike = [each for each in self.live if np.array_equal(each.rows, fix.rows)]
        if alike and fix.stamp - alike[-1].run_start < CORRELATION_TIME:
            fix.run_start, fix.searched = alike[-1].run_start, alike[-1].searched
            self.live.remove(alike[-1])
        self.live = [*self.live, fix][-MOST_FIXES:]

    def predict(self, motion: Motion, stamp: float) -> None:
        """Age them."""
        lives = ((fix, HINT_LIFE if fix.given.is_hint else FIX_LIFE) for fix in self.live)
        self.live = [fix for fix, life in lives if stamp - fix.stamp <= life]
        for fix in self.live:
            fix.predict(motion)

    def log_likelihood(self, estimate: Estimate, view: View) -> float:
        """Of them all."""
        return sum(fix.log_likelihood(estimate, view) for fix in self.live)

    def of_elsewhere(self, best: Estimate, view: View) -> float:
        """The same for an unlisted place. It may agree with a fix that `best` does not, but a run
        of wrong fixes must not make it likelier than one does."""
        searched = sum(fix.log_likelihood(best, view) for fix in self.live if fix.searched)
        others = sum(fix.log_likelihood(best, view) for fix in self.live if not fix.searched)
        return searched + min(others - WRONG_FIX, 0.0)

    def of_unmapped_place(self, best: Estimate, view: View) -> float:
        """The same for a place that the map lacks. A fix that agrees with `best` speaks against
        that, if it puts the robot within sight of there."""
        level = np.c_[levelling(view.pair.vertical)[:2, :3], np.zeros((2, 3))]
        for fix in self.live:
            horizontal = np.square(level @ fix.rows.T).sum() > 1.5
            near = 3 * math.sqrt(np.trace(level @ fix.covariance @ level.T)) < 2 * view.pair.size
            if horizontal and near and fix.surprise(best, view) < GATE:
                return WRONG_HINT if fix.given.is_hint else WRONG_FIX
        return 0.0

    def mark_searched(self, seen: list[Fix]) -> None:
        """Note that a search has had these fixes, or the earlier ones of their runs."""
        for fix in self.live:
            fix.searched |= any(fix.run_start == each.run_start for each in seen)
