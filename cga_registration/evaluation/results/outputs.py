"""The files of a run. Rows reach the disk frame by frame, so a killed run keeps them."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError
from cga_registration.evaluation.results.frames import COLUMNS, Frame
from cga_registration.io.files import printable
from cga_registration.io.trajectories import tum_row

POSES, FRAMES, SUMMARY, REPORT = NAMES = "poses.tum", "frames.csv", "summary.json", "report.html"

_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])")
"""Where a spreadsheet would start a formula. In some locales it also splits cells at semicolons."""


def check_free(paths: Iterable[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse to replace any of `paths` unasked, and to replace one of the `inputs` at all."""
    needed = {path.resolve() for path in inputs}
    for path in paths:
        if path.parent.exists() and not path.parent.is_dir():
            raise ConfigError(f"{path.parent} is a file; --out names a folder")
        if path.resolve() in needed:
            raise ConfigError(f"{path} is an input of this run; choose another --out")
        if (path.exists() or path.is_symlink()) and not overwrite:
            raise ConfigError(f"{path} exists; choose another --out, or add --overwrite")


def clear(folder: Path) -> None:
    """Make `folder`, without an earlier run's files, so that two runs never mix."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in NAMES:
        (folder / name).unlink(missing_ok=True)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write summary.json, as strict JSON."""
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")


class Rows:
    """Appends to poses.tum and frames.csv."""

    def __init__(self, poses: TextIO, frames: TextIO) -> None:
        self._poses, self._frames = poses, csv.writer(frames, lineterminator="\n")
        self._frames.writerow(COLUMNS)

    def add(self, frame: Frame) -> None:
        """Write a frame's row, and its pose if that was accepted."""
        cells = {name: _cell(value) for name, value in frame.as_row().items()}
        self._frames.writerow((cells | {"stamp": f"{frame.stamp:.6f}"}).values())
        if frame.accepted:
            self.add_pose(frame.stamp, frame.pose)

    def add_pose(self, stamp: float, pose: Array) -> None:
        """Write a pose alone."""
        self._poses.write(tum_row(stamp, pose) + "\n")


@contextmanager
def open_rows(folder: Path) -> Iterator[Rows]:
    """Start poses.tum and frames.csv in `folder`."""
    with (
        open(folder / POSES, "x", buffering=1, encoding="utf-8", newline="") as poses,
        open(folder / FRAMES, "x", buffering=1, encoding="utf-8", newline="") as frames,
    ):
        yield Rows(poses, frames)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", printable(value))
    if isinstance(value, float):
        return f"{value:.9f}".rstrip("0").rstrip(".") if math.isfinite(value) else ""
    return "" if value is None else str(value).lower()
