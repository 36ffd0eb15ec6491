"""Writes a map as a cloud, as tiles or as an index."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import ConfigError, FormatError
from cga_registration.io.files import draft_of, hold, naming, remove_stale_drafts
from cga_registration.io.index_file import SUFFIX
from cga_registration.io.tiles import METADATA
from cga_registration.io.writers import save_cloud, writer_for
from cga_registration.mapping.fusion import Squares
from cga_registration.registration.storage.indexing import ROWS, write_index

TILE = 50.0
"""Metres along a tile's edge."""


def map_writer(path: Path, config: Config) -> Callable[[Array], None]:
    """By the extension, and tiles for a folder or a name with none. It raises now, before the work,
    if the map could not be written. An earlier map is replaced only by a whole one."""
    if path.is_dir() or not path.suffix:
        _check_only_tiles(path)
        return lambda points: _write_tiles(path, points)
    if path.suffix.lower() == SUFFIX:
        return lambda points: write_index(
            path, np.split(points, range(ROWS, len(points), ROWS)), config
        )
    try:
        writer_for(path)
    except FormatError as error:
        raise FormatError(f"{error} {SUFFIX}; for tiles, name a folder") from None
    return lambda points: save_cloud(path, points)


def _check_only_tiles(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise ConfigError(f"{folder} is a file; give the map an extension, or name a folder")
    names = {file.name for file in folder.iterdir()}
    listed = (folder / METADATA).read_text(errors="replace") if METADATA in names else ""
    if others := sorted(names - {METADATA} - {line.split(":")[0] for line in listed.splitlines()}):
        raise ConfigError(f"{folder} holds {others[0]}, which is no tile; name an empty folder")
    if folder.resolve() == Path.cwd():
        raise ConfigError("tiles replace their folder, so it cannot be the current one")


def _write_tiles(folder: Path, points: Array) -> None:
    """With Autoware's metadata."""
    final = folder.resolve()
    draft, old = draft_of(final), draft_of(final)
    with naming(folder, "write"):
        remove_stale_drafts(final)
        draft.mkdir()
        descriptor = os.open(draft, os.O_RDONLY)
        try:
            hold(descriptor)
            lines = [f"x_resolution: {TILE:g}", f"y_resolution: {TILE:g}"]
            for (x, y), rows in Squares(points, TILE):
                save_cloud(draft / (name := f"tile_{x:.0f}_{y:.0f}.pcd"), points[rows])
                lines.append(f"{name}: [{x:.0f}, {y:.0f}]")
            (draft / METADATA).write_text("\n".join(lines) + "\n")
            _check_only_tiles(final)
            if final.exists():
                final.rename(old)
            draft.rename(final)
        finally:
            os.close(descriptor)
            if old.exists() and not final.exists():
                old.rename(final)
            for each in (draft, old):
                shutil.rmtree(each, ignore_errors=True)
