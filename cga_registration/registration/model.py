"""The public entry points: one registration, or a target prepared for many."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import ConfigError, FileWarning
from cga_registration.io.files import PathLike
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
from cga_registration.registration.storage import saving
from cga_registration.registration.storage.loading import Saved
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import (
    INDEXED_SETTINGS,
    Target,
    agree,
    stored_type,
)
from cga_registration.registration.surfaces.vertical import tilt_note

DISPLAY_POINTS = 500_000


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
    gravity in the source's frame, good to a few degrees; the target's is `Model.vertical`.
    """
    watch = Stopwatch()
    config = checked_config(config, Config())
    hint = None if initial is None else checked_pose(initial, "initial")
    cloud = source_cloud(source, config)
    prepared = Target(Cloud(checked_cloud(target, "target", config), "target"), config)
    return locate(cloud, prepared, config, watch, hint, up=checked_up(up))


class Model:
    """A target that is copied and indexed once. Threads may share it."""

    _saved: Saved | None = None

    def __init__(self, target: ArrayLike, config: Config | None = None) -> None:
        self.config = checked_config(config, Config())
        points = checked_cloud(target, "target", self.config)
        self._prepared = Target(_private_copy(Cloud(points, "target")), self.config)
        prepare(self._prepared)

    @classmethod
    def load(cls, path: PathLike, config: Config | None = None) -> Model:
        """Map an index that `save` or `cga-registration index` wrote.

        `config` replaces the saved one, whose `voxel_size` stays unless `config` sets another. The
        map is then prepared anew, with a FileWarning, as it is if this release prepares otherwise.
        """
        saved = Saved(path)
        config = checked_config(config, saved.config)
        if misfit := saved.misfit(config):
            warnings.warn(misfit, FileWarning, stacklevel=2)
        return cls._opened(saved, config)

    def save(self, path: PathLike) -> None:
        """Write the points, the settings and the index. A failure leaves an older file whole."""
        saving.save(path, self._target, self.config, self._saved.scale if self._saved else 1.0)

    def verify(self) -> None:
        """Check all of a loaded model's file now. A large one is otherwise checked as used."""
        if self._saved:
            self._saved.verify()

    @classmethod
    def _opened(cls, saved: Saved, config: Config) -> Model:
        model = cls.__new__(cls)
        model._saved, model.config = saved, saved.completed(config)
        if saved.misfit(config):
            model._prepared = Target(Cloud(saved.points(), "target"), model.config)
            prepare(model._prepared)
        else:
            model._prepared = saved.target(model.config)
        return model

    @property
    def _target(self) -> Target:
        if self._saved:
            self._saved.file.check_unchanged()
        return self._prepared

    @property
    def points(self) -> Array:
        """(M, 3) points of the target, thinned for display."""
        return self._target.thinned(DISPLAY_POINTS)

    @property
    def size(self) -> int:
        """How many points the target has."""
        return self._prepared.cloud.given

    @property
    def vertical(self) -> Array:
        """The unit vector against gravity in the target's frame: +z, unless its surfaces clearly
        show another, or `Config.target_up` names one."""
        return self._target.vertical.copy()

    @property
    def vertical_note(self) -> str:
        """A sentence that says how the target is tilted. It is empty if the vertical is +z."""
        return tilt_note(self.vertical)

    def suits(self, config: Config) -> bool:
        """Whether this index serves `config`. If not, build a new Model."""
        completed = self._saved.completed(config) if self._saved else config
        return agree(completed, self.config) and config.target_up == self.config.target_up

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
            fixed = ", ".join(INDEXED_SETTINGS)
            raise ConfigError(f"a Model fixes {fixed} and target_up; build a new one")
        return config


def _private_copy(cloud: Cloud) -> Cloud:
    with np.errstate(over="ignore"):
        return Cloud(np.array(cloud.points, stored_type(cloud), order="C"), cloud.name)
