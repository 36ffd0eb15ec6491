"""Plans, as SVG, of where scans disagree with a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from cga_registration.arrays import Array
from cga_registration.evaluation.changes.surfaces import MapSurfaces, View
from cga_registration.evaluation.changes.survey import Area, Changes
from cga_registration.evaluation.results.charts import (
    STYLE,
    VERDICTS,
    WIDTH,
    as_svg,
    draw_map,
    plan_figure,
    plan_limits,
)

FITS, CONFLICT, GONE, LACKING = "#56b4e9", "#d7191c", "#7b3294", "#e69f00"
MOST_DOTS = 60_000
"""Of each kind."""
HALF_VIEW = 4.0, 25.0
"""Least and most metres from the sensor to the edge of its scan's picture."""


def changes_chart(changes: Changes, areas: Sequence[Area], backdrop: Array) -> str:
    """The map with what is new, gone and unmapped. The `areas` are numbered from 1."""
    corners = np.reshape([[area.low, area.high] for area in areas], (-1, 3))
    with matplotlib.rc_context(STYLE):
        figure, axes = plan_figure(np.concatenate([changes.origins, corners])[:, :2], backdrop)
        size = float(np.clip(120 / np.ptp(axes.get_xlim()), 3, 7))
        _dots(axes, changes.confirmed, "#cfe6f5", "seen as mapped", 3, alpha=0.25)
        _dots(axes, changes.unmapped, LACKING, "not in the map", size)
        _dots(axes, changes.gone, GONE, "gone", size)
        _dots(axes, changes.new, CONFLICT, "new", size)
        _dots(axes, changes.origins, "#222222", "scans", 0.8 * size)
        for number, area in enumerate(areas, 1):
            (x, y, _), (width, height, _) = area.low, np.subtract(area.high, area.low)
            axes.add_patch(
                Rectangle((x, y), width, height, fill=False, ec="#222222", lw=1, zorder=3)
            )
            box = {"fc": "white", "ec": "#222222", "pad": 2}
            axes.text(x, y + height, str(number), weight="bold", ha="right", va="top", bbox=box)
        _key(axes)
        return as_svg(figure)


def scan_chart(
    surfaces: MapSurfaces,
    view: View,
    rivals: Array,
    lost_at: Sequence[float] | None,
    route: Array,
    backdrop: Array,
) -> str:
    """One scan on the map, and beside it where that is on the `route`, with (N, 3) `rivals`."""
    compared = surfaces.compare(view)
    reach = np.percentile(view.ranges[view.judged], 90) if len(view.judged) else 0.0
    half = np.clip(reach, *HALF_VIEW) * np.array([1.25, 1])
    here = view.origin[None]
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 4.9))
        near, whole = (figure.add_axes((x, 0.1, w, 0.82)) for x, w in ((0.07, 0.5), (0.65, 0.34)))
        draw_map(near, backdrop, view.origin[:2] - half, view.origin[:2] + half)
        _dots(near, compared.inliers, FITS, "inlier", 2)
        _dots(near, compared.unmapped, LACKING, "unmapped", 2)
        _dots(near, compared.new, CONFLICT, "conflict: new", 2.5)
        _dots(near, compared.gone, GONE, "conflict: seen through", 3)
        draw_map(
            whole, backdrop, *plan_limits(np.vstack([here, rivals, route])[:, :2], backdrop[:, :2])
        )
        _dots(whole, route, VERDICTS["accepted"][0], "poses", 2)
        if lost_at:
            whole.plot(*lost_at[:2], "X", c=CONFLICT, mec="white", ms=10, label="outage")
        for axes, mark in ((near, "_"), (whole, "")):  # the legend skips a label that starts with _
            if len(rivals):
                colour = VERDICTS["ambiguous"][0]
                axes.plot(*rivals[:, :2].T, "D", c=colour, mec="k", ms=7, label=f"{mark}rivals")
            axes.plot(*here[:, :2].T, "*", c="white", mec="k", ms=13, label=f"{mark}sensor")
            _key(axes)
        return as_svg(figure)


def _dots(axes: Any, points: Array, colour: str, label: str, size: float, alpha: float = 1) -> None:
    if len(points):
        x, y = points[:: len(points) // MOST_DOTS + 1, :2].T
        axes.plot(x, y, "o", c=colour, ms=size, mew=0, alpha=alpha, label=label, rasterized=True)


def _key(axes: Any) -> None:
    if not axes.get_legend_handles_labels()[0]:
        return
    tight = {"columnspacing": 0.9, "handletextpad": 0.1, "frameon": False}
    legend = axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=5, **tight)
    for line in legend.get_lines():
        line.set(markersize=max(7, line.get_markersize()), alpha=1)
