"""Maps a saved target. Each part is checked and restored when it is first needed."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cga_registration.arrays import Points
from cga_registration.config import SETTINGS, Config
from cga_registration.io.files import PathLike
from cga_registration.io.index_file import Entry, IndexFile
from cga_registration.registration.storage import parts
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.pyramid import Part, Pyramid
from cga_registration.registration.surfaces.target import INDEXED_SETTINGS, Target, agree

CHECKED_AT_ONCE = 1 << 28
"""Bytes. A smaller file is checked whole when it is opened, which takes no noticeable time."""
FARTHEST_LEVEL = 64
"""No cloud has a level beyond it."""
UNITS = (1e-38, 1e38)
"""The voxel sizes that float32 coordinates can hold."""


class Saved:
    """An open index: what every release can read of it, and what this one can."""

    def __init__(self, path: PathLike) -> None:
        self.file = file = IndexFile(path)
        self.parts: dict[tuple[str, int], tuple[str, list[Entry]]] = {}
        with file.reading():
            self.count: int = file.points().shape[0]
            self.scale = float(file.directory["scale"])
            settings = dict(file.directory["settings"])
            known = [item.name for item in SETTINGS if item.name in settings]
            self.config = Config(**{name: settings[name] for name in known})
            self._prepared = file.directory["prepared"]
            self.is_current = self._prepared["recipe"] == parts.RECIPE
            """Whether its prepared parts are of any use to this release."""
            self._entries = [file.points()]
            if self.is_current:
                self._list_parts()
        if file.size <= CHECKED_AT_ONCE:
            self.verify()

    def verify(self) -> None:
        """Compare every checksum now."""
        with self.file.reading():
            self.file.arrays(self._entries)

    def completed(self, config: Config) -> Config:
        """`config`, with the file's value for each indexed setting that it leaves open."""
        values = {
            name: getattr(config, name) or getattr(self.config, name) for name in INDEXED_SETTINGS
        }
        same = all(value == getattr(config, name) for name, value in values.items())
        return config if same else replace(config, **values)

    def misfit(self, config: Config) -> str:
        """Why the map must be prepared anew for `config`, or an empty string."""
        if self.is_current and agree(self.completed(config), self.config):
            return ""
        name = os.fspath(self.file.path)
        cause = "for another voxel_size" if self.is_current else "by another release"
        return (
            f"{name} was prepared {cause}, so it is prepared anew at each start. To open it at "
            f"once, run `cga-registration index {name} --out {name}` with these settings."
        )

    def points(self) -> Points:
        """(N, 3), mapped."""
        with self.file.reading():
            return self.file.arrays([self.file.points()])[0]

    def target(self, config: Config) -> Target:
        """The target as it was prepared. There must be no `misfit`."""
        prepared = self._prepared
        with self.file.reading():
            cloud = _SavedCloud(self, self.file.arrays([self.file.entry(prepared["sample"])])[0])
            return Target(cloud, config, _SavedPyramid(self, cloud, prepared, config.threads))

    def restored(self, kind: str, level: int, threads: int) -> Any:
        """One of `parts`."""
        form, entries = self.parts[kind, level]
        with self.file.reading():
            return parts.put_together(form, self.file.arrays(entries, threads))

    def _list_parts(self) -> None:
        self._entries.append(self.file.entry(self._prepared["sample"]))
        for listed in self._prepared["parts"]:
            entries = [self.file.entry(array) for array in listed["arrays"]]
            self._entries += entries
            if listed["form"] in parts.FORMS:
                self.parts[listed["kind"], listed["level"]] = listed["form"], entries


class _SavedCloud(Cloud):
    """Its sample stands in for the points, which few queries need."""

    def __init__(self, saved: Saved, sample: Points) -> None:
        super().__init__(sample, "target", saved.count)
        self._saved = saved
        del self.points

    @cached_property
    def points(self) -> Points:  # type: ignore[override]
        return self._saved.points()


class _SavedPyramid(Pyramid):
    """What the file lacks is built as ever, and kept in memory."""

    def __init__(self, saved: Saved, cloud: Cloud, prepared: dict[str, Any], threads: int) -> None:
        self.cloud, self.threads, self._saved = cloud, threads, saved
        self.unit, self.base = float(prepared["unit"]), int(prepared["base"])
        self.origin = np.array(prepared["origin"], np.float64).reshape(3)
        self.count = int(prepared["count"])
        self._parts, self._lock = {}, threading.RLock()
        placed = UNITS[0] < self.unit < UNITS[1] and np.isfinite(self.origin).all()
        if not (
            placed and abs(self.base) < FARTHEST_LEVEL and ("voxels", self.base) in saved.parts
        ):
            raise ValueError("its levels have no size, no origin or no base")

    def size(self, level: int) -> int:
        if ("voxels", level) not in self._saved.parts:
            return super().size(level)
        with self._saved.file.reading():
            return self._saved.parts["voxels", level][1][0].shape[0]

    def part(self, kind: str, level: int, build: Callable[[], Part]) -> Part:
        self._saved.file.trim()
        if (kind, level) not in self._saved.parts:
            return super().part(kind, level, build)
        return super().part(kind, level, lambda: self._saved.restored(kind, level, self.threads))

    def parts(self) -> dict[tuple[str, int], Any]:
        saved = {key: self._saved.restored(*key, self.threads) for key in self._saved.parts}
        return saved | super().parts()
