"""Keeps the robot's pose in `pose_file`, and offers it at the next start."""

from __future__ import annotations

import time
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import RegistrationError
from cga_registration.io.pose_file import SavedPose, read_pose_file, write_pose_file
from cga_registration.poses import difference
from cga_registration.streams.tracks import Observation
from cga_registration_ros.inputs.targets import Held
from cga_registration_ros.log import Log
from cga_registration_ros.resources import resolved
from cga_registration_ros.worker import Worker

PERIOD = 1.0
"""Least seconds between two writes."""
MOVED = np.array([0.05] * 3 + [0.02] * 3)
"""Metres and radians. A robot that stays within these does not wear out its flash memory."""
UNSEEN = np.array([0.5, 0.5, 0.2, 0.05, 0.05, 0.25])
"""Standard deviations of the motion after the last write, as when the power was cut."""
LOST = 10.0
"""Seconds of scans without a pose, after which the saved one is withdrawn."""
SAME_CENTRE = 0.5
"""Metres by which one map's centre may differ between two ways to thin it."""


class PoseMemory:
    """A file that holds anything else is never replaced."""

    def __init__(self, log: Log) -> None:
        self._log, self._name = log, ""
        self._path: Path | None = None
        """None while there is no file that may be written."""
        self._offer: SavedPose | None = None
        self._latest: SavedPose | None = None
        self._written: SavedPose | None = None
        self._written_at, self._lost_since = -np.inf, np.inf
        self.problem = ""
        self.worker = Worker("pose file", self._write, self._failed)

    def configure(self, name: str, again: bool = False) -> None:
        """Read the file, if it is another than before, or `again`."""
        if name == self._name and not again:
            return
        self._name, self._path, self._offer, self._written, self.problem = (
            name,
            None,
            None,
            None,
            "",
        )
        self._latest = None
        if name:
            try:
                self._offer = self._written = read_pose_file(path := resolved(name))
                self._path = path
            except (RegistrationError, ValueError, RuntimeError) as error:
                self.problem = (
                    f"The pose is not saved: {error}. Remove that file, or change pose_file"
                )

    def take(self, held: Held, frame: str, body: str) -> Observation | None:
        """The saved pose of `body`, once. It must be in this map."""
        saved = self._offer
        if saved is None or saved.child_frame != body:  # the mounting may be still to come
            return None
        self._offer = None
        same = (saved.frame, saved.map_points) == (frame, held.model.size)
        if not same or np.abs(saved.map_centre - held.centre).max() > SAME_CENTRE:
            self._log.info("saved pose", f"Ignoring the pose in {self._name}: it is in another map")
            return None
        return Observation(saved.pose, saved.covariance + np.diag(UNSEEN**2))

    def withdraw(self) -> None:
        """Offer nothing, since the start is known otherwise."""
        self._offer = None

    def found(self, held: Held, frame: str, body: str, pose: Array, covariance: Array) -> None:
        """Take an accepted pose."""
        self._offer, self._lost_since = None, np.inf
        if self._path:
            self._latest = SavedPose(frame, body, pose, covariance, held.model.size, held.centre)
            if time.monotonic() - self._written_at >= PERIOD:
                self.flush()

    def missed(self) -> None:
        """Take a scan without a pose."""
        self._lost_since = min(self._lost_since, time.monotonic())
        if self._path and self._written and time.monotonic() - self._lost_since > LOST:
            self._latest = self._written = None
            self.worker.submit((self._path, None))

    def flush(self) -> None:
        """Write the latest pose, if the file has another."""
        path, latest = self._path, self._latest
        if path and latest and _differs(latest, self._written):
            self._written, self._written_at = latest, time.monotonic()
            self.worker.submit((path, latest))

    def close(self) -> None:
        """Write the latest pose at once. The worker must have stopped."""
        if self._path and self._latest:
            try:
                write_pose_file(self._path, self._latest)
            except RegistrationError as error:
                self._log.warning("pose file", f"The pose is not saved: {error}")

    def _write(self, job: tuple[Path, SavedPose | None]) -> None:
        write_pose_file(*job)
        if job[0] == self._path:
            self.problem = ""

    def _failed(self, job: tuple[Path, SavedPose | None], error: Exception) -> None:
        if job[0] == self._path:
            self._written, self.problem = None, f"The pose is not saved: {error}"


def _differs(new: SavedPose, old: SavedPose | None) -> bool:
    if old is None or not np.array_equal(new.map_centre, old.map_centre):
        return True
    names = ((saved.frame, saved.child_frame, saved.map_points) for saved in (new, old))
    return len(set(names)) > 1 or bool((abs(difference(new.pose, old.pose)) > MOVED).any())
