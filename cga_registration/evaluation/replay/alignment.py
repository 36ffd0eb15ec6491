"""Registers one scan after another, with the calls that the node makes."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, replace
from typing import Any

from cga_registration import Config, Model, RegistrationError, Result
from cga_registration.arrays import Array, Points
from cga_registration.errors import FormatError
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.scans import Scan
from cga_registration.evaluation.replay.steps import Steps
from cga_registration.registration.maps import IndexName
from cga_registration.streams.hints import source_pose
from cga_registration.streams.live_pairs import LivePairs, target_model
from cga_registration.streams.pair_motion import Cloud
from cga_registration.streams.tracks import Tracks


@dataclass(frozen=True)
class Outcome:
    """A result and the seconds it took, or the reason why there is none."""

    result: Result | None = None
    seconds: float = float("nan")
    problem: str = ""
    crashed: bool = False
    """The problem is a fault of this package and not of the input."""
    note: str = ""
    """What to tell the user about the fixed model."""
    findings: tuple[str, ...] = ()
    """What the poses have shown to be wrong with the robot's other inputs."""
    odometry: Array | None = None
    """The sensor's pose by the tracker's own odometry, which goes on while there is no pose."""
    track: int = -1
    """Names the frame of that odometry."""


class Aligner:
    """Turns a Pair into an Outcome. Without `track`, calls are independent of each other.

    It can be sent to other processes, which each index or open the `model` once.
    """

    def __init__(
        self, config: Config, model: Points | IndexName | None, track: bool, chained: bool
    ) -> None:
        self._arguments = config, model, track, chained
        self._config, self._points, self._track, self._chained = self._arguments
        self._lock = threading.Lock()
        self._model: Model | None = None
        self._latest: tuple[int, Model] | None = None
        self._tracks, self._pairs = Tracks(), LivePairs()
        self._steps = Steps(config)

    def __reduce__(self) -> tuple[Any, ...]:
        return Aligner, self._arguments

    def __call__(self, pair: Pair) -> Outcome:
        if pair.problem:
            return Outcome(problem=pair.problem)
        try:
            if pair.target is None:
                self.prepare()
            started = time.perf_counter()
            tracks = self._tracks if self._track else Tracks()
            result = self._register(pair, tracks)
            findings = tuple(text for text in tracks.problems if text not in pair.aids.problems)
            note = self._model.vertical_note if self._model else ""
            seconds, findings = time.perf_counter() - started, (*findings, *self._steps.problems)
            return self._with_odometry(Outcome(result, seconds, note=note, findings=findings), pair)
        except FormatError:  # the model's file, which no later scan would fare better with
            raise
        except RegistrationError as error:
            return Outcome(problem=str(error))
        except Exception as error:  # like the node, report it and go on with the next scan
            return Outcome(problem=f"Internal error: {error!r}", crashed=True)

    def prepare(self) -> Model | None:
        """Index the fixed model, if there is one, so that no frame's latency includes that."""
        with self._lock:
            if isinstance(self._points, IndexName):
                self._model = self._model or self._points.open(self._config)
            elif self._points is not None:
                self._model = self._model or Model(self._points, self._config)
            return self._model

    def _model_for(self, target: Scan | None) -> Model:
        """A Dask worker calls this from several threads, and in any order."""
        if target is None:
            assert self._model is not None
            return self._model
        latest = self._latest
        if latest is None or latest[0] != target.index:
            self._latest = latest = target.index, target_model(target.points, self._config)
        return latest[1]

    def _register(self, pair: Pair, tracks: Tracks) -> Result:
        scan = pair.source
        if pair.restart:
            tracks.restart()
            self._pairs = LivePairs()
        initial = source_pose(pair.hint, pair.aids) if pair.hint and pair.restart else None
        if pair.motions and pair.target:
            source, target = (Cloud(s.points, s.stamp, s.times) for s in (scan, pair.target))
            pairs = self._pairs if self._track else LivePairs()
            return pairs.register(source, target, self._config, pair.motions, initial)
        if self._track and self._chained and pair.target:
            return self._step(pair, pair.target)
        model = self._model_for(pair.target)
        if not self._track:
            return tracks.register(model, self._config, scan.points, scan.stamp, pair.aids, initial)
        return tracks.update(
            model,
            self._config,
            scan.points,
            scan.stamp,
            scan.times,
            pair.aids,
            pair.hint,
            pair.fixes,
        )

    def _with_odometry(self, outcome: Outcome, pair: Pair) -> Outcome:
        if not self._track or self._chained or pair.motions:
            return outcome
        if (followed := self._tracks.followed(pair.source.stamp, pair.aids)) is None:
            return outcome
        pose, mounting = followed.predictor.at(followed.stamp).odometry, pair.aids.mounting
        pose = pose if mounting is None else pose @ mounting
        return replace(outcome, odometry=pose, track=followed.track)

    def _step(self, pair: Pair, earlier: Scan) -> Result:
        """A step that odometry is unsure of, as between unrelated files, is searched for."""
        step = None
        if pair.source.usable and self._config.method not in ("cga", "vga"):
            step = self._steps.step((earlier, pair.target_aids), (pair.source, pair.aids))
            if step.accepted:
                return step
        found = self._model_for(earlier).register(pair.source.points)
        return found if found.accepted or step is None else step
