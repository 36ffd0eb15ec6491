"""The files that a comparison leaves behind, each written whole or not at all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.comparison.stations import Station
from cga_registration.comparison.statuses import Finding
from cga_registration.evaluation.results import outputs
from cga_registration.io.files import replacing
from cga_registration.io.trajectories import write_trajectory

DEVIATIONS, ELEMENTS, POSES = "deviations.ply", "elements.csv", outputs.POSES
NAMES = (outputs.SUMMARY, outputs.REPORT, POSES, ELEMENTS, DEVIATIONS)
COLUMNS = (
    *("guid", "type", "name", "status", "offset_m", "storey", "returns", "passed"),
    *("x", "y", "z", "direction_x", "direction_y", "direction_z"),
)
_VERTEX = np.dtype(
    [*((name, "<f8") for name in "xyz"), ("deviation", "<f4"), ("element", "<i4"), ("scan", "<i4")]
)
_PLY_TYPES = {"<f8": "double", "<f4": "float", "<i4": "int"}


@contextmanager
def deviation_file(path: Path) -> Iterator[Callable[[Array, Array, Array, int], None]]:
    """A function that appends points with their deviations, elements and scan."""
    count = 0
    with replacing(path) as stream:

        def add(points: Array, deviations: Array, elements: Array, scan: int) -> None:
            nonlocal count
            rows = np.empty(len(points), _VERTEX)
            for name, values in zip(
                rows.dtype.names or (), (*points.T, deviations, elements, scan), strict=True
            ):
                rows[name] = values
            stream.write(rows.tobytes())
            count += len(rows)

        stream.write(_header(0))
        yield add
        stream.seek(0)
        stream.write(_header(count))


def _header(count: int) -> bytes:
    """Of one length for every count."""
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        "comment metres".ljust(36 - len(str(count)), "."),
    ]
    lines += [f"element vertex {count}"]
    lines += [f"property {_PLY_TYPES[kind]} {name}" for name, kind, *_ in _VERTEX.descr]
    return "\n".join([*lines, "end_header", ""]).encode()


def write_poses(path: Path, stations: Iterable[Station]) -> None:
    """Those of the stations that were placed."""
    placed = [it for it in stations if it.pose is not None]
    write_trajectory(
        path, np.reshape([it.pose for it in placed], (-1, 4, 4)), [it.stamp for it in placed]
    )


def write_elements(path: Path, findings: Iterable[Finding]) -> None:
    """One row for each, in the order by which deviations.ply numbers them."""
    lines = [outputs.csv_line(COLUMNS)]
    for it in findings:
        direction = it.direction if np.isfinite(it.offset) else np.full(3, np.nan)
        numbers = (np.round([it.offset, *it.centre, *direction], 4) + 0.0).tolist()
        row = (*it.element[:3], it.status, numbers[0], it.element.storey, it.returns, it.passed)
        lines.append(outputs.csv_line(map(outputs.cell, (*row, *numbers[1:]))))
    outputs.write_text(path, "".join(lines))
