"""The deviations of all points, summed up for the summary and the pictures."""

from __future__ import annotations

from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.comparison.design import REACH
from cga_registration.evaluation.changes.cells import cell_keys

BIN = 0.001
EDGES = np.arange(-round(REACH / BIN), round(REACH / BIN) + 1) * BIN
CELL = 0.1
"""Metres: the cubes in which the deviations of upright surfaces are averaged for a plan."""
UPRIGHT = 0.5
"""The most that the normal of such a surface rises."""


class Deviations:
    """Its memory grows with the area that was scanned, and not with the points."""

    def __init__(self) -> None:
        self.histogram, self.points = np.zeros(len(EDGES) - 1, np.int64), 0
        self._sums = [np.empty((0, 6))]
        """Rows of summed x, y, z and deviation, the count, and how many of them are unmodelled."""

    def add(self, points: Array, values: Array, normals: Array) -> None:
        """Take (N, 3) points in the model's frame. A value is NaN where nothing is near."""
        known = np.isfinite(values)
        self.points += len(points)
        self.histogram += np.histogram(values[known], EDGES)[0]
        drawn = abs(normals[:, 2]) < UPRIGHT
        rows = np.column_stack([points, np.nan_to_num(values), np.ones(len(points)), ~known])
        self._sums.append(_by_cell(rows[drawn]))
        if sum(map(len, self._sums[1:])) > max(len(self._sums[0]), 100_000):
            self._sums = [_by_cell(np.concatenate(self._sums))]

    def cells(self) -> tuple[Array, Array, Array]:
        """Mean positions on upright surfaces, their mean deviation or NaN, and their points."""
        sums = _by_cell(np.concatenate(self._sums))
        means = sums[:, :4] / sums[:, 4:5]
        return means[:, :3], np.where(sums[:, 5] > 0, np.nan, means[:, 3]), sums[:, 4]

    def figures(self, tolerance: float) -> dict[str, Any]:
        """For summary.json."""
        counts, middles = self.histogram, EDGES[:-1] + BIN / 2
        figures: dict[str, Any] = {"points": self.points, "on_model": int(counts.sum())}
        if not counts.any():
            return figures | dict.fromkeys(("within_tolerance", "mean_m", "rms_m"))
        return figures | {
            "within_tolerance": float(counts[abs(middles) < tolerance].sum() / counts.sum()),
            "mean_m": float(np.average(middles, weights=counts)),
            "rms_m": float(np.sqrt(np.average(middles**2, weights=counts))),
        }


def _by_cell(rows: Array) -> Array:
    keys = cell_keys(rows[:, :3] / rows[:, 4:5], CELL) ^ -(rows[:, 5] > 0).astype(np.int64)
    cells = np.unique(keys, return_inverse=True)[1]
    return np.column_stack([np.bincount(cells, column) for column in rows.T])
