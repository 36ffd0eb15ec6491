"""Turns one scan message into a result. It runs in the worker thread."""

from __future__ import annotations

from dataclasses import dataclass, replace

from sensor_msgs.msg import PointCloud2

from cga_registration import Config, Result, Tracker, register
from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError
from cga_registration.io.pointcloud2 import Scan, decode
from cga_registration.registration.surfaces.target import INDEXED_SETTINGS
from cga_registration_ros.inputs.targets import Held
from cga_registration_ros.settings import Options, Settings


@dataclass(frozen=True)
class Start:
    """An order to forget the tracked pose. A new one makes results still under way void."""

    hint: Array | None = None


@dataclass(frozen=True)
class Job:
    """A scan, and its own target if the streams are paired."""

    source: PointCloud2
    target: PointCloud2 | None
    received: float
    """On the monotonic clock."""


@dataclass(frozen=True)
class Located:
    """A result, with the frames and the points that it is about."""

    result: Result
    source_frame: str
    target_frame: str
    points: Points


class Registrar:
    """Keeps the tracker between scans."""

    def __init__(self) -> None:
        self._tracker: Tracker | None = None
        self._start: Start | None = None
        self._frames = ("", "")

    def locate(self, job: Job, held: Held | None, settings: Settings, start: Start) -> Located:
        """Raises RegistrationError for a broken message, or frames that TF cannot take."""
        options, config = settings.options, settings.config
        scan = decode(job.source, config.max_cloud_points, times=config.deskew)
        fresh = start is not self._start
        hint = start.hint if fresh else None
        if job.target is not None:
            target = decode(job.target, config.max_cloud_points, times=False)
            frames = frames_of(scan.frame_id, target.frame_id, options)
            result = register(scan.points, target.points, config, hint)
        elif held is None:
            raise CloudError("there is no target")
        else:
            frames = frames_of(scan.frame_id, held.frame, options)
            # Until a new index is ready, the old one serves with the settings that it was made for.
            indexed = {name: getattr(held.model.config, name) for name in INDEXED_SETTINGS}
            config = replace(config, **indexed)
            if options.tracking:
                if fresh or frames != self._frames:
                    self._tracker, self._frames = None, frames
                result = self._track(scan, held, config, hint)
            else:
                self._tracker = None
                result = held.model.register(scan.points, hint, config)
        self._start = start
        return Located(result, *frames, scan.points)

    def _track(self, scan: Scan, held: Held, config: Config, hint: Array | None) -> Result:
        self._tracker = self._tracker or Tracker(held.model)
        if hint is not None:
            self._tracker.hint(hint)
        self._tracker.model, self._tracker.config = held.model, config
        return self._tracker.update(scan.points, scan.stamp, scan.times)


def frames_of(source_id: str, target_id: str, options: Options) -> tuple[str, str]:
    """The source's and the target's frames. Raises CloudError if TF could not take them."""
    source = (options.source_frame or source_id).lstrip("/")
    target = target_frame_of(target_id, options)
    if options.tf_mode == "off":
        return source, target
    for name, frame in (("source", source), ("target", target)):
        if not frame:
            raise CloudError(f"the {name} has an empty frame id; set the parameter {name}_frame")
    if source == target:
        raise CloudError(
            f"source and target have the same frame id {source!r}, and TF needs two; set the "
            "parameter source_frame or target_frame"
        )
    if options.tf_mode == "map_odom" and target == options.odom_frame.lstrip("/"):
        raise CloudError(f"the target's frame id {target!r} is odom_frame; set target_frame")
    return source, target


def target_frame_of(target_id: str, options: Options) -> str:
    """The frame in which poses are given."""
    return (options.target_frame or target_id).lstrip("/")
