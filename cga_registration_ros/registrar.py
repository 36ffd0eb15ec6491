"""Turns one scan message into a result. It runs in the worker thread."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from cga_registration import Result
from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError
from cga_registration.io.point_times import from_receipt
from cga_registration.io.pointcloud2 import Scan, decode, stamp_seconds
from cga_registration.poses import about, inverse, moved
from cga_registration.registration.surfaces.target import INDEXED_SETTINGS
from cga_registration.streams.aids import Aids
from cga_registration.streams.gate import Gate, UntrustedScanError
from cga_registration.streams.hints import FIXES, fix_of_body, hint_of_body, source_pose
from cga_registration.streams.live_pairs import LivePairs
from cga_registration.streams.notes import LINGER
from cga_registration.streams.pair_motion import Cloud, Motions
from cga_registration.streams.tracks import BODIES, HINT_LIFE, Followed, Hint, Observation, Tracks
from cga_registration_ros.inputs.robot import RobotInput
from cga_registration_ros.inputs.scans import Job
from cga_registration_ros.inputs.targets import Held
from cga_registration_ros.log import Log
from cga_registration_ros.settings import Options, Settings

_Given = TypeVar("_Given", Hint, Observation)


@dataclass(frozen=True)
class Start:
    """An order to forget the tracked pose, or to start again from a hint."""

    hint: Hint | None = None


@dataclass(frozen=True)
class Located:
    """A result, with the frames and the points that it is about."""

    result: Result
    source_frame: str
    target_frame: str
    points: Points
    T_source_base: Array | None
    """None where TF has no `base_frame` for this sensor."""
    held: Held | None = None
    """The target, unless it is paired."""
    followed: Followed | None = None
    hinted: bool = False
    """Whether this is the first scan after a hint."""


class Registrar:
    """Keeps the tracks between scans."""

    def __init__(
        self,
        robot: RobotInput,
        log: Log,
        saved: Callable[[Held, str, str], Observation | None] = lambda *_: None,
    ) -> None:
        """`saved(held, target frame, body)` gives the pose from before a restart, once."""
        self._robot, self._log, self._saved = robot, log, saved
        self.fixes: deque[Observation] = deque(maxlen=FIXES)
        """Those that wait for the next scan. Any thread may add one."""
        self._tracks, self._target_frame = Tracks(), ""
        self._pairs: dict[str, LivePairs] = {}
        self._start: Start | None = None
        self._started = 0.0
        self._gate = Gate()
        self._noted: tuple[float, dict[str, float]] = 0.0, {}
        """When the last scan came, and when each problem was last seen, on the monotonic clock."""

    def locate(self, job: Job, held: Held | None, settings: Settings, start: Start) -> Located:
        """Raises RegistrationError for a broken message, or frames that TF cannot take."""
        options, config = settings.options, settings.config
        scan = decode(job.source, config.max_cloud_points)
        target_id = job.target.header.frame_id if job.target else held.frame if held else ""
        frames = frames_of(job.frame, target_id, settings)
        scan, aids = self._admit(job, scan, options)
        stamp, fresh = scan.stamp, start is not self._start
        if fresh:
            self._started = stamp
        if fresh or not options.tracking or frames[1] != self._target_frame:
            self._tracks.restart()
            self._pairs, self._target_frame = {}, frames[1]
        T_source_body = np.eye(4) if aids.mounting is None else inverse(aids.mounting)
        T_source_base = T_source_body if aids.body == settings.base_frame else None
        hint = start.hint and self._of_body("initialpose", hint_of_body, start.hint, aids, settings)
        initial = source_pose(hint, aids) if hint and fresh else None
        followed = None
        if job.target is not None:
            result, held = self._paired(job, scan, frames[1], settings, initial), None
        elif held is None:
            raise CloudError("there is no target")
        else:
            # Until a new index is ready, the old one serves with the settings that it was made for.
            indexed = {name: getattr(held.model.config, name) for name in INDEXED_SETTINGS}
            config = replace(config, **indexed)
            if options.tracking:
                recent = hint if abs(stamp - self._started) <= HINT_LIFE else None
                fixes = self._fixes(aids, settings)
                fixes += filter(None, [self._saved(held, frames[1], aids.body)])
                result = self._tracks.update(
                    held.model, config, scan.points, stamp, scan.times, aids, recent, fixes
                )
                followed = self._tracks.followed(stamp, aids)
            else:
                result = self._tracks.register(
                    held.model, config, scan.points, stamp, aids, initial
                )
            self._note(job, self._tracks.problems)
        self._start = start
        hinted = fresh and hint is not None
        located = Located(
            result, scan.frame_id, frames[1], scan.points, T_source_base, held, followed, hinted
        )
        if aids.T_sensor_cloud is not None and options.tf_mode in ("direct", "inverted"):
            return _restated(located, job.frame, aids.T_sensor_cloud)
        return located

    def problems(self) -> list[str]:
        """What was wrong with the inputs of the last scan, or of a recent one. For any thread."""
        last, noted = self._noted
        return [text for text, at in noted.items() if at == last or time.monotonic() - at < LINGER]

    def forget(self) -> None:
        """Let go of the trackers, and so of their model."""
        self._tracks, self._pairs = Tracks(), {}

    def _admit(self, job: Job, scan: Scan, options: Options) -> tuple[Scan, Aids]:
        stamp = stamp_seconds(job.stamp)
        times = from_receipt(scan.times) if options.stamp_on_receipt else scan.times
        if times is not None and (sweep := float(times.max())) > 0:
            self._robot.wait(job.frame, stamp + sweep)
        scan, aids = Scan(scan.points, times, stamp, job.frame), self._robot.aids(job.frame, stamp)
        try:
            scan, aids = self._gate.admit(scan, aids, job.clock, job.topic)
        except UntrustedScanError as error:
            self._note(job, [*aids.problems, error.sentence])
            raise
        # A live pair needs none of the aids, and may be there to find a missing mounting.
        self._note(job, () if job.paired else aids.problems)
        return scan, aids

    def _note(self, job: Job, problems: Iterable[str]) -> None:
        now = job.received
        recent = {text: at for text, at in self._noted[1].items() if now - at < LINGER}
        self._noted = now, recent | dict.fromkeys(problems, now)

    def _paired(
        self, job: Job, scan: Scan, target_frame: str, settings: Settings, hint: Array | None
    ) -> Result:
        config, on_receipt = settings.config, settings.options.stamp_on_receipt
        cloud = decode(job.target, config.max_cloud_points)
        times = from_receipt(cloud.times) if on_receipt else cloud.times
        source = Cloud(scan.points, scan.stamp, scan.times)
        target = Cloud(cloud.points, job.target_stamp, times)
        self._robot.wait(target_frame, max(c.stamp + c.span[1] for c in (source, target)))
        with self._robot.locked() as robot:
            motions = Motions.between(robot.odometry, (scan.frame_id, target_frame), source, target)
        if job.frame not in self._pairs and len(self._pairs) == BODIES:
            del self._pairs[next(iter(self._pairs))]
        pairs = self._pairs.setdefault(job.frame, LivePairs())
        return pairs.register(source, target, config, motions, hint)

    def _fixes(self, aids: Aids, settings: Settings) -> list[Observation]:
        fixes: list[Observation] = []
        while self.fixes:
            fix = self._of_body("pose_fix", fix_of_body, self.fixes.popleft(), aids, settings)
            fixes += filter(None, [fix])
        return fixes

    def _of_body(
        self,
        topic: str,
        restate: Callable[[_Given, Aids, str, bool], _Given],
        given: _Given,
        aids: Aids,
        settings: Settings,
    ) -> _Given | None:
        try:
            return restate(given, aids, settings.base_frame, settings.options.tf_mode == "map_odom")
        except CloudError as error:
            self._log.warning(topic, f"Ignoring {topic}: {error}")
            return None


def _restated(located: Located, frame: str, T_sensor_frame: Array) -> Located:
    """For the frame that the cloud came in, which is the one that TF was asked to join."""
    result, base, T_frame_sensor = located.result, located.T_source_base, inverse(T_sensor_frame)
    pose = result.T_target_source @ T_sensor_frame
    result = replace(
        result,
        T_target_source=pose,
        covariance=about(result.covariance, (pose - result.T_target_source)[:3, 3]),
        rivals=tuple(rival @ T_sensor_frame for rival in result.rivals),
    )
    points = moved(T_frame_sensor, located.points)
    base = None if base is None else T_frame_sensor @ base
    return replace(located, result=result, source_frame=frame, points=points, T_source_base=base)


def frames_of(source: str, target_id: str, settings: Settings) -> tuple[str, str]:
    """The source's and the target's frames. Raises CloudError if TF could not take them."""
    target, mode = target_frame_of(target_id, settings.options), settings.options.tf_mode
    if mode == "off":
        return source, target
    for name, frame in (("source", source), ("target", target)):
        if not frame:
            raise CloudError(f"the {name} has an empty frame id; set the parameter {name}_frame")
    if source == target:
        raise CloudError(
            f"source and target have the same frame id {source!r}, and TF needs two; set the "
            "parameter source_frame or target_frame"
        )
    if mode == "map_odom" and target == settings.odom_frame:
        raise CloudError(f"the target's frame id {target!r} is odom_frame; set target_frame")
    return source, target


def target_frame_of(target_id: str, options: Options) -> str:
    """The frame in which poses are given."""
    return (options.target_frame or target_id).lstrip("/")
