"""Which files of a folder make up one map, by Autoware's metadata or else by their kind."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import contents, naming
from cga_registration.io.foreign import foreign_folder, foreign_member
from cga_registration.io.text.decoding import plain_text

METADATA = "pointcloud_map_metadata.yaml"
TEXT = (".txt", ".csv", ".tsv", ".asc")
"""Extensions that notes, times and poses share with clouds."""

_MAP_NAMES = ("pointcloud_map.pcd", "pointcloud_map")
_NO_CLOUD = re.compile(r"(?i)(readme|licen[cs]e|notes?|calib|times|timestamps|poses)([\W_].*)?")
_POSES = re.compile(
    r"(?i)(.*[\W_])?((cloud)?(key)?poses(\dd)?|traj|trajector(y|ies)|transformations)([\W_]\D*)?"
)
POSE_FIELDS = ({"roll", "pitch", "yaw"}, {"qx", "qy", "qz", "qw"})
"""A cloud with such fields is a list of poses."""


class Tile(NamedTuple):
    """One file of a map."""

    path: Path
    cell: tuple[float, float, float, float] | None = None
    """The least x and y and the greatest, if the metadata gives them."""

    def check_place(self, points: Array) -> None:
        """Tiles that were each shifted to their own origin would pile up."""
        if self.cell is not None and len(points):
            low, high = np.reshape(self.cell, (2, 2))
            middle = np.median(points[:: len(points) // 1000 + 1, :2], axis=0)
            if (abs(middle - (low + high) / 2) > high - low).any():
                raise FormatError(
                    f"its points lie near ({middle[0]:.0f}, {middle[1]:.0f}), but the metadata "
                    f"puts it at ({low[0]:g}, {low[1]:g}); tiles must be in the map's frame"
                )


def is_tiled(path: Path) -> bool:
    """Whether a path can only be a map in tiles, where any folder might be one."""
    if path.name.endswith("_metadata.yaml"):
        return True
    folder = _tile_folder(path)
    return folder.is_dir() and (folder.name in _MAP_NAMES or _metadata_of(folder) is not None)


def cloud_files(files: Iterable[Path], extensions: Collection[str]) -> list[Path]:
    """Those with one of the extensions, but for hidden files, poses, and text that is no cloud."""
    return [
        file
        for file in files
        if file.suffix.lower() in extensions
        and file.name[0] != "."
        and not (file.suffix.lower() in TEXT and _NO_CLOUD.fullmatch(file.stem))
        and not names_poses(file)
        and not file.is_dir()
    ]


def pose_files(folder: Path, extensions: Collection[str]) -> list[Path]:
    """Those of a folder that could pass for tiles."""
    files = (file for file in sorted(folder.iterdir()) if file.suffix.lower() not in TEXT)
    return [file for file in files if file.suffix.lower() in extensions and names_poses(file)]


def names_poses(file: Path) -> bool:
    """Whether a file is named as SLAM programs name their routes."""
    return bool(_POSES.fullmatch(file.stem))


def natural_order(path: Path) -> list[int | str]:
    """So that scan_2 comes before scan_10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if n % 2 else piece for n, piece in enumerate(pieces)]


def list_tiles(path: Path, extensions: Collection[str]) -> list[Tile]:
    """The tiles of a folder, of the Autoware map folder above it, or of a metadata file."""
    if path.is_dir() and (cause := foreign_folder(path)):
        raise FormatError(cause)
    folder = _tile_folder(path if path.is_dir() else path.parent)
    if path.is_file() and (named := path.with_name(path.name.rpartition("_")[0])).is_dir():
        folder = named
    metadata = _metadata_of(folder) if path.is_dir() else path
    files = cloud_files(folder.iterdir(), extensions) or cloud_files(folder.glob("*/*"), extensions)
    files = [file for file in files if file.suffix.lower() not in TEXT] or files
    files.sort(key=natural_order)
    cells = _cells(metadata) if metadata else {}
    if missing := sorted(set(cells) - {file.name for file in files}):
        raise FormatError(f"it lacks {_some(missing)}, which {metadata} lists")
    if not files:
        raise FormatError(
            "; ".join(filter(None, ["it is a folder with no cloud files", foreign_member(folder)]))
        )
    if cells and (unlisted := [file.name for file in files if file.name not in cells]):
        raise FormatError(f"it holds {_some(unlisted)}, which {metadata} does not list")
    return [Tile(file, cells.get(file.name)) for file in files]


def _tile_folder(folder: Path) -> Path:
    return next((folder / name for name in _MAP_NAMES if (folder / name).is_dir()), folder)


def _metadata_of(folder: Path) -> Path | None:
    folder = folder.absolute()
    places = [folder / METADATA, folder.parent / f"{folder.stem}_metadata.yaml"]
    return next(filter(Path.is_file, places), None)


def _cells(metadata: Path) -> dict[str, tuple[float, float, float, float]]:
    with naming(metadata):
        try:
            entries = yaml.safe_load(plain_text(contents(metadata))[:].decode(errors="replace"))
            dx, dy = (float(entries.pop(f"{axis}_resolution")) for axis in "xy")
            corners = {str(name): (float(x), float(y)) for name, (x, y, *_) in entries.items()}
        except (yaml.YAMLError, AttributeError, LookupError, TypeError, ValueError, RecursionError):
            raise FormatError(
                "it must hold x_resolution, y_resolution and lines such as `a.pcd: [x, y]`"
            ) from None
    return {Path(name).name: (x, y, x + dx, y + dy) for name, (x, y) in corners.items()}


def _some(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1:,} more" if names[1:] else "")
