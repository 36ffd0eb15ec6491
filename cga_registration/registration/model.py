"""The public entry points: one registration, or a target prepared for many."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import ConfigError
from cga_registration.registration.inputs import (
    checked_cloud,
    checked_config,
    checked_pose,
    checked_up,
)
from cga_registration.registration.pipeline import locate, source_cloud
from cga_registration.registration.result import Result
from cga_registration.registration.search.indexes import prepare
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import INDEXED_SETTINGS, MAP_POINTS, Target

DISPLAY_POINTS = 500_000
NEAR_ORIGIN = 4.0
"""A map within this many of its own radii from the origin loses nothing that matters in float32."""


def register(
    source: ArrayLike,
    target: ArrayLike,
    config: Config | None = None,
    initial: ArrayLike | None = None,
    *,
    up: ArrayLike | None = None,
) -> Result:
    """Find the pose that lays the (N, 3) `source` on the (M, 3) `target`.

    `initial` is an optional rough 4x4 `T_target_source`. It competes with the poses that the
    search finds, and decides between those that fit equally. `up` is the direction against
    gravity in the source's frame, good to a few degrees; the target's is then +z.
    """
    watch = Stopwatch()
    config = checked_config(config, Config())
    hint = None if initial is None else checked_pose(initial, "initial")
    cloud = source_cloud(source, config)
    prepared = Target(Cloud(checked_cloud(target, "target", config), "target"), config)
    return locate(cloud, prepared, config, watch, hint, up=checked_up(up))


class Model:
    """A target that is copied and indexed once. Threads may share it."""

    def __init__(self, target: ArrayLike, config: Config | None = None) -> None:
        self.config = checked_config(config, Config())
        points = checked_cloud(target, "target", self.config)
        self._target = Target(_private_copy(Cloud(points, "target")), self.config)
        prepare(self._target)

    @property
    def points(self) -> Array:
        """(M, 3) points of the target, thinned for display."""
        return self._target.thinned(DISPLAY_POINTS)

    def suits(self, config: Config) -> bool:
        """Whether this index serves `config`. If not, build a new Model."""
        return all(getattr(config, name) == getattr(self.config, name) for name in INDEXED_SETTINGS)

    def register(
        self,
        source: ArrayLike,
        initial: ArrayLike | None = None,
        config: Config | None = None,
        *,
        up: ArrayLike | None = None,
    ) -> Result:
        """The same as `register(source, target)`. `config` replaces the model's for this call."""
        watch = Stopwatch()
        config = self._checked(config)
        hint = None if initial is None else checked_pose(initial, "initial")
        cloud = source_cloud(source, config)
        return locate(cloud, self._target, config, watch, hint, up=checked_up(up))

    def _checked(self, config: Config | None) -> Config:
        config = checked_config(config, self.config)
        if not self.suits(config):
            raise ConfigError(f"a Model fixes {', '.join(INDEXED_SETTINGS)}; build a new one")
        return config


def _private_copy(cloud: Cloud) -> Cloud:
    compact = (
        len(cloud.points) > MAP_POINTS and abs(cloud.centre).max() < NEAR_ORIGIN * cloud.radius
    )
    with np.errstate(over="ignore"):
        return Cloud(np.array(cloud.points, np.float32 if compact else None, order="C"), cloud.name)
