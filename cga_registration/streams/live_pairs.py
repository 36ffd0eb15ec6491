"""Registers the clouds of two live sensors, and states each pose at the source's stamp."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.config import Config
from cga_registration.errors import CloudError, RegistrationError
from cga_registration.poses import about, inverse, offset_covariance, rotations_of, turns_of
from cga_registration.registration.model import Model
from cga_registration.registration.result import Result

SAME_TIME = 1e-4
"""Seconds. Within this, even a fast car moves by only 3 mm."""
MEMORY = 1.0
"""Seconds for which a pair says something about the next one."""
ODOMETRY_ERROR = 0.03
"""Standard deviation of a short step of odometry, as a share of the step."""
UNKNOWN_TWIST = np.array([10.0] * 3 + [1.0] * 3)
"""Standard deviations of a sensor's speed in m/s, and its rate in rad/s, if nothing shows them."""
STEADY_TWIST = np.array([0.5] * 3 + [0.2] * 3)
"""The most by which they change from one cloud to the next in a steady motion."""
GATE = 22.5
"""The 99.9% quantile of chi-squared with six degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Motions:
    """By odometry: each sensor's pose at the target's stamp, in its own frame at the source's."""

    source: Array | None = None
    target: Array | None = None

    @classmethod
    def between(
        cls,
        odometry: Callable[[str, float], Array | None],
        source: tuple[str, float],
        target: tuple[str, float],
    ) -> Motions:
        """For two (frame, stamp). `odometry(frame, stamp)` is a frame's pose, if it is known."""

        def motion(frame: str) -> Array | None:
            start = odometry(frame, source[1])
            end = None if start is None else odometry(frame, target[1])
            return None if start is None or end is None else inverse(start) @ end

        if abs(source[1] - target[1]) <= SAME_TIME:
            return cls()
        return cls(motion(source[0]), motion(target[0]))


@dataclass(frozen=True, eq=False)
class Cloud:
    """One sensor's points, and their stamp in seconds."""

    points: Points
    stamp: float
    times: Array | None = None
    """Each point's seconds after the stamp."""


@dataclass(frozen=True, eq=False)
class _Accepted:
    stamp: float
    T: Array
    """As registered: between the sensors at their own stamps."""
    T_rigid: Array | None
    """At one stamp, if the target moves with the source's odometry."""


class LivePairs:
    """Each pair is registered in full, with the last accepted pose as its initial guess.

    Registration relates the source at its stamp to the target at another. The target's motion in
    between comes from, in this order: its own odometry; the source's, if the two prove to move as
    one; the target's last clouds, if they show a steady motion. What stays unknown of it goes into
    the covariance.
    """

    def __init__(self) -> None:
        self._last: _Accepted | None = None
        self._target: tuple[Cloud, Model] | None = None
        self._earlier: tuple[Cloud, Model] | None = None
        self._twists: list[tuple[float, Array]] = []
        """The target's last two, each with the stamp of the cloud that it led to."""

    def register(
        self,
        source: Cloud,
        target: Cloud,
        config: Config,
        motions: Motions,
        hint: Array | None = None,
    ) -> Result:
        """`T_target_source` holds for both sensors at the source's stamp."""
        last = self._last
        if last and not 0 <= source.stamp - last.stamp <= MEMORY:
            last = None
        initial = last.T if hint is None and last else hint
        result = self._model(target, config).register(source.points, initial, config)
        T = result.T_target_source
        T_rigid = None if motions.source is None else T @ motions.source
        if result.accepted:
            self._last = _Accepted(source.stamp, T, T_rigid)
        seconds = target.stamp - source.stamp
        if abs(seconds) <= SAME_TIME or result.method == "none":
            return result
        if motions.target is not None:
            return _bridged(result, motions.target, _odometry_covariance(motions.target))
        if T_rigid is not None:
            motion = T_rigid @ inverse(T)
            if last is None or last.T_rigid is None:  # the target may as well stand still
                return _bridged(result, motion, offset_covariance(motion, np.eye(4)))
            gap = _twist(T_rigid, last.T_rigid)
            covariance = result.covariance + _odometry_covariance(motion)
            if gap @ np.linalg.solve(2 * covariance, gap) < GATE:
                return _bridged(result, motion, _odometry_covariance(motion))
        twist, covariance = self._target_twist(target) if result.accepted else _no_twist()
        return _bridged(result, _pose(twist * seconds), covariance * seconds**2)

    def _model(self, target: Cloud, config: Config) -> Model:
        """A slow target serves several sources."""
        if self._target:
            cloud, model = self._target
            same = cloud.stamp == target.stamp and model.suits(config)
            if same and np.array_equal(cloud.points, target.points, equal_nan=True):
                return model
        try:
            model = Model(target.points, config)
        except RegistrationError as error:
            raise CloudError(f"The target cannot be used: {error}") from error
        self._earlier, self._target = self._target, (target, model)
        return model

    def _target_twist(self, target: Cloud) -> tuple[Array, Array]:
        """The target's velocity in its own frame, and the covariance of that."""
        twists = [
            (stamp, twist) for stamp, twist in self._twists if 0 <= target.stamp - stamp <= MEMORY
        ]
        if not twists or twists[-1][0] != target.stamp:
            twist = self._measured_twist(target, twists[-1][1] if twists else None)
            twists = [] if twist is None else [*twists[-1:], (target.stamp, twist)]
        self._twists = twists
        if len(twists) < 2:
            return _no_twist(twists[0][1] if twists else None)
        twist, change = twists[1][1], twists[1][1] - twists[0][1]
        if (abs(change) > STEADY_TWIST).any():
            return _no_twist(twist)
        return twist, np.diag(change**2 + (STEADY_TWIST / 10) ** 2)

    def _measured_twist(self, target: Cloud, guess: Array | None) -> Array | None:
        seconds = target.stamp - self._earlier[0].stamp if self._earlier else 0.0
        if self._earlier is None or not 0 < seconds <= MEMORY:
            return None
        initial = None if guess is None else _pose(guess * seconds)
        step = self._earlier[1].register(target.points, initial)
        return _twist(step.T_target_source, np.eye(4)) / seconds if step.accepted else None


def _no_twist(seen: Array | None = None) -> tuple[Array, Array]:
    """No correction, and a covariance that covers any usual motion, and one that was `seen`."""
    return np.zeros(6), np.diag(UNKNOWN_TWIST**2) + (0 if seen is None else np.outer(seen, seen))


def _bridged(result: Result, motion: Array, covariance: Array) -> Result:
    """`motion` takes the target's frame at its own stamp to that at the source's."""
    T, axes = motion @ result.T_target_source, np.kron(np.eye(2), motion[:3, :3])
    return replace(
        result,
        T_target_source=T,
        covariance=axes @ result.covariance @ axes.T + about(covariance, T[:3, 3]),
        rivals=tuple(motion @ rival for rival in result.rivals),
    )


def _odometry_covariance(motion: Array) -> Array:
    sizes = np.linalg.norm(_twist(motion, np.eye(4)).reshape(2, 3), axis=1)
    return np.diag(np.repeat(ODOMETRY_ERROR * sizes, 3) ** 2)


def _twist(T: Array, reference: Array) -> Array:
    """The shift and the rotation vector from `reference` to `T`, in the order of a covariance."""
    turn = turns_of((T[:3, :3] @ reference[:3, :3].T)[None])[0]
    return np.concatenate([(T - reference)[:3, 3], turn])


def _pose(twist: Array) -> Array:
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = rotations_of(twist[None, 3:])[0], twist[:3]
    return T
