"""Points spread over the open surfaces of solids: a map that shares no point with any scan."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.solids import BALL, BOX, CYLINDER, Solids

SKIN = 1e-6
"""Metres by which samples stand off their solid, so that faces in contact bury each other."""
EYE_HEIGHT = 3.0
"""Metres above which no sensor on the ground sees a level top, such as a flat roof."""
BATCH = 1 << 15
"""Samples made at once: few enough to stay in the cache."""
MOST_SAMPLES = 500_000_000
"""A guard against a mistyped spacing."""

Chart = Callable[[Array, Array], tuple[Array, ...]]
"""Maps u and v in [0, 1), preserving area, to weights on a frame's axes."""


def sample_surfaces(solids: Solids, bounds: Array, spacing: float, seed: int) -> Array:
    """(N, 3) points within (2, 3) `bounds`, one at random in each `spacing` square of surface."""
    rng = np.random.default_rng(seed)
    patches = [
        (chart, frames, depths, np.maximum(np.rint(sizes / spacing), 1.0))
        for chart, frames, depths, sizes in _patches(solids.grown(SKIN))
    ]
    total = sum(cells.prod(axis=1).sum() for *_, cells in patches)
    check_samples(total, spacing)
    hard = solids.select(solids.depths == 0)
    points, count = np.empty((int(total), 3)), 0
    for chart, frames, depths, cells in patches:
        for batch in _samples(chart, frames, depths, cells.astype(np.int64), rng):
            within = (batch >= bounds[0, :, None]) & (batch <= bounds[1, :, None])
            kept = batch.compress(within.all(axis=0), axis=1).T
            points[count : count + len(kept)] = kept
            count += len(kept)
    return points[:count].compress(~hard.contain(points[:count]), axis=0)


def check_samples(total: float, spacing: float) -> None:
    """Refuse a map of more points than memory is likely to hold."""
    if total > MOST_SAMPLES:
        raise ConfigError(f"a spacing of {spacing:g} m needs {total:.1e} points; raise it")


def _samples(
    chart: Chart, frames: Array, depths: Array, cells: np.ndarray, rng: np.random.Generator
) -> Iterator[Array]:
    """(3, n) batches with one sample for each of the (P, 2) `cells` of P patches."""
    counts = cells.prod(axis=1)
    ends = np.cumsum(counts)
    table = np.ascontiguousarray(frames.transpose(1, 2, 0))
    for first in range(0, int(counts.sum()), BATCH):
        index = np.arange(first, min(first + BATCH, ends[-1]))
        patch = np.searchsorted(ends, index, side="right")
        rows, columns = cells[:, 0][patch], cells[:, 1][patch]
        row, column = np.divmod(ends[patch] - 1 - index, columns)
        u, v = (row + rng.random(len(index))) / rows, (column + rng.random(len(index))) / columns
        centre, *axes = table.take(patch, axis=2)
        offset = sum(weight * axis for weight, axis in zip(chart(u, v), axes, strict=False))
        if depths.any():
            sunk = rng.exponential(depths[patch]) / np.linalg.norm(offset, axis=0)
            offset = offset * (1.0 - np.minimum(sunk, 1.0))
        yield centre + offset


def _patches(solids: Solids) -> Iterator[tuple[Chart, Array, Array, Array]]:
    """Each family of patches: its chart, (P, 4, 3) frames, (P,) depths and (P, 2) sizes."""
    boxes, posts, balls = (solids.select(solids.shapes == s) for s in (BOX, CYLINDER, BALL))
    for order in ([0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]):
        faces = _ends(boxes.frames[:, order])
        yield _square, faces, np.zeros(len(faces)), 2 * _lengths(faces)[:, :2]
    caps = _ends(posts.frames)
    yield _disc, caps, np.zeros(len(caps)), _lengths(caps)[:, :2] * [np.pi, 1]
    yield _tube, posts.frames, posts.depths, _lengths(posts.frames)[:, ::2] * [2 * np.pi, 2]
    yield _sphere, balls.frames, balls.depths, _lengths(balls.frames)[:, ::2] * [2 * np.pi, 2]


def _ends(frames: Array) -> Array:
    """The faces at both ends of the third axis, without the level ones that nobody sees."""
    faces = np.concatenate([frames, frames * np.array([1, 1, 1, -1])[:, None]])
    faces[:, 0] += faces[:, 3]
    level = ~faces[:, 1:3, 2].any(axis=1)
    height, upward = faces[:, 0, 2], faces[:, 3, 2] > 0
    return faces[~(level & np.where(upward, height > EYE_HEIGHT, height <= 0))]


def _lengths(frames: Array) -> Array:
    return np.linalg.norm(frames[:, 1:], axis=2)


def _square(u: Array, v: Array) -> tuple[Array, ...]:
    return 2 * u - 1, 2 * v - 1


def _ring(u: Array, radius: Array | float) -> tuple[Array, Array]:
    return radius * np.cos(2 * np.pi * u), radius * np.sin(2 * np.pi * u)


def _disc(u: Array, v: Array) -> tuple[Array, ...]:
    return _ring(u, np.sqrt(v))


def _tube(u: Array, v: Array) -> tuple[Array, ...]:
    return *_ring(u, 1.0), 2 * v - 1


def _sphere(u: Array, v: Array) -> tuple[Array, ...]:
    return *_ring(u, 2 * np.sqrt(v * (1 - v))), 2 * v - 1
