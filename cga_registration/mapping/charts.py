"""The pictures of a map's report, as SVG."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from cga_registration.evaluation.results.charts import (
    STYLE,
    WIDTH,
    add_legend,
    as_svg,
    draw_map,
    plan_limits,
)
from cga_registration.mapping.checks import BENT
from cga_registration.mapping.conflicts import CONFLICT
from cga_registration.mapping.pipeline import Map

ROUTE, WEAK, LOOP, FAULT = "#0072b2", "#e69f00", "#009e73", "#d7191c"
MOST_POINTS, MOST_REMOVED, MOST_POSES = 1_500_000, 60_000, 4000
"""That are drawn."""


def route_chart(built: Map) -> str:
    """The route over the map from above, with its loops and its faults."""
    route, checks, places = built.route, built.checks, built.route.poses[:, :2, 3]
    with matplotlib.rc_context(STYLE):
        figure, axes = _from_above(built)
        for number in np.unique(route.recordings[route.main]):
            own = _thinned(places[(route.recordings == number) & route.main], MOST_POSES)
            first = number == route.recordings[0]
            axes.plot(*own.T, c=ROUTE, lw=1.2, label="route" if first else None)
            axes.plot(*own[0], "s", c=ROUTE, label="start" if first else None)
        if route.weak.any():
            weak = _thinned(places[route.weak], MOST_POSES)
            axes.plot(*weak.T, ".", c=WEAK, ms=5, label="weak odometry", rasterized=True)
        for count, rows in enumerate(checks.loops):
            axes.plot(*places[rows].T, "o-", c=LOOP, lw=2, mfc="w", label=None if count else "loop")
        if checks.faulty.any():
            axes.plot(*places[checks.rows[checks.faulty]].T, "x", c=FAULT, mew=2, label="fault")
        add_legend(axes)
        return as_svg(figure)


def removed_chart(built: Map) -> str:
    """The points of things that moved, over the map from above."""
    with matplotlib.rc_context(STYLE):
        figure, axes = _from_above(built)
        points = _thinned(built.removed, MOST_REMOVED)
        axes.plot(*points[:, :2].T, ".", c=FAULT, ms=1, mew=0, alpha=0.5, rasterized=True)
        return as_svg(figure)


def checks_chart(built: Map) -> str:
    """What was measured of each submap, over the distance from the start."""
    route, checks = built.route, built.checks
    travel, at = route.travel, route.travel[checks.rows]
    panels = (
        ("wall thickness (cm)", 100 * checks.thickness, 10.0, None),
        ("tilt (°)", checks.tilt, 1.0, BENT),
        ("seen through (%)", 100 * checks.conflict, 10.0, 100 * CONFLICT),
    )
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 5.6), constrained_layout=True)
        top, *rows = figure.subplots(1 + len(panels), sharex=True)
        heights = _thinned(np.column_stack([travel, route.poses[:, 2, 3]])[route.main], MOST_POSES)
        top.plot(*heights.T, c=ROUTE)
        top.set(ylabel="height (m)", ylim=(heights[:, 1].min() - 0.5, heights[:, 1].max() + 0.5))
        for axes, (label, values, least, limit) in zip(rows, panels, strict=True):
            axes.plot(at, values, "o", c=ROUTE, ms=3)
            if limit:
                axes.axhline(limit, c="#777777", lw=0.8, ls="--")
            highest = np.nanmax([least, limit or 0.0, *values])
            axes.set(ylabel=label, ylim=(-0.04 * highest, 1.15 * highest))
        edges = np.flatnonzero(np.diff(np.r_[0, route.weak, 0])).reshape(-1, 2) - (0, 1)
        spans = [(travel[a], travel[b] - travel[a]) for a, b in _thinned(edges, MOST_POSES // 10)]
        for axes in (top, *rows):
            axes.grid(color="#eeeeee")
            where = axes.get_xaxis_transform()
            axes.broken_barh(spans, (0, 1), color=WEAK, alpha=0.25, transform=where)
        rows[-1].set_xlabel("distance along the route (m)")
        figure.align_ylabels()
        return as_svg(figure)


def _from_above(built: Map) -> tuple[Figure, Any]:
    backdrop = _thinned(built.points, MOST_POINTS)
    low, high = plan_limits(built.route.poses[:, :2, 3], backdrop[:, :2])
    shape = (high - low)[1] / (high - low)[0]
    figure = Figure(figsize=(WIDTH, 0.92 * WIDTH * shape + 0.8), constrained_layout=True)
    axes = figure.subplots()
    draw_map(axes, backdrop, low, high)
    return figure, axes


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[:: len(rows) // most + 1]
