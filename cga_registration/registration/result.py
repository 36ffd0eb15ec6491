"""What a registration returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from cga_registration.algebra import Motor
from cga_registration.arrays import Array

Status = Literal["accepted", "ambiguous", "rejected"]


@dataclass(frozen=True, eq=False)
class Result:
    """A pose and the verdict on it. Act on the pose only when `accepted` is true."""

    T_target_source: Array
    """4x4 that maps source points into the target frame: the best pose found, or the identity."""
    status: Status
    """`ambiguous`: a rival pose fits as well, or a direction is unconstrained."""
    reason: str
    """A sentence that a user can act on."""
    fitness: float
    """The share of the subsampled source points that are inliers."""
    rmse: float
    """Their root mean square distance from the target's surface."""
    margin: float
    """How clearly the pose beats the best distinct rival, from 0 (a tie) to 1 (no rival)."""
    covariance: Array
    """6x6 over x, y, z of the source's origin and turns about the target's x, y, z axes."""
    method: str
    """What produced the pose: cga, vga, identity, hint, regional, upright, part, tracking, none."""
    timings: dict[str, float] = field(default_factory=dict)
    """Seconds per stage, and their `total`."""
    voxel_size: float = 0.0
    """The scale at which the pose was refined and judged."""
    source_points: int = 0
    """Source points left after dropping."""
    target_points: int = 0
    """Target points left after dropping."""
    dropped_points: int = 0
    """Source points dropped as non-finite, (0, 0, 0) or out of range."""
    rivals: tuple[Array, ...] = ()
    """The other 4x4 poses that fit about as well, best first."""
    scale: float = 1.0
    """1, unless `Config.estimate_scale` is set. `T_target_source` applies to `scale * source`."""
    dead_reckoned: bool = False
    """Whether odometry, and not the target, constrains some direction of this pose."""
    error_bound: float = math.inf
    """The distance from the true position that is exceeded once in a thousand, or infinity."""

    @property
    def accepted(self) -> bool:
        """Whether the pose can be trusted."""
        return self.status == "accepted"

    @property
    def motor(self) -> Motor:
        """`T_target_source` as a conformal motor."""
        return Motor.from_matrix(self.T_target_source)

    def as_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values. A figure that is not finite becomes None."""
        return {item.name: _plain(getattr(self, item.name)) for item in fields(self)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
