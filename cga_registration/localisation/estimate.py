"""A Gaussian over the source's pose in the map, as motion widens it and measurements narrow it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.poses import both_axes, displaced, lever
from cga_registration.registration.verdict.pair import Pair

GATE = 22.0
"""The χ² beyond which a pose disagrees with an estimate: one in a thousand, in six dimensions."""
BASIN = 4.0
"""Voxels from which ICP converges."""
GROUNDED = 0.3
"""An unmeasured motion climbs and tilts by this share of what it does otherwise."""
CORRELATION = 0.8
"""Between the errors of a prediction and of a view, which have the map's faults in common."""


@dataclass(frozen=True)
class Motion:
    """From one view to the next. Covariances are 6x6, at the source and in its new axes."""

    relative: Array
    """The new source in the frame of the old."""
    drift: Array
    unmeasured: Array
    """The part of `drift` that no sensor has measured."""
    vertical: Array | None = None
    """The map's, if the robot is taken to stay on the ground while its motion is unmeasured."""
    rise: Array = field(default_factory=lambda: np.zeros(6))
    rise_drift: Array = field(default_factory=lambda: np.zeros((6, 6)))
    rise_unmeasured: Array = field(default_factory=lambda: np.zeros((6, 6)))
    """The same three for what a lift adds, which are in the map's axes."""


@dataclass(frozen=True)
class Estimate:
    """T_target_source. Errors are over the source's origin and turns about the target's axes."""

    pose: Array
    covariance: Array
    unmeasured: Array = field(default_factory=lambda: np.zeros((6, 6)))
    """The part of `covariance` that rests on a motion model alone. No pose is given out on it."""

    def predicted(self, motion: Motion) -> Estimate:
        """The Kalman prediction."""
        pose = self.pose @ motion.relative
        arm, turn = lever((pose - self.pose)[:3, 3]), both_axes(pose[:3, :3])
        pose[:3, 3] += motion.rise[:3]
        drift, guessed = turn @ motion.drift @ turn.T, turn @ motion.unmeasured @ turn.T
        if motion.vertical is not None and guessed.any():
            up, level = np.outer(motion.vertical, motion.vertical), np.zeros((6, 6))
            level[:3, :3] = np.eye(3) - (1 - GROUNDED) * up
            level[3:, 3:] = GROUNDED * np.eye(3) + (1 - GROUNDED) * up
            drift += level @ guessed @ level - guessed
        covariance = arm @ self.covariance @ arm.T + drift + motion.rise_drift
        return Estimate(
            pose, covariance, arm @ self.unmeasured @ arm.T + guessed + motion.rise_unmeasured
        )

    def at(self, pose: Array) -> Estimate:
        """The same uncertainty, around a look-alike place."""
        turn = both_axes(pose[:3, :3] @ self.pose[:3, :3].T)
        return Estimate(pose, turn @ self.covariance @ turn.T, turn @ self.unmeasured @ turn.T)

    def corrected(self, space: TangentSpace, measured: Array, kept: Array) -> Estimate:
        """Fuse the pose of `space`, whose covariance is `measured`, but for its (F, 6) rows `kept`.

        It is the best linear estimate from two correlated ones. A far surer view replaces the
        prediction, a less sure one leaves it, and no number of views averages their error away.
        The rows are kept by a projection: a gain would take their slight wobble for knowledge.
        """
        free = kept.T @ kept
        rest = np.eye(6) - free
        ours = rest @ space.of_covariance(self.covariance) @ rest
        variances, axes = np.linalg.eigh(rest @ space.of_covariance(measured) @ rest + free)
        lengths = np.sqrt(variances.clip(1e-12 * variances[-1]))
        root, white = axes * lengths, (axes / lengths).T
        ratios, axes = np.linalg.eigh(white @ ours @ white.T)
        shared = CORRELATION * np.sqrt(ratios := ratios.clip(0))
        gains = ((ratios - shared) / (ratios + 1 - 2 * shared)).clip(0, 1)
        share = np.eye(6) - root @ axes * gains @ axes.T @ white @ rest
        deviations = np.sqrt((1 - gains) * ((1 - gains) * ratios + 2 * gains * shared) + gains**2)
        spread, projector = (
            space.to_origin @ root @ axes * deviations,
            space.to_origin @ free @ space.from_origin,
        )
        spread = spread - projector @ spread
        old = space.to_origin @ share @ space.from_origin
        own = space.of_poses(self.pose[None])[0]
        fused = share @ own
        pose = space.poses((fused + self._slide(space, fused - own, kept))[None])[0]
        covariance = projector @ self.covariance @ projector.T + spread @ spread.T
        return Estimate(pose, covariance, old @ self.unmeasured @ old.T)

    def _slide(self, space: TangentSpace, correction: Array, kept: Array) -> Array:
        """Along the rows, to within one standard deviation of the likeliest pose. If they are askew
        to what is uncertain here, the projection alone can turn a shift into a large turn."""
        if not len(kept):
            return np.zeros(6)
        weighted = np.linalg.solve(self._spread(space, 1.0), kept.T).T
        steps = -np.linalg.solve(weighted @ kept.T, weighted @ correction)
        deviations = math.sqrt(max(float(-steps @ weighted @ correction), 1.0))
        return (1 - 1 / deviations) * steps @ kept

    def _spread(self, space: TangentSpace, slack: float) -> Array:
        return space.of_covariance(self.covariance) + slack**2 / GATE * np.eye(6)

    def updated(self, rows: Array, residual: Array) -> Estimate:
        """The Kalman update for `residual = rows @ error`, with unit noise. What the rows measure
        no longer rests on a motion model."""
        shared = rows @ self.covariance
        gain = np.linalg.solve(shared @ rows.T + np.eye(len(rows)), shared).T
        old = np.eye(6) - gain @ rows
        covariance = old @ self.covariance @ old.T + gain @ gain.T
        rest = np.eye(6) - np.linalg.solve(shared @ rows.T, shared).T @ rows
        pose = displaced(self.pose, gain @ residual)
        return Estimate(pose, covariance, rest @ self.unmeasured @ rest.T)

    def surprises(self, space: TangentSpace, offsets: Array, slack: float) -> Array:
        """The χ² of (K, 6) offsets from this pose. One of `slack` voxels is within the gate."""
        return (offsets * np.linalg.solve(self._spread(space, slack), offsets.T).T).sum(axis=1)

    def admits(self, space: TangentSpace, offsets: Array, slack: float) -> Mask:
        """Whether each is within the gate."""
        return self.surprises(space, offsets, slack) < GATE

    def reach(self, space: TangentSpace) -> tuple[Array, Array]:
        """Three standard deviations, in voxels, along each of (6, 6) rows. The largest is last."""
        variances, axes = np.linalg.eigh(space.of_covariance(self.covariance))
        return 3 * np.sqrt(variances.clip(0)), axes.T

    def rough_reach(self, pair: Pair) -> float:
        """About the largest of the same, in a tenth of the time."""
        variances = np.abs(np.diagonal(self.covariance))
        arm = pair.size + float(np.linalg.norm(pair.centre + pair.source.origin))
        return 3 * math.sqrt(variances[:3].max() + variances[3:].max() * arm**2) / pair.voxel

    def unmeasured_reach(self, space: TangentSpace) -> float:
        """The largest of the same, for `unmeasured`."""
        return 3 * math.sqrt(max(np.linalg.eigvalsh(space.of_covariance(self.unmeasured))[-1], 0.0))
