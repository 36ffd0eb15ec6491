"""The report's charts, as SVG. They hold numbers only, never a name from a bag."""

from __future__ import annotations

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from cga_registration.arrays import Array
from cga_registration.evaluation.diagnosis.causes import CAUSES

VERDICTS = {
    "accepted": ("#0072b2", "o"),
    "ambiguous": ("#e69f00", "D"),
    "rejected": ("#222222", "x"),
    "wrongly accepted": ("#d7191c", "^"),
}
"""Colour and marker: either alone tells them apart."""
REFERENCE = "#009e73"
TIME = "time since the first scan (s)"
LEAST_SPAN = 1.0
"""Metres on an axis of positions, so that noise does not look like a choice of places."""
STYLE: Any = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 8),
    "axes.formatter.useoffset": False,
}
MOST_MARKERS = 1000
"""Longer runs are drawn as pixels, so that the file does not grow with them."""
WIDTH = 10.0
"""Inches."""


def trajectory_chart(frames: np.ndarray, track: Array, backdrop: Array) -> str:
    """The positions in tally records, coloured by verdict, over the map as seen from above."""
    with matplotlib.rc_context(STYLE):
        figure, axes = plan_figure(track, backdrop)
        if np.isfinite(frames["true_position"]).any():
            axes.plot(*frames["true_position"][:, :2].T, c=REFERENCE, lw=1, label="reference")
        # A pose that was not accepted can be anywhere: the reference says where it happened.
        refused = (frames["status"] > 0)[:, None] & np.isfinite(frames["true_position"])
        places = np.where(refused, frames["true_position"], frames["position"])
        _scatter(axes, frames, places[:, 0], places[:, 1])
        add_legend(axes)
        return as_svg(figure)


def plan_figure(track: Array, backdrop: Array) -> tuple[Figure, Any]:
    """A figure and its axes, with the map around an (N, 2) track as seen from above."""
    low, high = plan_limits(track, backdrop[:, :2])
    shape = (high - low)[1] / (high - low)[0]
    figure = Figure(figsize=(WIDTH, 0.92 * WIDTH * shape + 0.8), constrained_layout=True)
    axes = figure.subplots()
    draw_map(axes, backdrop, low, high)
    return figure, axes


def baseline_chart(paths: dict[str, list[Array]], route: Array, backdrop: Array) -> str:
    """The paths along which a run got better and worse, over its route."""
    track = np.concatenate([route, *paths["better"], *paths["worse"]])[:, :2]
    with matplotlib.rc_context(STYLE):
        figure, axes = plan_figure(track, backdrop)
        axes.plot(*route[:, :2].T, ".", c="#777777", ms=3, label="poses", rasterized=True)
        for label, style in (("better", (REFERENCE, "o")), ("worse", VERDICTS["wrongly accepted"])):
            if paths[label]:
                parts = [np.vstack([path, np.full(3, np.nan)]) for path in paths[label]]
                x, y, _ = np.concatenate(parts).T
                axes.plot(
                    x, y, c=style[0], marker=style[1], ms=5, lw=3, label=label, rasterized=True
                )
        add_legend(axes)
        return as_svg(figure)


def outage_chart(frames: np.ndarray, outages: list[dict[str, Any]]) -> str:
    """One bar over time: where there was a pose, and else why not."""
    start, end = frames["time"][[0, -1]]
    end = max([end, start + 1e-3, *(it["start_s"] + it["duration_s"] for it in outages[-1:])])
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 1.15), constrained_layout=True)
        axes = figure.subplots()
        posed = "pose" if (frames["status"] == 0).any() else None
        axes.broken_barh([(start, end - start)], (0, 1), color="#a6d1ec", label=posed)
        for name, cause in CAUSES.items():
            if spans := [
                (it["start_s"], it["duration_s"]) for it in outages if it["cause"] == name
            ]:
                many = len(spans) > MOST_MARKERS
                axes.broken_barh(
                    spans, (0, 1), color=cause.colour, label=cause.title, rasterized=many
                )
        wrong = frames["time"][(frames["status"] == 0) & (frames["right"] == 0)]
        if len(wrong):
            colour, marker = VERDICTS["wrongly accepted"]
            middle = np.full(len(wrong), 0.5)
            axes.plot(wrong, middle, marker, c=colour, label="wrongly accepted", rasterized=True)
        axes.set(xlim=(start, end), ylim=(0, 1), yticks=[], xlabel=TIME)
        axes.spines["left"].set_visible(False)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=4, frameon=False)
        return as_svg(figure)


