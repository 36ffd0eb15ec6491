"""The files of a run. Rows reach the disk frame by frame, so a killed run keeps them."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation.results.frames import COLUMNS, Frame
from cga_registration.io.files import naming, printable, replacing
from cga_registration.io.trajectories import tum_row

POSES, FRAMES, SUMMARY, REPORT = NAMES = "poses.tum", "frames.csv", "summary.json", "report.html"
FORMAT_VERSION = 1
"""Of summary.json and frames.csv. It rises when a field changes its meaning or goes."""

_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")
"""Where a spreadsheet would start a formula. In some locales it also splits cells at semicolons."""


def check_free(paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse to replace any of `paths` unasked, and to replace one of the `inputs` at all."""
    needed = {path.expanduser().resolve() for path in inputs}
    for path in paths:
        if path.parent.exists() and not path.parent.is_dir():
            raise ConfigError(f"{path.parent} is a file; --out names a folder")
        if path.resolve() in needed:
            raise ConfigError(f"{path} is an input of this run; choose another --out")
        if (path.exists() or path.is_symlink()) and not overwrite:
            raise ConfigError(f"{path} exists; choose another --out, or add --overwrite")


def clear(folder: Path, names: Iterable[str] = NAMES) -> None:
    """Make `folder`, without an earlier run's files, so that two runs never mix."""
    with naming(folder, "write"):
        folder.mkdir(parents=True, exist_ok=True)
    for name in (SUMMARY, *names):  # first the one that vouches for the others
        with naming(folder / name, "replace"):
            (folder / name).unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write all of a file, or nothing."""
    with replacing(path) as stream:
        stream.write(text.encode())


def finish(folder: Path, summary: dict[str, Any], write_report: Callable[[], None]) -> None:
    """Write the report, and last summary.json, which is complete only if all else is."""
    try:
        write_report()
    except FormatError as error:
        summary["warnings"].insert(summary["stopped"] == "failed", f"The run failed ({error}).")
        summary |= {"complete": False, "stopped": "failed"}
    try:
        write_text(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")
    except FormatError as error:
        if summary["stopped"] != "failed":
            raise
        raise FormatError(f"{summary['warnings'][0]} Then: {error}") from error


class Rows:
    """Appends to poses.tum and frames.csv. A FormatError names the file that took no more."""

    def __init__(self, poses: io.FileIO, frames: io.FileIO) -> None:
        self._poses, self._frames = poses, frames
        _append(frames, csv_line(COLUMNS))

    def add(self, frame: Frame) -> None:
        """Write a frame's row."""
        _append(self._frames, _row(frame))

    def add_pose(self, stamp: float, pose: Array) -> None:
        """Write a pose of the trajectory."""
        _append(self._poses, tum_row(stamp, pose) + "\n")


@contextmanager
def open_rows(folder: Path) -> Iterator[Rows]:
    """Start poses.tum and frames.csv in `folder`."""
    with _created(folder / POSES) as poses, _created(folder / FRAMES) as frames:
        yield Rows(poses, frames)


def rewrite_frames(folder: Path, frames: Iterable[Frame]) -> None:
    """Replace frames.csv."""
    with replacing(folder / FRAMES) as stream:
        stream.write(csv_line(COLUMNS).encode())
        stream.writelines(_row(frame).encode() for frame in frames)


def _row(frame: Frame) -> str:
    cells = {name: cell(value) for name, value in frame.as_row().items()}
    return csv_line((cells | {"stamp": f"{frame.stamp:.6f}"}).values())


def _created(path: Path) -> io.FileIO:
    with naming(path, "write"):
        return io.FileIO(path, "x")


def _append(file: io.FileIO, line: str) -> None:
    """A whole line or none: half a number would read as another number."""
    data, size = line.encode(), file.tell()
    with naming(str(file.name), "write"):
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            with suppress(OSError):
                file.truncate(size)
            raise


def csv_line(cells: Iterable[str]) -> str:
    """One row, with its end."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def cell(value: object) -> str:
    """A value as it stands in a CSV file: text stays text."""
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", printable(value))
    if isinstance(value, float):
        return f"{value:.9f}".rstrip("0").rstrip(".") if math.isfinite(value) else ""
    return "" if value is None else str(value).lower()
