"""The pictures of a comparison, as SVG. They hold numbers only, never a name from the model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from cga_registration.arrays import Array, Mask
from cga_registration.comparison.design import Design
from cga_registration.comparison.deviations import EDGES, Deviations
from cga_registration.comparison.statuses import MISSING, Finding
from cga_registration.evaluation.changes.cells import cell_keys
from cga_registration.evaluation.results.charts import STYLE, WIDTH, as_svg

CUT = 1.1
"""Metres above a storey's floor at which its plan is cut."""
BELOW = 0.3
"""Metres under its floor from which a point belongs to a storey."""
RANGE = 5
"""Tolerances, at which the colours end."""
COLOURS = LinearSegmentedColormap.from_list(
    "deviation",
    [
        (0, "#08306b"),
        (0.39, "#6baed6"),
        (0.41, "#74c476"),
        (0.59, "#74c476"),
        (0.61, "#fdae6b"),
        (1, "#a50f15"),
    ],
)
"""Green is within the tolerance."""


def storeys(design: Design | None, stations: Array) -> Iterator[tuple[str, float, float]]:
    """The name, the floor and the next floor of each storey that has a station."""
    levels = sorted((z, name) for name, z in design.levels.items()) if design else []
    if not levels:  # the stations' heights must tell
        heights = np.sort(stations[:, 2])
        lowest = heights[np.r_[True, np.diff(heights) > 2][: len(heights)]]
        levels = [(z - 1.5, f"Stations from z = {z:.1f} m") for z in lowest.tolist()]
    tops = [z for z, _ in levels[1:]] + [np.inf]
    for number, ((floor, name), top) in enumerate(zip(levels, tops, strict=False)):
        if ((stations[:, 2] >= (floor if number else -np.inf)) & (stations[:, 2] < top)).any():
            yield name, floor, top


def plan_chart(
    design: Design | None,
    numbered: Sequence[Finding],
    missing: Sequence[int],
    cells: tuple[Array, Array, Array],
    stations: Array,
    heights: tuple[float, float],
    tolerance: float,
) -> str:
    """One storey: the model cut, the upright surfaces' deviations, and `numbered` elements."""

    def within(points: Array) -> Mask:
        return (points[:, 2] >= heights[0] - BELOW) & (points[:, 2] < heights[1] - BELOW)

    points, values, counts = (it[within(cells[0])] for it in cells)
    known, here = np.isfinite(values), stations[within(stations)]
    places, values = _columns(points[known], values[known], counts[known])
    lines, owners = _section(design, heights[0] + CUT)
    corners = np.concatenate([places, here[:, :2], lines.reshape(-1, 2)])
    corners = corners if len(corners) else stations[:, :2]
    low, high = corners.min(axis=0) - 1, corners.max(axis=0) + 1
    with matplotlib.rc_context(STYLE):
        shape = np.clip((high - low)[1] / (high - low)[0], 0.3, 1.1)
        figure = Figure(figsize=(WIDTH, 0.85 * WIDTH * shape + 1), constrained_layout=True)
        axes: Any = figure.subplots()
        size = np.clip(60 / (high - low).max(), 1.5, 5)
        axes.plot(
            *points[~known, :2].T,
            ".",
            c="#d9d9d9",
            ms=size,
            label="not in the model",
            rasterized=True,
            zorder=0,
        )
        gone = np.isin(owners, missing)
        axes.add_collection(
            LineCollection(lines[~gone].tolist(), colors="#555555", linewidths=0.4, rasterized=True)
        )
        if gone.any():
            style: dict[str, Any] = {"colors": "#c51b7d", "linewidths": 2, "label": MISSING}
            axes.add_collection(LineCollection(lines[gone].tolist(), **style))
        order, limit = np.argsort(abs(values)), 100 * RANGE * tolerance
        dots = axes.scatter(
            *places[order].T,
            s=size**2 * 2,
            c=100 * values[order],
            cmap=COLOURS,
            vmin=-limit,
            vmax=limit,
            linewidths=0,
            rasterized=True,
            zorder=3,
        )
        figure.colorbar(
            dots, label="behind the model  ←  deviation (cm)  →  in front", shrink=0.8, aspect=40
        )
        axes.plot(*here[:, :2].T, "*", c="white", mec="k", ms=11, label="station", zorder=4)
        for number, it in enumerate(numbered, 1):
            if within(it.centre[None])[0]:
                box = {"fc": "white", "ec": "#222222", "pad": 1, "lw": 0.5}
                axes.annotate(
                    str(number),
                    (it.centre[0], it.centre[1]),
                    (7, 7),
                    textcoords="offset points",
                    bbox=box,
                    size=8,
                    zorder=5,
                )
        axes.set(
            xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)", aspect=1
        )
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=3, frameon=False)
        return as_svg(figure)


def histogram_chart(deviations: Deviations, tolerance: float) -> str:
    """Points by their deviation, with the tolerance shaded."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 2.6), constrained_layout=True)
        axes = figure.subplots()
        axes.axvspan(-100 * tolerance, 100 * tolerance, color="#e2f5ea")
        axes.stairs(deviations.histogram, 100 * EDGES, fill=True, color="#0072b2")
        axes.set(yscale="log", ylim=(0.7, None), xlabel="deviation (cm)", ylabel="points")
        return as_svg(figure)


def _columns(points: Array, values: Array, counts: Array) -> tuple[Array, Array]:
    """Means over each column of cells."""
    column = np.unique(cell_keys(points * (1, 1, 0), 0.1), return_inverse=True)[1]
    sums = np.column_stack([np.bincount(column, counts * it) for it in (*points[:, :2].T, values)])
    means = sums / np.bincount(column, counts)[:, None]
    return means[:, :2], means[:, 2]


def _section(design: Design | None, height: float) -> tuple[Array, Array]:
    """(S, 2, 2) lines in which a level plane cuts the model, and their elements."""
    if design is None:
        return np.empty((0, 2, 2)), np.empty(0)
    start = design.triangles
    end = np.roll(start, 1, axis=1)
    crossing = (start[..., 2] < height) != (end[..., 2] < height)
    start, end = start[crossing], end[crossing]
    share = (height - start[:, 2:]) / (end[:, 2:] - start[:, 2:])
    lines = (start + share * (end - start))[:, :2].reshape(-1, 2, 2)
    return lines, design.owners[crossing.any(axis=1)]
