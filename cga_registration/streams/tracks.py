"""Takes scans, with what the robot knows about them, to the tracker of their body."""

from __future__ import annotations

from dataclasses import dataclass

from cga_registration.arrays import Array, Points
from cga_registration.config import Config
from cga_registration.poses import about
from cga_registration.registration.model import Model
from cga_registration.registration.result import Result
from cga_registration.registration.tracking.tracker import Tracker
from cga_registration.streams.robot import Aids

BODIES = 8
"""Most sensors that are followed apart, because TF does not join them."""


@dataclass(frozen=True, eq=False)
class Hint:
    """A rough pose in the target's frame."""

    pose: Array
    covariance: Array | None
    planar: bool
    """Only x, y and heading count, as in RViz's 2D Pose Estimate."""

    def of(self, T_hinted_other: Array) -> Hint:
        """The same hint, for a frame that is fixed to the hinted one."""
        arm = self.pose[:3, :3] @ T_hinted_other[:3, 3]
        covariance = None if self.covariance is None else about(self.covariance, arm)
        return Hint(self.pose @ T_hinted_other, covariance, self.planar)


class Tracks:
    """One Tracker for each body. LiDARs that TF joins have the same body."""

    def __init__(self) -> None:
        self._trackers: dict[str, Tracker] = {}

    def update(
        self,
        model: Model,
        config: Config,
        points: Points,
        stamp: float,
        times: Array | None,
        aids: Aids,
        hint: Hint | None = None,
    ) -> Result:
        """As `Tracker.update`. The hint is of `aids.body`, and only starts a new track."""
        trackers = self._trackers
        if (tracker := trackers.pop(aids.body, None)) is None:
            tracker = Tracker(model, config)
            if hint:
                tracker.hint(hint.pose, hint.covariance, planar=hint.planar)
        trackers[aids.body] = tracker
        if len(trackers) > BODIES:
            del trackers[next(iter(trackers))]
        for each in trackers.values():  # or an idle one would keep an old map in memory
            each.model, each.config = model, config
        return tracker.update(
            points, stamp, times, odometry=aids.odometry, up=aids.up, mounting=aids.mounting
        )


def still_possible(result: Result) -> tuple[Array, ...]:
    """The poses between which a result could not decide, best first."""
    return (result.T_target_source, *result.rivals) if result.status == "ambiguous" else ()
