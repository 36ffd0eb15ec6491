"""A model from whatever a path holds: an index, a cloud, a mesh or a folder of tiles."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path

from cga_registration.config import Config
from cga_registration.errors import ConfigError, FormatError
from cga_registration.io.clouds import read_model
from cga_registration.io.files import PathLike
from cga_registration.io.index_file import is_index
from cga_registration.io.units import SAME_SCALE
from cga_registration.registration.model import Model
from cga_registration.registration.storage.loading import Saved


@dataclass(frozen=True)
class IndexName:
    """What another process or machine needs to open the same index."""

    path: Path
    checksum: int

    def open(self, config: Config) -> Model:
        """Its model."""
        saved = Saved(self.path)
        if saved.file.checksum != self.checksum:
            raise FormatError(f"{self.path} is not the index with which the run was started")
        return Model._opened(saved, config)


def open_model(path: PathLike, scale: float, config: Config) -> tuple[Model, str]:
    """The model, and a warning, which is usually empty."""
    if is_index(path):
        saved = open_index(path, scale)
        return Model._opened(saved, config), saved.misfit(config)
    points, warning = read_model(path, scale, config.max_cloud_points, config.voxel_size)
    return Model(points, config), warning


def open_index(path: PathLike, scale: float = 1.0) -> Saved:
    """An index is scaled when it is made. Settings that still name that scale are in order."""
    saved = Saved(path)
    if scale != 1 and not math.isclose(scale, saved.scale, rel_tol=SAME_SCALE):
        raise ConfigError(
            f"{os.fspath(path)} was indexed with a model_scale of {saved.scale:.10g}, not "
            f"{scale:.10g}; leave the scale out, or give it to `cga-registration index`"
        )
    return saved
