"""What is kept of a drive to explain it afterwards: every frame's poses, and some of its scans."""

from __future__ import annotations

import math
import os
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.diagnosis.causes import stated_cause
from cga_registration.evaluation.results.frames import Frame
from cga_registration.poses import inverse
from cga_registration.registration.inputs import usable

POINTS = 8000
"""Kept of a scan."""
INTERVAL, STANDING_INTERVAL, STEP = 0.5, 2.0, 0.3
"""Seconds between the scans that are kept, and the same while the sensor moves less than STEP."""
NEAR = 1.0
"""Metres. A return from nearer may be of whatever covers the sensor."""
RIVALS = 8

RECORD = np.dtype(
    [(name, "f8") for name in ("time", "stamp", "sensor", "accepted", "verified", "cause")]
    + [(name, "f8") for name in ("returns", "fitness", "track")]
    + [("wheels", "f8", 3)]
    + [(name, "f8", (3, 4)) for name in ("pose", "odometry", "truth")]
)
"""Poses are the main LiDAR's, which is sensor 0. `verified`: accepted, and not dead reckoned.
`returns` counts those beyond NEAR. `odometry` is the tracker's own. Unknown is NaN."""


@dataclass(frozen=True, eq=False)
class FrameInputs:
    """What a frame was made from."""

    points: Array
    times: Array | None
    T_source_main: Array
    wheels: Array | None
    odometry: Array | None
    """The source's poses by the robot's odometry, and by the tracker's."""
    track: int
    registered: bool


@dataclass(frozen=True, eq=False)
class Sample:
    """A frame whose scan is kept."""

    row: int
    index: int
    time: float
    source: str
    reason: str
    T_main_source: Array
    rivals: Array
    """(N, 3) positions."""
    place: tuple[int, int]
    """Of its points in the file: the offset and the bytes."""


class Journal:
    """Scans go to a file, so that memory does not grow with them."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.lost = 0
        """Scans that the file had no room for."""
        self._numbers = array("d")
        self.samples: list[Sample] = []
        self._rows = 0
        self._last: dict[int, tuple[float, float, Array]] = {}
        """By sensor: the time, the state and the position of its last sample."""

    def add(self, frame: Frame, sensor: int, seen: FrameInputs) -> None:
        """Take the next frame."""
        stride = len(seen.points) // 2000 + 1 | 1
        with np.errstate(all="ignore"):
            ranges = np.linalg.norm(seen.points[::stride], axis=1)
        returns = stride * int(np.count_nonzero((ranges > NEAR) & (ranges < math.inf)))
        verified = frame.accepted and (frame.method == "odometry" or not frame.dead_reckoned)
        cause = -1 - verified if frame.accepted else stated_cause(frame.reason, seen.registered)
        pose = frame.pose if frame.located else None
        self._numbers.extend([frame.time, frame.stamp, sensor, frame.accepted, verified, cause])
        self._numbers.extend([returns if seen.registered else math.nan, frame.fitness, seen.track])
        self._numbers.extend(_of_main(seen.wheels, seen)[:, 3])
        for each in (pose, seen.odometry, frame.true_pose):
            self._numbers.extend(_of_main(each, seen).ravel())
        if self._is_due(frame, sensor, cause):
            self._keep(frame, seen)
        self._rows += 1

    def records(self) -> np.ndarray:
        """One RECORD for each frame. No frame can be added while they are in use."""
        return np.frombuffer(self._numbers, RECORD) if self._rows else np.empty(0, RECORD)

    def take_truth(self, poses: Iterable[Array | None]) -> None:
        """Replace the main LiDAR's true poses, with one for each of its frames."""
        records = self.records()
        for row, pose in zip(np.flatnonzero(records["sensor"] == 0), poses, strict=False):
            records["truth"][row] = math.nan if pose is None else pose[:3]

    def scan(self, sample: Sample) -> tuple[Array, Array]:
        """Its (N, 3) points in its sensor's frame, and their seconds after its stamp."""
        data = os.pread(self._file.fileno(), sample.place[1], sample.place[0])
        values = np.frombuffer(data, np.float16).reshape(-1, 4).astype(float)
        values = values[np.isfinite(values).all(axis=1)]
        return values[:, :3], values[:, 3]

    def _is_due(self, frame: Frame, sensor: int, state: float) -> bool:
        time, last_state, position = self._last.get(sensor, (-math.inf, math.nan, np.zeros(3)))
        stands = frame.accepted and math.dist(position, frame.pose[:3, 3]) < STEP
        if (
            state == last_state
            and frame.time - time < (STANDING_INTERVAL if stands else INTERVAL) - 1e-3
        ):
            return False
        self._last[sensor] = frame.time, state, frame.pose[:3, 3]
        return True

    def _keep(self, frame: Frame, seen: FrameInputs) -> None:
        kept = np.flatnonzero(usable(seen.points))
        if len(kept) > POINTS:  # every nth point of an organised scan can be a single ring
            kept = np.random.default_rng(self._rows).choice(kept, POINTS, replace=False)
        times = np.zeros(len(kept)) if seen.times is None else seen.times[kept]
        with np.errstate(over="ignore"):
            data = np.column_stack([seen.points[kept], times]).astype(np.float16).tobytes()
        offset = self._file.tell()
        try:
            data = data if self._file.write(data) == len(data) else b""
        except OSError:  # the frames matter more than their explanation
            data = b""
        self.lost += bool(len(kept)) and not data
        rivals = np.reshape([rival[:3, 3] for rival in frame.rivals[:RIVALS]], (-1, 3))
        about = frame.index, frame.time, frame.source, "" if frame.accepted else frame.reason
        place = offset, len(data)
        self.samples.append(Sample(self._rows, *about, inverse(seen.T_source_main), rivals, place))


def pose_of(rows: Array) -> Array | None:
    """The 4x4 of a record's pose, if that is known."""
    return np.vstack([rows, (0, 0, 0, 1)]) if np.isfinite(rows).all() else None


def _of_main(pose: Array | None, seen: FrameInputs) -> Array:
    return np.full((3, 4), math.nan) if pose is None else pose[:3] @ seen.T_source_main
