"""A reference's poses as rows of (stamp, x, y, z, qx, qy, qz, qw), and the pose for a scan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import pose_matrix
from cga_registration.streams.timeline import SAME_STAMP, Timeline

NO_ROTATIONS = "has no rotations"
NEVER_TURNS = "moves, but each of its rotations is the identity"


class Track:
    """A timeline that sets aside different poses with one stamp."""

    def __init__(self, rows: Array) -> None:
        rows = np.array(Timeline(rows).rows)
        rows = rows[np.r_[True, np.diff(rows, axis=0).any(axis=1)][: len(rows)]]
        self.span = (rows[0, 0], rows[-1, 0]) if len(rows) else None
        same = np.diff(rows[:, 0]) == 0
        shared = (np.r_[False, same] | np.r_[same, False])[: len(rows)]
        self.shared = int(shared.sum())
        self._aside, self._timeline = rows[shared], Timeline(rows[~shared])

    def between(self, start: float, end: float) -> Array:
        """The rows from `start` to `end` that have a stamp of their own."""
        stamps = self._timeline.stamps
        return np.array(self._timeline.rows[(stamps >= start) & (stamps <= end)])

    def at(self, stamp: float, turn: int | None, max_gap: float) -> Array | None:
        """The 4x4 for a scan. One that shares its stamp needs a pose in the same `turn`."""
        if turn is None:
            return self._timeline.at(stamp, max_gap)
        first, last = np.searchsorted(self._aside[:, 0], (stamp - SAME_STAMP, stamp + SAME_STAMP))
        if first + turn >= last:
            return None
        return pose_matrix(self._aside[first + turn, 1:4], self._aside[first + turn, 4:])


def lack_of_rotations(rows: Array) -> str:
    """How the rows show that they hold only positions, as GNSS and total stations give them."""
    rows = rows[np.isfinite(rows[:, :4]).all(axis=1)]
    xyzw = np.nan_to_num(rows[:, 4:])
    if len(rows) and not xyzw.any():
        return NO_ROTATIONS
    rows, xyzw = rows[xyzw.any(axis=1)], xyzw[xyzw.any(axis=1)]
    unturned = any((xyzw == identity).all() for identity in ((0, 0, 0, 1), (1, 0, 0, 0)))
    return NEVER_TURNS if unturned and np.diff(rows[:, 1:4], axis=0).any() else ""


def rows_of(messages: Iterable[tuple[float, Any]], by_recording: bool) -> Array:
    """(N, 8) from messages with the times at which they were recorded."""
    paths: dict[float, tuple[float, ...]] = {}

    def numbers() -> Iterator[float]:
        for recorded, message in messages:
            if hasattr(message, "poses"):  # a later path corrects the earlier ones
                paths.update((found[0], found) for found in _path(message))
            else:
                yield from row(message, recorded, by_recording)
        for found in paths.values():
            yield from found

    return np.fromiter(numbers(), float).reshape(-1, 8)


def row(message: Any, recorded: float, by_recording: bool) -> tuple[float, ...]:
    """For a stamped pose, transform or point."""
    stamp = recorded if by_recording else stamp_seconds(message.header.stamp) or recorded
    if hasattr(message, "point"):
        return stamp, message.point.x, message.point.y, message.point.z, 0.0, 0.0, 0.0, 0.0
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    return stamp, p.x, p.y, p.z, q.x, q.y, q.z, q.w


def _path(path: Any) -> list[tuple[float, ...]]:
    """Its poses keep their own stamps, since they were all recorded at once."""
    rows = [row(pose, 0.0, False) for pose in path.poses]
    if len(rows) > 1 and len({found[0] for found in rows}) == 1:
        raise FormatError(
            "the poses of the reference's path have no stamps of their own, as in a plan; give a "
            "topic or a file of stamped poses"
        )
    return rows
