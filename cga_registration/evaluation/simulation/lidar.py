"""A LiDAR, and what one sweep of it measures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.solids import Solids
from cga_registration.setting import check_settings, setting


@dataclass(frozen=True)
class Lidar:
    """A sensor with x forward and z up, which turns anticlockwise."""

    beams: int = setting(64, "Beams, evenly spread in elevation.", limits=(1, 512))
    columns: int = setting(1024, "Firings across the horizontal field of view.", limits=(1, 16384))
    lowest: float = setting(-22.5, "Elevation of the lowest beam, in degrees.", limits=(-89, 89))
    highest: float = setting(22.5, "Elevation of the highest beam, in degrees.", limits=(-89, 89))
    horizontal_fov: float = setting(
        360.0, "Horizontal field of view, centred on x, in degrees.", limits=(1, 360)
    )
    max_range: float = setting(100.0, "Farthest return, in metres.", limits=(0.1, 1000))
    noise: float = setting(0.02, "Standard deviation of each range, in metres.", limits=(0, 10))
    dropout: float = setting(0.02, "Share of the returns that are lost at random.", limits=(0, 1))
    period: float = setting(0.1, "Duration of a sweep, in seconds.", limits=(0.001, 10))
    pattern: str = setting(
        "rings",
        "With random, each sweep has beams times columns new directions in the field of view.",
        choices=("rings", "random"),
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if self.lowest > self.highest:
            raise ConfigError(f"lowest ({self.lowest:g}) exceeds highest ({self.highest:g})")

    @property
    def elevations(self) -> Array:
        """(beams,) radians, from the top down."""
        return np.radians(np.linspace(self.highest, self.lowest, self.beams))

    @property
    def azimuths(self) -> Array:
        """(columns,) radians, in firing order."""
        shares = (np.arange(self.columns) + 0.5) / self.columns
        return np.radians(self.horizontal_fov) * (shares - 0.5)

    @property
    def firings(self) -> Array:
        """(columns,) seconds from the start of a sweep."""
        return np.arange(self.columns) / self.columns * self.period


DOME = Lidar(40, 512, lowest=-6.0, highest=55.0, max_range=50.0, pattern="random")
"""Sees all round and mostly upwards, with little of the floor."""
NARROW = Lidar(100, 240, lowest=-35.0, highest=35.0, horizontal_fov=70.0, pattern="random")
"""Sees 70 degrees ahead."""
SURVEY = Lidar(64, 512, lowest=-50.0, highest=70.0, pattern="random")
"""Sees floors and ceilings too, which suits a fused map."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """An organised scan, as a driver publishes it."""

    points: Points
    """(beams, columns, 3) float32, in the sensor's frame at each firing; (0, 0, 0) is no return."""
    times: NDArray[np.float32]
    """(beams, columns) seconds since the start of the sweep."""
    returned: NDArray[np.bool_]
    """(beams, columns): which beams came back."""


def measure(
    world: Sequence[Solids | Mesh], lidar: Lidar, T_start: Array, T_end: Array | None, seed: int
) -> Sweep:
    """Cast one sweep from a sensor that moves from `T_start` to `T_end`, or stands still.

    `T_start` may also be (columns, 4, 4), with a pose for each firing.
    """
    rng, shares = np.random.default_rng(seed), np.arange(lidar.columns) / lidar.columns
    origins, rotations = _path(T_start, T_end, shares)
    if lidar.pattern == "random":
        azimuths, elevations = _scattered(lidar, rng)
        flat = np.cos(elevations)
        rays = np.stack([flat * np.cos(azimuths), flat * np.sin(azimuths), np.sin(elevations)])
        directions = rays.T @ rotations.transpose(0, 2, 1)
        casts = [part.cast(origins[:, None], directions, lidar.max_range) for part in world]
    else:
        azimuths, elevations = lidar.azimuths, lidar.elevations[:, None]
        headings = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.zeros(lidar.columns)])
        forward = np.einsum("cij,cj->ci", rotations, headings)
        fans = np.stack([origins, forward, rotations[:, :, 2]], axis=1)
        casts = [part.cast_fans(fans, lidar.elevations, lidar.max_range) for part in world]
    exact, depths = casts[0]
    for other, other_depths in casts[1:]:
        exact, depths = np.minimum(exact, other), np.where(other < exact, other_depths, depths)

    ranges = exact.astype(np.float32)
    leafy = depths > 0
    ranges[leafy] += rng.exponential(depths[leafy])
    ranges += np.float32(lidar.noise) * rng.standard_normal(ranges.shape, np.float32)
    returned = (exact < lidar.max_range) & (ranges > 0)
    returned &= rng.random(ranges.shape, np.float32) >= lidar.dropout
    ranges = np.ascontiguousarray((ranges * returned).T)

    points = np.empty((*ranges.shape, 3), np.float32)
    level = ranges * np.cos(elevations, dtype=np.float32)
    points[..., 0] = level * np.cos(azimuths).astype(np.float32)
    points[..., 1] = level * np.sin(azimuths).astype(np.float32)
    points[..., 2] = ranges * np.sin(elevations, dtype=np.float32)
    points += 0.0  # turns -0.0 into the 0.0 that drivers write
    times = np.broadcast_to(lidar.firings.astype(np.float32), ranges.shape)
    return Sweep(points, times, np.ascontiguousarray(returned.T))


def _scattered(lidar: Lidar, rng: np.random.Generator) -> tuple[Array, Array]:
    """(beams, columns) azimuths and elevations, uniform over the solid angle in view."""
    shape, half = (lidar.beams, lidar.columns), np.radians(lidar.horizontal_fov) / 2
    low, high = np.sin(np.radians([lidar.lowest, lidar.highest]))
    return rng.uniform(-half, half, shape), np.arcsin(rng.uniform(low, high, shape))


def _path(T_start: Array, T_end: Array | None, shares: Array) -> tuple[Array, Array]:
    """The sensor's (C, 3) positions and (C, 3, 3) rotations at these shares of the sweep."""
    if T_end is None:
        poses = np.broadcast_to(T_start, (len(shares), 4, 4))
        return poses[:, :3, 3], poses[:, :3, :3]
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_matrix(T_start[:3, :3].T @ T_end[:3, :3]).as_rotvec()
    rotations = T_start[:3, :3] @ Rotation.from_rotvec(np.outer(shares, turn)).as_matrix()
    return T_start[:3, 3] + np.outer(shares, T_end[:3, 3] - T_start[:3, 3]), rotations
