"""What a run knows about one scan: a row of frames.csv."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from cga_registration.arrays import Array
from cga_registration.streams.timeline import as_xyz_xyzw

POSE_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw")
COLUMNS = (
    *("index", "stamp", "time", "source", "frame_id", "status", "reason", "method"),
    *("fitness", "rmse", "margin", "points", "dropped_points", "latency_ms"),
    *POSE_COLUMNS,
    *("rre_deg", "rte_m", "right", "sigma_m", "rivals", "dead_reckoned", "error_bound"),
)


@dataclass(frozen=True, eq=False)
class Frame:
    """docs/evaluation.md describes the fields, under frames.csv. Unknown figures are NaN."""

    index: int
    stamp: float
    time: float
    source: str
    frame_id: str
    status: str
    reason: str
    method: str
    fitness: float
    rmse: float
    margin: float
    points: int
    dropped_points: int
    latency_ms: float
    pose: Array
    """4x4 on the trajectory: in the target's frame, or in the first scan's."""
    located: bool
    """False when registration proposed no pose at all."""
    true_pose: Array | None = None
    rre_deg: float = math.nan
    rte_m: float = math.nan
    right: bool | None = None
    """None without a reference pose."""
    sigma_m: float = math.nan
    rivals: tuple[Array, ...] = ()
    """On the trajectory, as `pose` is."""
    dead_reckoned: bool = False
    error_bound: float = math.nan

    @property
    def accepted(self) -> bool:
        """Whether the node would have published the pose."""
        return self.status == "accepted"

    def as_row(self) -> dict[str, Any]:
        """The values of COLUMNS."""
        pose = as_xyz_xyzw(self.pose).tolist() if self.located else [math.nan] * len(POSE_COLUMNS)
        values = vars(self) | dict(zip(POSE_COLUMNS, pose, strict=True))
        values["rivals"] = len(self.rivals)
        return {name: values[name] for name in COLUMNS}
