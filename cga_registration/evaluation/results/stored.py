"""Reads the results of a run back: summary.json, and the columns that every release has."""

from __future__ import annotations

import csv
import json
import math
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.evaluation.diagnosis.gaps import find_gaps, gap_figures, usual_period
from cga_registration.evaluation.results.outputs import FORMAT_VERSION, FRAMES, SUMMARY
from cga_registration.evaluation.results.tally import STATUSES
from cga_registration.io.files import contents, naming
from cga_registration.io.text.decoding import lines, plain_text, shown

ROW = np.dtype(
    [(name, "f8") for name in ("source", "accepted", "right", "index", "stamp", "time")]
    + [("position", "f8", 3)]
)
"""`source` is a checksum of the name. Unknown is NaN."""
_NUMBERS = ("index", "stamp", "time", "x", "y", "z")
_COLUMNS = ("source", "status", "right", *_NUMBERS)
_AS_WRITTEN = "give the folder as `evaluate` wrote it"


@dataclass(frozen=True, eq=False)
class StoredRun:
    """The results of one bag."""

    folder: Path
    summary: dict[str, Any]
    frames: np.ndarray
    """One ROW for each."""

    @classmethod
    def read(cls, folder: Path, summary: dict[str, Any] | None = None) -> StoredRun:
        """Raises FormatError. Give the `summary` if it is not written yet."""
        summary = summary or read_summary(folder)
        if "bags" in summary:
            names = shown(", ".join(summary["bags"]))
            raise FormatError(f"{folder} holds several bags; give the folder of one: {names}")
        with naming(folder / FRAMES):
            numbers = array("d", _numbers(folder / FRAMES))
            frames = np.array(numbers).view(ROW)
            if len(frames) != summary["frames"]:
                raise FormatError(
                    f"it has {len(frames)} rows, but {SUMMARY} counts {summary['frames']} frames; "
                    + _AS_WRITTEN
                )
        return cls(folder, summary, frames[np.argsort(frames["time"], kind="stable")])

    def figures(self) -> dict[str, Any]:
        """The main ones, with those that earlier releases did not write."""
        summary, times, posed = self.summary, self.frames["time"], self.frames["accepted"] > 0
        if "first_pose_s" not in summary:
            gaps = find_gaps(times, posed, usual_period(times), several=False)
            summary = summary | gap_figures(gaps, times, posed)
        reference = summary.get("reference") or {}
        found = {n: summary.get(n) for n in ("accepted_rate", "first_pose_s", "longest_outage_s")}
        found |= {n: reference.get(n) for n in ("success_rate", "wrongly_accepted", "ate_m")}
        found["latency_ms"] = (summary.get("latency_ms") or {}).get("p50")
        return {n: it if isinstance(it, int | float) else None for n, it in found.items()}

    def positions(self, more: Array | None = None) -> Array:
        """(N, 3): between the accepted ones and (M, 4) `more` times and positions. NaN beyond."""
        frames = self.frames
        good = frames[(frames["accepted"] > 0) & (frames["right"] != 0)]
        known = np.column_stack([good["time"], good["position"]])
        known = known if more is None else np.concatenate([known, more])
        known = known[np.argsort(known[:, 0], kind="stable")]
        if not len(known):
            return np.full((len(frames), 3), math.nan)
        slack = 1.0  # seconds
        found = np.column_stack([np.interp(frames["time"], known[:, 0], v) for v in known[:, 1:].T])
        found[(frames["time"] < known[0, 0] - slack) | (frames["time"] > known[-1, 0] + slack)] = (
            math.nan
        )
        return found


def read_summary(folder: Path) -> dict[str, Any]:
    """That of one bag, or the overview of several."""
    if not folder.is_dir():
        raise FormatError(f"{folder} is no folder; a baseline is the --out of an earlier run")
    with naming(folder / SUMMARY):
        try:
            summary = json.loads(
                plain_text(contents(folder / SUMMARY))[:], parse_constant=lambda _: None
            )
        except (ValueError, RecursionError) as error:
            raise FormatError(f"it is not JSON: {error}") from error
        kinds: dict[str, type] = {"format_version": int, "frames": int}
        several = isinstance(summary, dict) and "bags" in summary
        kinds |= {"bags" if several else "settings": dict}
        if (
            not isinstance(summary, dict)
            or not all(isinstance(summary.get(name), kind) for name, kind in kinds.items())
            or not all(isinstance(summary.get(n) or {}, dict) for n in ("reference", "latency_ms"))
        ):
            raise FormatError("it is no summary of `evaluate`")
        if summary["format_version"] > FORMAT_VERSION:
            raise FormatError("a later release wrote it, in another format")
    return summary


def _numbers(path: Path) -> Iterator[float]:
    """A spreadsheet may have saved the file again, with its own separator and decimal mark."""
    texts = (line.decode(errors="replace") for line, _, _ in lines(plain_text(contents(path))))
    header = next((text for text in texts if "status" in text.lower()), "")
    separator = max(",;\t", key=header.count)
    try:
        names = [name.strip().lower() for name in next(csv.reader([header], delimiter=separator))]
        if lacking := [name for name in _COLUMNS if name not in names]:
            raise FormatError(f"it lacks the column {lacking[0]}; {_AS_WRITTEN}")
        rows = csv.reader(texts, delimiter=separator, skipinitialspace=True)
        for number, cells in enumerate(filter(any, rows), 1):
            row = dict.fromkeys(names, "") | dict(zip(names, map(str.strip, cells), strict=False))
            yield from _row(row, number)
    except csv.Error as error:
        raise FormatError(f"{error}; {_AS_WRITTEN}") from error


def _row(row: dict[str, str], number: int) -> list[float]:
    status, right = row["status"].lower(), {"true": 1.0, "false": 0.0, "": math.nan}
    try:
        values = [float(row[name].replace(",", ".") or "nan") for name in _NUMBERS]
        needed = values if status == "accepted" else values[:3]
        if status in STATUSES and all(map(math.isfinite, needed)) and 0 <= values[0] < 2**31:
            source = zlib.crc32(row["source"].encode())
            return [source, status == "accepted", right[row["right"].lower()], *values]
    except (ValueError, KeyError):
        pass
    raise FormatError(f"row {number} is not a frame; {_AS_WRITTEN}")
