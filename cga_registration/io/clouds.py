"""Cloud and mesh files in, by what they start with or else by their extension."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError, FileWarning, FormatError
from cga_registration.io import units
from cga_registration.io.files import Contents, PathLike, contents, naming
from cga_registration.io.foreign import foreign_file
from cga_registration.io.formats import arrays, e57, gltf, ifc, las, meshes, pcd, ply, ptx, xyz
from cga_registration.io.geometry import Geometry
from cga_registration.io.index_file import IndexFile, is_index
from cga_registration.io.limits import MAX_POINTS, check_count
from cga_registration.io.tiles import (
    POSE_FIELDS,
    Tile,
    is_tiled,
    list_tiles,
    names_poses,
    pose_files,
)

Reader = Callable[[Contents, int], Geometry]

READERS: dict[str, Reader] = {
    ".pcd": pcd.read,
    ".ply": ply.read,
    ".las": las.read,
    ".laz": las.read,
    ".npy": arrays.read_npy,
    ".bin": arrays.read_bin,
    ".obj": meshes.read_obj,
    ".stl": meshes.read_stl,
    ".ptx": ptx.read,
    **dict.fromkeys((".xyz", ".csv", ".tsv", ".txt", ".asc", ".pts"), xyz.read),
}
_BY_PATH = {".e57": e57.read, ".ifc": ifc.read, ".gltf": gltf.read, ".glb": gltf.read}
"""Their libraries open the file themselves, or those beside it."""
EXTENSIONS = (*READERS, *_BY_PATH)
SAMPLES_PER_VOXEL = 2
"""Along its edge, on a mesh."""
MOST_POSES = 100_000
"""A longer list is a cloud whose points carry the pose of their sensor."""
NOTES = 3
"""Of a folder's tiles, that are passed on."""
_SIGNATURES = {
    rb"ply\s*[\r\n]\s*(format|comment)": ".ply",
    rb"# \.PCD|VERSION \S+\s+FIELDS": ".pcd",
    rb"LASF": ".las",
    rb"\x93NUMPY": ".npy",
    e57.SIGNATURE: ".e57",
    gltf.SIGNATURE: ".glb",
}
_OTHER_FILES = {
    rb"\x89MCAP|#ROSBAG|SQLite format": "it is a bag, not a cloud; `evaluate` and `info` read bags",
    rb"PK\x03\x04|\x1f\x8b\x08[\0\x08]": "it is an archive or a workbook; unpack it or save as CSV",
    rb"(?i)\s*<(!doctype html|html)": "it is a web page, perhaps from a failed download",
}


def load_cloud(path: PathLike, max_points: int = MAX_POINTS) -> Array:
    """The (N, 3) finite points of a file, or a folder of tiles, in float64. Of a mesh, vertices."""
    geometry = read_geometry(path, max_points)
    with naming(path):
        points = geometry.finite_points()
    for warning in geometry.warnings(os.fspath(path)):
        warnings.warn(warning, FileWarning, stacklevel=2)
    return points


def load_model(path: PathLike, scale: float = 1.0, max_points: int = MAX_POINTS) -> Array:
    """`load_cloud`, but a mesh is sampled over its faces. `scale` is 0.001 for CAD in mm.

    A FileWarning says so if the file declares a unit that `scale` does not turn into metres.
    """
    points, warning = read_model(path, scale, max_points)
    if warning:
        warnings.warn(warning, FileWarning, stacklevel=2)
    return points


def read_model(
    path: PathLike, scale: float, max_points: int, voxel_size: float = 0.0
) -> tuple[Array, str]:
    """`load_model`, with its warning as a text, which is usually empty."""
    return model_points(read_geometry(path, max_points), path, scale, voxel_size=voxel_size)


def model_points(
    geometry: Geometry,
    path: PathLike,
    scale: float,
    wanted: units.Unit = units.METRE,
    voxel_size: float = 0.0,
) -> tuple[Array, str]:
    """The scaled surface of what was read from `path`, and any warning. It uses `geometry` up.

    A mesh is sampled finely enough for `voxel_size`, if that is not 0.
    """
    if not 0 < scale < math.inf:
        raise ConfigError(f"the model's scale must be a positive number, not {scale}")
    with naming(path):
        if _holds_poses(geometry):
            raise FormatError("it is a list of poses, and no map; give the cloud beside it")
        points = geometry.surface_points(voxel_size / SAMPLES_PER_VOXEL / scale)
    scale, warning = units.model_scale(os.fspath(path), geometry.unit, scale, wanted)
    points *= scale
    return points, " ".join(filter(None, [warning, *geometry.warnings(os.fspath(path))]))


