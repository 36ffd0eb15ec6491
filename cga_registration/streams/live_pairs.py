"""Registers the clouds of two live sensors, and states each pose at the source's stamp."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.config import Config
from cga_registration.errors import CloudError, RegistrationError
from cga_registration.poses import (
    about,
    both_axes,
    difference,
    distances,
    inverse,
    offset_covariance,
)
from cga_registration.registration.model import Model
from cga_registration.registration.result import Result
from cga_registration.streams.mounting import GATE
from cga_registration.streams.pair_motion import (
    MEMORY,
    SAME_TIME,
    Cloud,
    CloudOdometer,
    Motions,
    Twist,
)

ODOMETRY_ERROR = 0.03
"""Standard deviation of a short step of odometry, as a share of the step."""
ODOMETRY_NOISE = np.array([0.01, 0.004])
"""Its random walk over one metre, in metres and radians."""
LEAST_BIAS = 0.005
"""Metres of that error from which the motion is also measured on the clouds."""
SURE = 5
"""The majority of votes that decides whether the clouds need deskewing."""
MOST_VOTES = 30
"""If there is no such majority by then, it makes no difference."""
LEAST_SKEW = 0.02
"""Metres that a point 5 m away moves within a sweep, below which a pair gets no vote."""


@dataclass(frozen=True, eq=False)
class _Accepted:
    stamp: float
    registered: Array
    """Between the sensors at their own stamps."""
    bridged: Array
    rigid: Array | None
    """At one stamp, if the target moves with the source's odometry."""


@dataclass(frozen=True, eq=False)
class _Request:
    source: Cloud
    target: Cloud
    config: Config
    initial: Array | None


class LivePairs:
    """Each pair is registered in full, with the last accepted pose as its initial guess.

    Registration relates the source at its stamp to the target at another. The target's motion in
    between comes from, in this order: its own odometry; the source's, if the two prove to move as
    one; the target's last clouds, if they show a steady motion. What stays unknown of it goes into
    the covariance. The same motion deskews clouds that have per-point times.
    """

    def __init__(self) -> None:
        self._last: _Accepted | None = None
        self._target: tuple[Cloud, Model] | None = None
        self._odometer = CloudOdometer()
        self._balance = self._votes = 0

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
        request = _Request(
            source, target, config, last.registered if hint is None and last else hint
        )
        twist = partial(self._twist, request)
        wheels, motions = motions.source, _refined(motions, source, target, twist)
        if max(source.duration, target.duration) > SAME_TIME and self._deskews(config):
            result = self._deskewed(request, motions, last)
        else:
            result = self._plain(request)
        T = result.T_target_source
        rigid = None if wheels is None else T @ wheels.gap
        seconds = target.stamp - source.stamp
        if abs(seconds) > SAME_TIME and result.method != "none":
            result = _bridged(result, *_gap(result, motions, last, seconds, twist))
        if result.accepted:
            self._last = _Accepted(source.stamp, T, result.T_target_source, rigid)
        return result

    def _deskews(self, config: Config) -> bool:
        automatic = config.compensation == "auto"
        return self._balance > -SURE if automatic else config.compensation == "on"

    def _twist(self, request: _Request) -> Twist:
        return self._odometer.twist(request.target, request.config, self._deskews(request.config))

    def _plain(self, request: _Request) -> Result:
        model = self._model(request.target, request.config)
        return model.register(request.source.points, request.initial, request.config)

    def _deskewed(self, request: _Request, motions: Motions, last: _Accepted | None) -> Result:
        """A driver may have deskewed already, so the first moving pairs are tried both ways."""
        source, target, config = request.source, request.target, request.config
        ours, theirs = motions.source, motions.target
        if ours is None and theirs is None and (own := self._twist(request)).measured:
            theirs = own.path(source, target)
        if last and ours and theirs is None:
            theirs = ours.carrying(inverse(last.bridged))
        elif last and theirs and ours is None:
            ours = theirs.carrying(last.bridged)
        if ours is None or theirs is None:
            seconds = max(source.duration, target.duration) / 2
            return _bridged(
                self._plain(request), np.eye(4), Twist.unknown().covariance * seconds**2
            )
        if max(_skew(ours.source_sweep), _skew(theirs.target_sweep)) < LEAST_SKEW:
            return self._plain(request)
        model = target_model(target.deskewed(theirs.target_sweep).points, config)
        points = source.deskewed(ours.source_sweep).points
        straight = model.register(points, request.initial, config)
        if config.compensation == "on" or self._balance >= SURE or self._votes >= MOST_VOTES:
            return straight
        raw = self._plain(request)
        if not (straight.accepted or raw.accepted):
            return straight
        better, other = (straight, raw) if _fit(straight) >= _fit(raw) else (raw, straight)
        self._balance += 1 if better is straight else -1
        self._votes += 1
        spread = offset_covariance(better.T_target_source, other.T_target_source) * other.accepted
        return replace(better, covariance=better.covariance + spread)

    def _model(self, target: Cloud, config: Config) -> Model:
        """A slow target serves several sources."""
        if self._target:
            cloud, model = self._target
            same = cloud.stamp == target.stamp and model.suits(config)
            if same and np.array_equal(cloud.points, target.points, equal_nan=True):
                return model
        self._target = target, target_model(target.points, config)
        return self._target[1]


