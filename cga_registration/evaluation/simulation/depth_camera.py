"""A stereo or structured-light depth camera, which looks along +z."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.poses import inverse

Placed = tuple[Mesh, Array]
"""A mesh, and the 4x4 that takes it into the camera's frame."""


@dataclass(frozen=True)
class DepthCamera:
    """The defaults are those of a first Kinect: steps of 3 mm at 1 m, and of 12 mm at 2 m."""

    width: int = 640
    height: int = 480
    focal: float = 575.0
    """Pixels."""
    baseline: float = 0.075
    """Metres between the projector and the camera."""
    noise: float = 0.07
    """Pixels of disparity. In metres it grows with the square of the depth."""
    step: float = 0.125
    """Pixels to which disparity is rounded. 0 leaves it smooth."""
    warp: float = 0.004
    """The share by which a smooth field, new for each seed, scales the depth."""
    max_depth: float = 4.0

    def __post_init__(self) -> None:
        for name in ("width", "height", "focal", "baseline", "max_depth"):
            if not 0 < getattr(self, name) < math.inf:
                raise ConfigError(f"{name} must be positive, not {getattr(self, name)!r}")
        for name in ("noise", "step", "warp"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ConfigError(f"{name} must be zero or more, not {getattr(self, name)!r}")

    def rays(self) -> Array:
        """(H, W, 3): the point of each pixel at a depth of 1."""
        rows, columns = np.indices((self.height, self.width), np.float64)
        x, y = columns - (self.width - 1) / 2, rows - (self.height - 1) / 2
        return np.stack([x / self.focal, y / self.focal, np.ones_like(x)], axis=-1)

    def render(self, things: Sequence[Placed]) -> tuple[Array, NDArray[np.intp]]:
        """(H, W) exact depths, or infinity, and the index of the thing that each pixel shows."""
        rays = self.rays().reshape(-1, 3)
        lengths = np.linalg.norm(rays, axis=1)
        ways, limit = rays / lengths[:, None], self.max_depth * lengths.max()
        ranges, labels = np.full(len(rays), limit), np.full(len(rays), -1)
        for label, (mesh, pose) in enumerate(things):
            back = inverse(pose)
            rows = _towards(mesh, pose, ways)
            met = mesh.cast(back[:3, 3], ways[rows] @ back[:3, :3].T, limit)[0]
            nearer = met < ranges[rows] * (1 - 1e-6)
            ranges[rows[nearer]], labels[rows[nearer]] = met[nearer], label
        depths = ranges / lengths
        labels[depths >= self.max_depth] = -1
        shape = self.height, self.width
        return np.where(labels < 0, np.inf, depths).reshape(shape), labels.reshape(shape)

    def measure(self, depths: Array, seed: int = 0) -> Array:
        """(N, 3) points that the camera reports for exact depths, row by row."""
        rng, rays = np.random.default_rng(seed), self.rays()
        waves = rays[..., :2] @ rng.normal(0, 5, (2, 3)) + rng.uniform(0, 2 * math.pi, 3)
        warped = depths * (1 + self.warp * np.sin(waves).sum(axis=-1) / math.sqrt(1.5))
        # Matching windows overlap, so that neighbouring pixels share their noise.
        white = rng.normal(0, self.noise / 2, (self.height + 1, self.width + 1))
        shared = white[1:, 1:] + white[1:, :-1] + white[:-1, 1:] + white[:-1, :-1]
        disparity = self.focal * self.baseline / warped + shared
        if self.step:
            disparity = np.round(disparity / self.step) * self.step
        seen = np.isfinite(depths) & (disparity > 0) & ~self._shadowed(depths)
        return rays[seen] * (self.focal * self.baseline / disparity[seen])[:, None]

    def capture(self, things: Sequence[Placed], seed: int = 0) -> Array:
        """(N, 3) points of one frame."""
        return self.measure(self.render(things)[0], seed)

    def _shadowed(self, depths: Array) -> NDArray[np.bool_]:
        """The pixels that the projector, to the camera's right, cannot light."""
        columns = np.arange(self.width) - self.focal * self.baseline / depths
        return columns > np.minimum.accumulate(columns[:, ::-1], axis=1)[:, ::-1] + 0.5


def _towards(mesh: Mesh, pose: Array, ways: Array) -> NDArray[np.intp]:
    """The rays that meet a ball around the mesh."""
    low, high = (
        np.array([end(mesh.triangles[..., k]) for k in range(3)]) for end in (np.min, np.max)
    )
    centre = pose[:3, :3] @ (low + high) / 2 + pose[:3, 3]
    clear = centre @ centre - (high - low) @ (high - low) / 4
    return np.flatnonzero(ways @ centre >= (math.sqrt(clear) if clear > 0 else -math.inf))
