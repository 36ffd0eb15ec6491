"""A pose with its uncertainty, as motion widens it and scans narrow it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.registration.tracking.gauge import Gauge, lever

SCALE_ERROR, HEADING_DRIFT, TURN_ERROR = 0.02, 0.002, 0.02
"""Odometry's steady errors, as standard deviations: a share of the travel, radians for each metre
of it, and a share of each turn."""
TRAVEL_NOISE, TURN_NOISE = 0.015, 0.004
"""Its noise over one metre, in metres and radians."""
GATE = 22.0
"""The χ² beyond which a pose disagrees with an estimate: one in a thousand, in six dimensions."""
BASIN = 4.0
"""Voxels from which refinement draws a pose in."""
MOST_STARTS = 128
GROUNDED = 0.2
"""On level ground, an unknown motion climbs and tilts by this share of what it does otherwise."""


@dataclass(frozen=True)
class Estimate:
    """T_target_source. Errors are over the source's origin and turns about the target's axes."""

    pose: Array
    noise: Array
    """6x6 covariance of the errors that average out."""
    bias: Array = field(default_factory=lambda: np.zeros((6, 4)))
    """Errors that add up, one for each cause: scale, heading, turns and slip."""

    @property
    def covariance(self) -> Array:
        """6x6 of both kinds."""
        return self.noise + self.bias @ self.bias.T

    def moved(self, step: Array) -> Estimate:
        """After a motion in the source's frame that is known exactly."""
        arm = lever(self.pose[:3, :3] @ step[:3, 3])
        return Estimate(self.pose @ step, arm @ self.noise @ arm.T, arm @ self.bias)

    def driven(self, step: Array, slip: Array) -> Estimate:
        """After a step of odometry, of which the shift `slip` is in doubt."""
        R, bias = self.pose[:3, :3], np.zeros((6, 4))
        shift, turn = R @ step[:3, 3], R @ (step - step.T)[[2, 0, 1], [1, 2, 0]] / 2
        travel = math.sqrt(shift @ shift)
        bias[:3, 0], bias[5, 1] = SCALE_ERROR * shift, HEADING_DRIFT * travel
        bias[3:, 2], bias[:3, 3] = TURN_ERROR * turn, R @ slip
        noise = np.diag([TRAVEL_NOISE**2 * travel] * 3 + [TURN_NOISE**2 * travel] * 3)
        after = self.moved(step)
        return Estimate(after.pose, after.noise + noise, after.bias + bias)

    def blurred(self, gauge: Gauge, voxels: float, grounded: bool = False) -> Estimate:
        """After an unknown motion that moves the scan by about this much."""
        spread = voxels * gauge.to_origin
        if grounded:
            spread[2:5] *= GROUNDED
        return replace(self, noise=self.noise + spread @ spread.T)

    def at(self, pose: Array) -> Estimate:
        """The same uncertainty, around a look-alike place."""
        turn = np.kron(np.eye(2), pose[:3, :3] @ self.pose[:3, :3].T)
        return Estimate(pose, turn @ self.noise @ turn.T, turn @ self.bias)

    def corrected(
        self, gauge: Gauge, measured: Array, carried: Array, distrust: float = 0.0
    ) -> Estimate:
        """Take the gauge's pose, whose covariance is `measured`, but for the (F, 6) `carried` rows.

        Scans of one place share their errors, so they are not averaged. Only one that may err by
        `distrust` times its variance more is weighed against this pose. The rows are kept by a
        plain projection: a Kalman gain would take their slight wobble for knowledge along them.
        """
        if not len(carried) and not distrust:
            return Estimate(gauge.pose, measured)
        share = carried.T @ carried
        if distrust:
            held = np.eye(6) - share
            ours, extra = (
                held @ gauge.of_covariance(each) @ held
                for each in (self.covariance, distrust * measured)
            )
            share = share + np.linalg.solve(ours + extra + share, extra).T
        kept = gauge.to_origin @ share @ gauge.from_origin
        taken = np.eye(6) - kept
        pose = gauge.poses(gauge.of_poses(self.pose[None]) @ share.T)[0]
        noise = kept @ self.noise @ kept.T + (1 + distrust) * taken @ measured @ taken.T
        return Estimate(pose, (noise + noise.T) / 2, kept @ self.bias)

    def admits(self, gauge: Gauge, offsets: Array, slack: float) -> Mask:
        """Whether each of (K, 6) offsets from this pose is credible, given `slack` more voxels."""
        spread = gauge.of_covariance(self.covariance) + slack**2 / GATE * np.eye(6)
        return (offsets * np.linalg.solve(spread, offsets.T).T).sum(axis=1) < GATE

    def reach(self, gauge: Gauge) -> tuple[Array, Array]:
        """Three standard deviations, in voxels, along each of (6, 6) rows. The largest is last."""
        variances, axes = np.linalg.eigh(gauge.of_covariance(self.covariance))
        return 3 * np.sqrt(variances.clip(0)), axes.T


def starts_within(lengths: Array, axes: Array) -> tuple[Array, int] | None:
    """(K, 6) offsets that cover an ellipsoid, and the levels to draw them in from. None if it is
    too large."""
    for levels in (1, 2):
        spacing = 1.5 * BASIN * levels
        counts = np.floor(lengths / spacing + 0.4).clip(0, MOST_STARTS).astype(int)
        if np.prod(2.0 * counts + 1) > 8 * MOST_STARTS:
            continue
        steps = np.array(list(itertools.product(*(range(-n, n + 1) for n in counts))), float)
        inside = np.square(steps / np.maximum(counts, 1)).sum(axis=1) <= 1
        if np.count_nonzero(inside) <= MOST_STARTS:
            return spacing * steps[inside] @ axes, levels
    return None