def target_model(points: Points, config: Config) -> Model:
    """The model of a cloud from a target topic. An error says that the target is at fault."""
    try:
        return Model(points, config)
    except RegistrationError as error:
        raise CloudError(f"The target cannot be used: {error}") from error


def _refined(motions: Motions, source: Cloud, target: Cloud, twist: Callable[[], Twist]) -> Motions:
    """A wheel's scale errs alike in every pair, so at speed a steady LiDAR odometry is better."""
    path = motions.target or motions.source
    if path is None:
        return motions
    ends = path.gap, path.source_sweep[1], path.target_sweep[1]
    if ODOMETRY_ERROR * max(np.linalg.norm(T[:3, 3]) for T in ends) < LEAST_BIAS:
        return motions
    own = twist()
    error = np.sqrt(np.trace(own.covariance[:3, :3]))
    better = own.measured and error < ODOMETRY_ERROR * np.linalg.norm(own.mean[:3])
    return Motions(target=own.path(source, target)) if better else motions


def _gap(
    result: Result,
    motions: Motions,
    last: _Accepted | None,
    seconds: float,
    twist: Callable[[], Twist],
) -> tuple[Array, Array]:
    """The target's pose at its own stamp in its frame at the source's, and its covariance."""
    if motions.target:
        return motions.target.gap, _odometry_covariance(motions.target.gap)
    if motions.source:
        rigid = result.T_target_source @ motions.source.gap
        gap = rigid @ inverse(result.T_target_source)
        if last is None or last.rigid is None:  # the target may as well stand still
            return gap, offset_covariance(gap, np.eye(4))
        change, error = difference(rigid, last.rigid), _odometry_covariance(gap)
        if change @ np.linalg.solve(2 * (result.covariance + error), change) < GATE:
            return gap, error
    own = twist()
    return own.pose_after(seconds), own.covariance * seconds**2


def _bridged(result: Result, motion: Array, covariance: Array) -> Result:
    T, axes = motion @ result.T_target_source, both_axes(motion[:3, :3])
    return replace(
        result,
        T_target_source=T,
        covariance=axes @ result.covariance @ axes.T + about(covariance, T[:3, 3]),
        rivals=tuple(motion @ rival for rival in result.rivals),
    )


def _odometry_covariance(motion: Array) -> Array:
    sizes = distances(motion, np.eye(4))
    return np.diag(np.repeat((ODOMETRY_ERROR * sizes) ** 2 + ODOMETRY_NOISE**2 * sizes[0], 3))


def _skew(sweep: Array) -> float:
    return float(distances(sweep[-1], sweep[0]) @ (1.0, 5.0))


def _fit(result: Result) -> float:
    return result.accepted * result.fitness / max(result.rmse, 1e-9)