def time_chart(frames: np.ndarray, panels: dict[str, str], limits: dict[str, float]) -> str:
    """One panel over time for each {field of the records: axis label}, with a line at its limit."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 0.7 + 1.6 * len(panels)), constrained_layout=True)
        rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (name, label) in zip(rows, panels.items(), strict=True):
            values = frames[name]
            known = values[np.isfinite(values)]
            _scatter(axes, frames, frames["time"], values)
            if name in limits and (known > limits[name]).any():
                axes.axhline(limits[name], c="#777777", lw=0.8, ls="--")
            if len(known) and known.max() > 30 * np.median(known) > 0:
                axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(known))))
            axes.set_ylim(0, 1.05 if name == "fitness" else 1.15 * known.max(initial=0) or 1)
            axes.set_ylabel(label)
            axes.grid(color="#eeeeee")
        rows[-1].set_xlabel(TIME)
        add_legend(rows[0])
        return as_svg(figure)


def bound_chart(frames: np.ndarray, alert_limit: float) -> str:
    """The error of each accepted position against its bound, on equal logarithmic axes."""
    frames = frames[np.isfinite(frames["rte_m"] + frames["error_bound"])]
    values = np.array([frames["error_bound"], frames["rte_m"]])
    high = 2 * max(values.max(), alert_limit, 1e-6)
    low = min(high / 100, max(values.min() / 2, high / 1e4))
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 3.6), constrained_layout=True)
        axes = figure.subplots()
        axes.fill_between([low, high], [low, high], high, color="#fbe9e7", label="beyond the bound")
        _scatter(axes, frames, *values.clip(1.1 * low))
        if alert_limit:
            axes.axvline(alert_limit, c="#777777", lw=0.8, ls="--", label="alert limit")
        axes.set(xscale="log", yscale="log", xlim=(low, high), ylim=(low, high))
        axes.set(xlabel="error bound (m)", ylabel="position error (m)")
        add_legend(axes)
        return as_svg(figure)


def ambiguity_chart(frames: np.ndarray, rivals: Array, backdrop: Array) -> str:
    """Every place that an ambiguous frame allowed: from above, and by coordinate over time."""
    ambiguous = frames[frames["status"] == 1]
    places = np.concatenate([np.column_stack([ambiguous["time"], ambiguous["position"]]), rivals])
    places = places[np.isfinite(places).all(axis=1)]
    found = frames[frames["status"] == 0]
    fixes = np.column_stack([found["time"], found["position"]])
    truth = np.column_stack([frames["time"], frames["true_position"]])
    everything = np.concatenate([places, fixes, truth[np.isfinite(truth).all(axis=1)]])
    many = len(everything) > MOST_MARKERS
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 4.6), constrained_layout=True)
        panels = figure.subplot_mosaic([["map", name] for name in "xyz"])
        draw_map(panels["map"], backdrop, *plan_limits(everything[:, 1:3], backdrop[:, :2]))
        for name, columns in {"map": [1, 2], "x": [0, 1], "y": [0, 2], "z": [0, 3]}.items():
            plot = partial(panels[name].plot, ms=3, rasterized=many)
            plot(*places[:, columns].T, "D", c=VERDICTS["ambiguous"][0], label="possible")
            plot(*fixes[:, columns].T, "o", c=VERDICTS["accepted"][0], label="accepted")
            if np.isfinite(truth[:, 1]).any():
                plot(*truth[:, columns].T, c=REFERENCE, lw=1, label="reference")
            if name != "map":
                low, high = panels[name].get_ylim()
                room = max(LEAST_SPAN - (high - low), 0) / 2
                panels[name].set(ylabel=f"{name} (m)", ylim=(low - room, high + room))
                panels[name].tick_params(labelbottom=name == "z")
        panels["z"].set_xlabel(TIME)
        add_legend(panels["x"])
        return as_svg(figure)


def draw_map(axes: Any, backdrop: Array, low: Array, high: Array) -> None:
    greys = LinearSegmentedColormap.from_list("relief", ["#f4f5f7", "#3f464f"])
    extent = (low[0], high[0], low[1], high[1])
    heights = relief(backdrop, low, high)
    axes.imshow(heights, greys, extent=extent, origin="lower", interpolation="none", vmin=0)
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="x (m)", ylabel="y (m)")


def _groups(frames: np.ndarray) -> Iterator[np.ndarray]:
    """A mask for each of VERDICTS."""
    status, wrong = frames["status"], frames["right"] == 0
    yield from ((status == 0) & ~wrong, status == 1, status == 2, (status == 0) & wrong)


def _scatter(axes: Any, frames: np.ndarray, x: Array, y: Array) -> None:
    many = len(frames) > MOST_MARKERS
    for (label, (colour, marker)), mask in zip(VERDICTS.items(), _groups(frames), strict=True):
        if mask.any():
            size = 2 if many and label == "accepted" else 4
            axes.plot(x[mask], y[mask], marker, c=colour, ms=size, label=label, rasterized=many)


def add_legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=5, frameon=False)


def plan_limits(track: Array, backdrop: Array) -> tuple[Array, Array]:
    """The corners of a landscape view of the track and its surroundings."""
    if not len(track):
        track = np.percentile(backdrop, [2, 98], axis=0) if len(backdrop) else np.zeros((1, 2))
    low, high = track.min(axis=0), track.max(axis=0)
    centre = (low + high) / 2
    outside = np.maximum(np.abs(backdrop - centre) - (high - low) / 2, 0).max(axis=1, initial=0)
    around = 1.25 * np.percentile(outside, 70) if len(outside) else 1.0
    half = (high - low) / 2 + max(min(around, 40.0), 0.1 * (high - low).max(), 1e-3)
    if len(backdrop):  # no more empty paper than the shape needs
        low = np.minimum(low, np.maximum(centre - half, backdrop.min(axis=0)))
        high = np.maximum(high, np.minimum(centre + half, backdrop.max(axis=0)))
        centre, half = (low + high) / 2, 0.53 * (high - low) + 1e-3
    half = np.maximum(half, half[::-1] * [1.5, 0.4])
    return centre - half, centre + half


def relief(points: Array, low: Array, high: Array) -> Array:
    """An image of how many heights are occupied in each cell: walls stand out from floors."""
    points = points[((points[:, :2] >= low) & (points[:, :2] < high)).all(axis=1)]
    size = high - low
    across = np.clip(np.sqrt(len(points) / 3 * size[0] / size[1]), 120, 700)
    columns, rows = np.ceil(across * size / size[0]).astype(int)
    x, y = ((points[:, :2] - low) / size * [columns, rows]).astype(int).T
    cells = np.minimum(y, rows - 1) * columns + np.minimum(x, columns - 1)
    levels = np.floor(points[:, 2] / (size[0] / columns))
    order = np.lexsort((levels, cells))
    cells, levels = cells[order], levels[order]
    new = (np.diff(cells, prepend=-1) != 0) | (np.diff(levels, prepend=np.inf) != 0)
    counts = np.bincount(cells[new], minlength=rows * columns).reshape(rows, columns)
    return np.sqrt(np.where(counts, counts - 1.0, np.nan))


def as_svg(figure: Figure) -> str:
    text = io.StringIO()
    nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", dpi=130, metadata=nothing)
    return text.getvalue()
