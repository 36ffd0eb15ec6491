"""`extract`: one scan of a bag, as a cloud file."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Iterator
from pathlib import Path

from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording
from cga_registration.io import save_cloud
from cga_registration.io.bags import Record
from cga_registration.io.files import printable
from cga_registration.io.writers import writer_for
from cga_registration.registration.inputs import usable

NEAR = 1.0
"""Seconds by which a time may lie beyond the first and the last scan."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `extract`."""
    parser.add_argument(
        "bags",
        nargs="+",
        type=Path,
        metavar="BAG",
        help="One bag, or several recorded at the same time.",
    )
    parser.add_argument("--topic", default="", help="By default, the only cloud topic.")
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--time", type=float, metavar="S", help="Seconds since the first scan.")
    which.add_argument("--stamp", type=float, metavar="S", help="The stamp in its header.")
    which.add_argument("--index", type=int, metavar="N", help="The scan's number, from 0.")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        required=True,
        help="PLY, PCD, NPY, XYZ, CSV, LAS or LAZ.",
    )
    parser.add_argument("--overwrite", action="store_true", help="Replace that file.")


def run(args: argparse.Namespace) -> int:
    """Write the nearest scan's valid points, in its own frame."""
    out = args.out.expanduser()
    writer_for(out)
    if any(os.path.samefile(bag, it) for bag in args.bags if bag.exists() for it in _places(out)):
        raise ConfigError(f"{out} is in the recording; write to another place")
    if out.exists() and not args.overwrite:
        raise ConfigError(f"{out} exists; choose another --out, or add --overwrite")
    recording = Recording(Plan(args.bags[0], topic=args.topic, beside=tuple(args.bags[1:])))
    by = next(name for name in ("time", "stamp", "index") if getattr(args, name) is not None)
    figures, record = _nearest(recording, by, getattr(args, by))
    scan = record.scan()
    points = scan.points[usable(scan.points)]
    save_cloud(out, points)
    which = "Scan {index}, at {time:.3f} s and with the stamp {stamp:.6f}".format(**figures)
    frame = f" in the frame {scan.frame_id}" if scan.frame_id else ""
    print(printable(f"{which}: wrote {len(points):,} points{frame} to {out}"))
    return 0


def _places(out: Path) -> list[Path]:
    """A new file in a folder of clouds would become one of its scans."""
    return [path for path in (out, out.absolute().parent) if path.exists()]


def _nearest(recording: Recording, by: str, wanted: float) -> tuple[dict[str, float], Record]:
    best, low, high = None, math.inf, -math.inf
    for figures, record in _scans(recording):
        value = figures[by]
        low, high = min(low, value), max(high, value)
        if best is None or abs(value - wanted) < abs(best[0][by] - wanted):
            best = figures, record
        if value == wanted or (value > wanted >= low and by != "stamp"):  # stamps may step back
            break
    if best is None:
        raise FormatError(f"no scan on {recording.topic} can be read: {recording.damage}")
    slack = 0 if by == "index" else NEAR
    if not low - slack <= wanted <= high + slack:
        span = f"{low} to {high}" if by == "index" else f"{low:.3f} to {high:.3f}"
        raise ConfigError(f"no scan has the {by} {wanted}; those on {recording.topic} have {span}")
    return best


def _scans(recording: Recording) -> Iterator[tuple[dict[str, float], Record]]:
    first = None
    for index, record in enumerate(recording.records([recording.topic])):
        first = record.time if first is None else first
        yield (
            {"index": index, "time": record.time - first, "stamp": record.stamp or record.time},
            record,
        )
