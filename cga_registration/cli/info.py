"""`info`: what a file or a bag holds, as this package reads it."""

from __future__ import annotations

import argparse
import json
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Points
from cga_registration.cli import options
from cga_registration.config import SETTINGS, Config
from cga_registration.errors import CloudError, FormatError
from cga_registration.io.bags import Bag, TruncatedBagError, is_bag, open_bag
from cga_registration.io.clouds import EXTENSIONS, read_geometry
from cga_registration.io.files import naming, printable
from cga_registration.io.foreign import foreign_folder
from cga_registration.io.index_file import is_index
from cga_registration.io.keyframes import Keyframes, find_keyframes
from cga_registration.io.tiles import is_tiled
from cga_registration.io.units import DEGREE, NO_LENGTHS
from cga_registration.registration.storage.loading import Saved

Facts = dict[str, Any]

COMMANDS = {
    "map": "To build a map from it:",
    "launch": "To run on this robot, with your map for MAP:",
    "evaluate": "To try it on this bag:",
}

_LIMIT = next(item for item in SETTINGS if item.name == "max_cloud_points")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `info`."""
    parser.add_argument("path", metavar="FILE_OR_BAG", help="A cloud, a mesh, a bag or a folder.")
    parser.add_argument("--json", action="store_true", help="Print the description as JSON.")
    options.add_setting(parser, _LIMIT)


def run(args: argparse.Namespace) -> int:
    """Print the description."""
    given = args.max_cloud_points
    limit = Config.max_cloud_points if given is None else _LIMIT.checked(given)
    recording = is_bag(args.path) and not is_tiled(Path(args.path).expanduser())
    describe = _bag if recording else _index if is_index(args.path) else _file
    if recording and _saved_by_slam(args.path):
        describe = _keyframes
    facts = {"path": args.path, **describe(args.path, limit)}
    print(json.dumps(facts, indent=2) if args.json else "\n".join(map(printable, _lines(facts))))
    return 0


def _file(path: str, limit: int) -> Facts:
    geometry = read_geometry(path, limit)
    with naming(path):
        geometry.finite_points()
    facts = {"format": geometry.format, "fields": list(geometry.fields), "faces": geometry.faces}
    for key, unit in (("unit", geometry.unit), ("height_unit", geometry.height_unit)):
        if unit and (key == "unit" or unit != geometry.unit):
            facts[key] = unit.name + (f" ({unit.metres:.10g} m)" if unit.metres != 1 else "")
    if geometry.notes:
        facts["notes"] = list(geometry.notes)
    if geometry.unit is DEGREE:
        facts |= {"unit": DEGREE.name, "notes": [NO_LENGTHS, *geometry.notes]}
    return facts | _extent(geometry.points)


def _saved_by_slam(path: str) -> Keyframes | None:
    """Only a folder that is no plain recording."""
    if not (folder := Path(path).expanduser()).is_dir():
        return None
    with naming(path):
        if cause := foreign_folder(folder):
            raise FormatError(cause)
        found = find_keyframes(folder, EXTENSIONS)
    return found if found and found.files[0].parent != folder else None


def _keyframes(path: str, _: int) -> Facts:
    found = _saved_by_slam(path)
    assert found is not None
    return {
        "format": "keyframes",
        "layout": found.program,
        "clouds": len(found.files),
        "poses": found.pose_file,
        "notes": found.notes,
        "map": shlex.join(["cga-registration", "map", path, "--out", "map.pcd"]),
    }


def _index(path: str, _: int) -> Facts:
    """Every checksum is compared."""
    saved = Saved(path)
    saved.verify()
    levels = sorted(level for kind, level in saved.parts if kind == "surface")
    pyramid = saved.target(saved.config).pyramid if saved.is_current else None
    return {
        "format": "index",
        "bytes": saved.file.size,
        "total_points": saved.count,
        "model_scale": saved.scale,
        "voxel_sizes": pyramid and [pyramid.voxel(level) for level in levels],
        "notes": list(filter(None, [saved.misfit(saved.config)])),
    }


def _bag(path: str, limit: int) -> Facts:
    bag = open_bag(path)
    topics: Facts = {}
    for name, topic in bag.topics.items():
        topics[name] = {"type": topic.type, "count": topic.count}
        if topic.holds_clouds:
            with suppress(TruncatedBagError):
                topics[name]["first_cloud"] = _first_cloud(bag, name, limit)
    notes = [f"truncated or damaged: {bag.damage}"] if bag.damage else []
    notes += bag.notes
    if not bag.stamped:
        notes.append("the files have no times, so they are taken to be 0.1 s apart")
    try:
        robot = _robot(bag, path, limit)
        if robot is None:
            bag.choose_topic(None)
    except FormatError as error:
        robot = None
        notes.append(str(error))
    return {
        "format": bag.format,
        "start_s": bag.start,
        "duration_s": bag.end - bag.start,
        "truncated": bool(bag.damage),
        "topics": topics,
        "notes": notes,
        "robot": robot,
    }


def _robot(bag: Bag, path: str, limit: int) -> Facts | None:
    clouds = [topic.name for topic in bag.topics.values() if topic.holds_clouds and topic.count]
    if bag.format == "folder" or not clouds:
        return None
    from cga_registration.evaluation.inspection import inspect  # slow to import

    return inspect(path, clouds, Config(max_cloud_points=limit))


def _first_cloud(bag: Bag, topic: str, limit: int) -> Facts | None:
    record = next(bag.records([topic]), None)
    if record is None:
        return None
    try:
        scan = record.scan(limit)
    except (CloudError, FormatError) as error:
        return {"error": str(error)}
    facts: Facts = {"stamp_s": scan.stamp, "frame_id": scan.frame_id}
    if record.encoding != "file":
        facts["fields"] = [field.name for field in record.cloud(limit).fields]
    span = None if scan.times is None else [float(scan.times.min()), float(scan.times.max())]
    return facts | _extent(scan.points) | {"point_times_s": span}


def _extent(points: Points) -> Facts:
    finite = points[np.isfinite(points).all(axis=1)].astype(np.float64, copy=False)
    facts: Facts = {
        "total_points": len(points),
        "finite_points": len(finite),
        "zero_points": int((~finite.any(axis=1)).sum()),
    }
    if len(finite):
        facts["centroid"] = [float((column / len(finite)).sum()) for column in finite.T]
        facts["min"] = [float(column.min()) for column in finite.T]
        facts["max"] = [float(column.max()) for column in finite.T]
    return facts


def _lines(facts: Facts, indent: str = "", topics: bool = False) -> Iterator[str]:
    for key, value in facts.items():
        name = key if topics else key.replace("_", " ")
        if isinstance(value, dict):
            yield indent + name
            yield from _lines(value, indent + "  ", key in ("topics", "lidars"))
        elif key == "notes":
            yield from (f"note: {note}" for note in value)
        elif key == "problems":
            yield from (f"{indent}problem: {text}" for text in value)
        elif key in COMMANDS:
            yield from ("", COMMANDS[key], f"  {value}")
        elif value is not None and value != "" and (value is not False or key == "point_times"):
            unit = {"s": " s", "hz": " Hz"}.get(key.rpartition("_")[2], "")
            yield f"{indent}{name.removesuffix(unit.lower()):<15}{_plain(value)}{unit}"


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_plain, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(round(value, 6))
    return f"{value:,}" if isinstance(value, int) else str(value)
