"""A picture of two clouds before and after registration, with the paper's primitives."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import FormatError
from cga_registration.evaluation.camera import Camera
from cga_registration.evaluation.metrics import rre
from cga_registration.io.extras import require
from cga_registration.io.files import PathLike, replacing
from cga_registration.registration.inputs import usable
from cga_registration.registration.result import Result

DRAWN_POINTS = 200_000
"""Of each cloud: about one for every other pixel of a panel."""

_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_PAPER, _PANEL, _INK, _FAINT = "#0b101a", "#111927", "#e8edf5", "#8f9cb3"
_SOURCE, _TARGET = ("#c2500f", "#fb923c", "#ffe3b8"), ("#1f3b60", "#4585c9", "#c4e4ff")
_VERDICTS = {"accepted": "#4ade80", "ambiguous": "#facc15", "rejected": "#f87171"}
_SIZE = np.array([6.3, 4.7])  # of a panel, in inches


class _Layer(NamedTuple):
    """A cloud as it is drawn."""

    points: Array
    heights: Array
    """(N,) from 0 to 1, for shading."""
    colours: tuple[str, str, str]
    boldness: float
    """Area of the dots. The target's are larger, to show under a source that fits exactly."""


def check_picture(path: PathLike) -> None:
    """Raise now what `plot_alignment` would raise for this file name or a missing library."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise FormatError(f"cannot write {path}: its extension is none of {' '.join(_FORMATS)}")
    require("matplotlib", "drawing a picture")


def plot_alignment(path: PathLike, source: Points, target: Points, result: Result) -> None:
    """Write the picture. A map is shown only around the place where the source lands."""
    check_picture(path)
    pose = result.T_target_source
    before = _thinned(source[usable(source)])
    after = before @ pose[:3, :3].T + pose[:3, 3]
    middle = np.median(after, axis=0)
    reach = np.quantile(np.linalg.norm(after - middle, axis=1), 0.97) or 1.0
    fixed = _around(target, middle, 2.5 * reach)
    # Far apart, the clouds would be two specks. The caption says when one has been brought near.
    gap = np.median(before, axis=0) - middle
    brought = max(0.0, 1 - 0.8 * reach / max(np.linalg.norm(gap), reach * 1e-9))
    brought = brought if brought > 0.5 else 0.0
    before = before - brought * gap
    camera = Camera.facing(after)

    figure = require("matplotlib.figure", "drawing a picture").Figure(
        (13.2, 5.9), 130, facecolor=_PAPER
    )
    ground = _Layer(fixed, _heights(fixed, camera), _TARGET, 2.6)
    heights = _heights(after, camera)
    frame = _frame(camera, [before, after])
    for n, (title, cloud) in enumerate((("Before", before), ("After", after))):
        axes = figure.add_axes(((0.2 + 6.5 * n) / 13.2, 0.55 / 5.9, *(_SIZE / (13.2, 5.9))))
        axes.set_title(title, loc="left", color=_INK, size=17, weight="bold", pad=10)
        _draw_panel(axes, camera, frame, [ground, _Layer(cloud, heights, _SOURCE, 0.8)])
    _caption(figure, result, float(np.linalg.norm(gap)), brought > 0)
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())


def _thinned(points: Points) -> Array:
    """A random choice, since every nth point of an organised scan can be a single ring."""
    if len(points) > DRAWN_POINTS:
        points = points[np.random.default_rng(0).choice(len(points), DRAWN_POINTS, replace=False)]
    return points.astype(np.float64) if len(points) else np.zeros((1, 3))


def _around(target: Points, middle: Array, reach: float) -> Array:
    """The target near a place, or all of it if nothing is there."""
    sound = usable(target)
    near = sound.copy()
    for axis in range(3):
        near &= abs(target[:, axis] - middle[axis]) < reach
    return _thinned(target[near if near.any() else sound])


def _heights(points: Array, camera: Camera) -> Array:
    heights = (points - camera.centre) @ camera.up
    low, high = np.quantile(heights, (0.02, 0.98))
    return np.clip((heights - low) / (high - low or 1.0), 0, 1)


def _frame(camera: Camera, clouds: list[Array]) -> Array:
    """The lower left and upper right corner of a panel that holds the bulk of these clouds."""
    corners = np.vstack(
        [np.quantile(camera.project(c)[:, :2], (0.02, 0.98), axis=0) for c in clouds]
    )
    low, high = corners.min(axis=0), corners.max(axis=0)
    half = 0.6 * _SIZE * (((high - low) / _SIZE).max() or 1.0)
    return (low + high) / 2 + np.array([-half, half])


def _draw_panel(axes: Any, camera: Camera, frame: Array, layers: list[_Layer]) -> None:
    ramp = require("matplotlib.colors", "drawing a picture").LinearSegmentedColormap.from_list
    for layer in layers:
        seen = camera.project(layer.points)
        inside = np.flatnonzero(((seen[:, :2] > frame[0]) & (seen[:, :2] < frame[1])).all(axis=1))
        order = inside[np.argsort(seen[inside, 2])]
        size = layer.boldness * np.clip(25_000 / max(len(order), 1), 0.4, 10)
        colours = ramp("", layer.colours)(layer.heights[order])
        axes.scatter(*seen[order, :2].T, s=size, c=colours, linewidths=0, rasterized=True)
    axes.set(xlim=frame[:, 0], ylim=frame[:, 1], xticks=[], yticks=[], facecolor=_PANEL)
    axes.spines[:].set_color("#243048")


def _caption(figure: Any, result: Result, distance: float, brought_near: bool) -> None:
    left, right = figure.axes
    apart = f"{rre(np.eye(4), result.T_target_source):.0f}° and {distance:,.3g} units apart"
    note = apart + (", drawn nearer" if brought_near else "")
    left.set_title(note, loc="right", color=_FAINT, size=12, pad=11)
    milliseconds = 1000 * result.timings.get("total", 0)
    verdict = f"{result.status} · {result.fitness:.0%} fit · {milliseconds:.0f} ms"
    right.set_title(verdict, loc="right", color=_VERDICTS[result.status], size=12, pad=11)
    figure.text(0.016, 0.035, "● source", color=_SOURCE[1], size=12)
    figure.text(0.085, 0.035, "● target", color=_TARGET[1], size=12)
