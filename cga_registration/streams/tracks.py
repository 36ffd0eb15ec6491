"""Takes scans, with what the robot knows about them, to the tracker of their body."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from cga_registration.arrays import Array, Points
from cga_registration.config import Config
from cga_registration.errors import InputWarning
from cga_registration.io.pointcloud2 import Scan
from cga_registration.localisation.tracker import Tracker
from cga_registration.odometry.prediction import Predictor
from cga_registration.registration.model import Model
from cga_registration.registration.result import Result
from cga_registration.streams.aids import Aids
from cga_registration.streams.checked_tracker import CheckedTracker, Hint, Observation
from cga_registration.streams.checks.upright import Claim
from cga_registration.streams.robot import REWIND

BODIES = 8
"""Most sensors that are followed apart, because TF does not join them."""
HINT_LIFE = 5.0
"""Seconds of scans in which a hint also serves a new track, as when a mounting comes late."""


@dataclass(frozen=True, eq=False)
class Followed:
    """A body's motion after one scan. Any thread may use it."""

    predictor: Predictor
    stamp: float
    aids: Aids
    """Without an IMU that is not trusted."""
    track: int
    """Names the frame of the predictor's odometry."""

    def continues(self, earlier: Followed) -> bool:
        """Whether the two share that frame."""
        return self.track == earlier.track and self.stamp >= earlier.stamp - REWIND


class Tracks:
    """One Tracker for each body. LiDARs that TF joins have the same body."""

    def __init__(self) -> None:
        self._tracks: dict[str, CheckedTracker] = {}
        self.problems: tuple[str, ...] = ()
        """What was wrong with the inputs of the last scan. Its reason ends with them too."""

    def restart(self) -> None:
        """Forget where each body is. What is known of its motion and its inputs stays."""
        for track in self._tracks.values():
            track.fresh = True

    def update(
        self,
        model: Model,
        config: Config,
        points: Points,
        stamp: float,
        times: Array | None,
        aids: Aids,
        hint: Hint | None = None,
        fixes: Iterable[Observation] = (),
    ) -> Result:
        """As `Tracker.update`. Hint and fixes are of `aids.body`. A hint only starts a track."""
        track = self._of(aids.body, model, config)
        with input_warnings() as told:
            result = track.update(Scan(points, times, stamp, aids.body), aids, hint, fixes)
        return self._told(result, [*aids.problems, *told, *track.problems()])

    def followed(self, stamp: float, aids: Aids) -> Followed | None:
        """For the scan of the last `update`. None for parts and whole objects."""
        track = self._tracks[aids.body]
        if (predictor := track.tracker.predictor) is None:
            return None
        aids = aids if track.upright.trusted else replace(aids, up=None)
        aids = aids if track.upright.imu_trusted else replace(aids, imu=None)
        return Followed(predictor, stamp, aids, track.number)

    def register(
        self,
        model: Model,
        config: Config,
        points: Points,
        stamp: float,
        aids: Aids,
        initial: Array | None = None,
    ) -> Result:
        """As `Model.register`, for scans that are not tracked. Their vertical is checked alike."""
        track = self._of(aids.body, model, config)
        upright, claim = track.upright, Claim.of(replace(aids, imu=None), stamp, model.vertical)
        result = model.register(points, initial, config, up=aids.up if upright.trusted else None)
        if claim and upright.needs_retry(result, claim):
            second = model.register(points, initial, config)
            result = second if upright.prefers(second, result, claim) else result
        return self._told(result, [*aids.problems, *track.problems()])

    def _of(self, body: str, model: Model, config: Config) -> CheckedTracker:
        tracks = self._tracks
        track = tracks[body] = (
            tracks.pop(body) if body in tracks else CheckedTracker(Tracker(model, config))
        )
        if len(tracks) > BODIES:
            del tracks[next(iter(tracks))]
        for each in tracks.values():  # or an idle one would keep an old map in memory
            for tracker in filter(None, (each.tracker, each.unaided)):
                tracker.model, tracker.config = model, config
        return track

    def _told(self, result: Result, problems: list[str]) -> Result:
        self.problems = tuple(dict.fromkeys(problems))
        if not self.problems:
            return result
        return replace(result, reason=" ".join([result.reason, *(f"{p}." for p in self.problems)]))


@contextmanager
def input_warnings() -> Iterator[list[str]]:
    """Collects each InputWarning of its block as a sentence. Other warnings pass."""
    told: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield told
    told += [str(it.message).rstrip(".") for it in caught if it.category is InputWarning]
    for other in (it for it in caught if it.category is not InputWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)


def still_possible(result: Result) -> tuple[Array, ...]:
    """The poses between which a result could not decide, best first."""
    return (result.T_target_source, *result.rivals) if result.status == "ambiguous" else ()
