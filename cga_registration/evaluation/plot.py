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
from cga_registration.poses import moved
from cga_registration.registration.inputs import usable
from cga_registration.registration.result import Result
from cga_registration.registration.whole_cloud import Primitive, primitives

DRAWN_POINTS = 200_000
"""Of each cloud: about one for every other pixel of a panel."""

_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_PAPER, _PANEL, _INK, _FAINT = "#0b101a", "#111927", "#e8edf5", "#8f9cb3"
_SOURCE, _TARGET = ("#e0620d", "#ff9a2e", "#ffd27a"), ("#1a2f4d", "#33689f", "#78b7f0")
_VERDICTS = {"accepted": "#4ade80", "ambiguous": "#facc15", "rejected": "#f87171"}
_PAGE, _SIZE = (13.2, 5.9), np.array([6.3, 4.7])  # inches: the figure, and one panel


class _Layer(NamedTuple):
    """A cloud as it is drawn."""

    points: Array
    heights: Array
    """(N,) from 0 to 1, for shading."""
    outlines: list[tuple[Array, bool]]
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
    points = _thinned(source[usable(source)])
    after = moved(pose, points)
    middle = np.median(after, axis=0)
    reach = np.quantile(np.linalg.norm(after - middle, axis=1), 0.97) or 1.0
    gap = np.median(points, axis=0) - middle
    distance = float(np.linalg.norm(gap))
    start = np.eye(4)
    if distance > 2 * reach:  # two specks otherwise; the caption says so
        start[:3, 3] = gap * (reach / distance - 1)
    camera = Camera.facing(after)
    frame = _frame(camera, [moved(start, points), after])

    fixed = _around(target, middle, 3 * reach)
    # A map's primitives say nothing about those of a scan in it.
    alike = np.linalg.norm(fixed.std(axis=0)) < 1.1 * np.linalg.norm(after.std(axis=0))
    theirs = _outlines(_shapes(target) if alike else [], np.eye(4), camera)
    below = _Layer(fixed, _heights(fixed, camera), theirs, _TARGET, 2.0)
    shapes, heights = _shapes(source), _heights(after, camera)

    figure = require("matplotlib.figure", "drawing a picture").Figure(_PAGE, 130, facecolor=_PAPER)
    for n, (title, place) in enumerate((("Before", start), ("After", pose))):
        axes = figure.add_axes((*np.divide((0.2 + 6.5 * n, 0.55), _PAGE), *(_SIZE / _PAGE)))
        axes.set_title(title, loc="left", color=_INK, size=17, weight="bold", pad=10)
        above = _Layer(
            moved(place, points), heights, _outlines(shapes, place, camera), _SOURCE, 1.0
        )
        _draw_panel(axes, camera, frame, [below, above])
    _caption(figure, result, distance, distance > 2 * reach)
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())


def _shapes(points: Points) -> list[Primitive]:
    """The smallest real sphere and three circles. The others are far larger than the cloud."""
    found = primitives(points) if usable(points).any() else []
    real = sorted((shape for shape in found if not shape.imaginary), key=lambda s: s.radius)
    return [s for s in real if s.axis is None][:1] + [s for s in real if s.axis is not None][:3]


def _outlines(shapes: list[Primitive], pose: Array, camera: Camera) -> list[tuple[Array, bool]]:
    """Each circle, and each sphere's silhouette, with whether it is a sphere."""
    angles = np.linspace(0, 2 * np.pi, 181)
    outlines = []
    for shape in shapes:
        axis = camera.axes[2] if shape.axis is None else pose[:3, :3] @ shape.axis
        ring = np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.svd(axis[None])[2][1:]
        outlines.append((moved(pose, shape.centre) + shape.radius * ring, shape.axis is None))
    return outlines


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
    half = 0.66 * _SIZE * (((high - low) / _SIZE).max() or 1.0)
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
        for ring, is_sphere in layer.outlines:
            style = {
                "color": layer.colours[2],
                "linewidth": 1.1 * layer.boldness,
                "alpha": 0.85,
            }
            axes.plot(*camera.project(ring)[:, :2].T, linestyle=":" if is_sphere else "-", **style)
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
    figure.text(0.085, 0.035, "● target", color=_TARGET[2], size=12)
    key = "── eigencircles     ···· eigensphere"
    figure.text(0.985, 0.035, key, color=_FAINT, size=12, ha="right")