def read_geometry(path: PathLike, max_points: int = MAX_POINTS) -> Geometry:
    """All that a file holds: its format, fields, points and faces. Of tiles, all their points."""
    place = Path(path).expanduser()
    if not (place.is_dir() or is_tiled(place)):
        return read_file(path, max_points)
    parts, count, tiles = [], 0, tiles_of(path)
    notes = check_tiles(tiles, [path], max_points)
    for tile, part in zip(tiles, read_tiles(tiles, max_points), strict=True):
        notes += [f"in {tile.path.name}, {note}" for note in part.notes]
        with naming(path):
            check_count(count := count + len(part.points), max_points)
        parts.append(part)
    unit = next((part.unit for part in parts if part.unit), None)
    points = np.concatenate([part.points for part in parts])
    if more := notes[NOTES:]:
        notes[NOTES:] = [f"there are {len(more):,} more such warnings"]
    return Geometry(f"{len(parts):,} tiles", points, parts[0].fields, unit=unit, notes=(*notes,))


def check_tiles(tiles: Sequence[Tile], given: Sequence[PathLike], max_points: int) -> list[str]:
    """Refuse the tiles of some paths unless they are in one frame. Returns notes on the folders."""
    from cga_registration.io import keyframes, one_frame  # they take long to import

    def read(file: Path) -> Array:
        return read_file(file, max_points).points

    files, notes = [tile.path for tile in tiles if tile.cell is None], []
    for folder in filter(Path.is_dir, (Path(path).expanduser() for path in given)):
        with naming(folder):
            found = keyframes.find_keyframes(folder, EXTENSIONS) if files[1:] else None
            one_frame.check_not_keyframes(files, found, read)
            if names := [file.name for file in pose_files(folder, EXTENSIONS)]:
                notes.append(f"left out as poses: {', '.join(names)}")
    one_frame.check_not_piled([file for file in files if not names_poses(file)], read)
    return notes


def tiles_of(path: PathLike) -> list[Tile]:
    """The files of a map, of which there may be only one."""
    place = Path(path).expanduser()
    with naming(path):
        return list_tiles(place, EXTENSIONS) if place.is_dir() or is_tiled(place) else [Tile(place)]


def read_tiles(tiles: Sequence[Tile], max_points: int = MAX_POINTS) -> Iterator[Geometry]:
    """One at a time, each as a cloud of finite points in one unit. Some may be empty."""
    unit = None
    for tile in tiles:
        part = read_file(tile.path, max_points)
        with naming(tile.path):
            if len(tiles) > 1 and part.format in arrays.SCAN_FORMATS:
                raise FormatError("it is a scan in its sensor's frame, and no tile of a map")
            if len(tiles) > 1 and (_holds_poses(part) or names_poses(tile.path)):
                part = Geometry(
                    part.format,
                    np.empty((0, 3)),
                    notes=("its points are taken for poses, and are left out",),
                )
            filled = np.isfinite(part.points).all(axis=1).any()
            points = part.surface_points() if filled else np.empty((0, 3))
            tile.check_place(points)
            if unit and part.unit and part.unit != unit:
                raise FormatError(f"its unit is the {part.unit.name}, not the {unit.name}")
        unit = unit or part.unit
        yield Geometry(part.format, points, part.fields, unit=part.unit, notes=part.notes)


def read_file(path: PathLike, max_points: int) -> Geometry:
    """`read_geometry` for what must be one file."""
    if is_index(path):
        return _read_index(IndexFile(path), max_points)
    with naming(path):
        data = contents(path)
        kind = _kind(data, Path(path).suffix.lower())
        if kind in _BY_PATH:
            return _BY_PATH[kind](Path(path).expanduser(), data, max_points)
        return READERS[kind](data, max_points)


def _read_index(file: IndexFile, max_points: int) -> Geometry:
    with file.reading(), np.errstate(invalid="ignore"):
        check_count(file.points().shape[0], max_points)
        return Geometry("index", file.arrays([file.points()])[0].astype(np.float64))


def _holds_poses(geometry: Geometry) -> bool:
    fields = {name.lower() for name in geometry.fields}
    return len(geometry.points) < MOST_POSES and any(names <= fields for names in POSE_FIELDS)


def _kind(data: Contents, suffix: str) -> str:
    start = data[:64]
    suffix = next((kind for mark, kind in _SIGNATURES.items() if re.match(mark, start)), suffix)
    if cause := foreign_file(data, "" if suffix in EXTENSIONS else suffix):
        raise FormatError(cause)
    for signature, cause in _OTHER_FILES.items():
        if re.match(signature, start):
            raise FormatError(cause)
    if suffix not in EXTENSIONS:
        raise FormatError(f"its extension is none of {' '.join(EXTENSIONS)}")
    return suffix
