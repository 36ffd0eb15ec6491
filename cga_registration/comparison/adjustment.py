"""Refines the stations' poses against the triangles, together with an offset for each element.

Each side of an element that a station sees is one observation: a plane. Most elements are where
they were drawn, so a robust prior keeps their offsets at zero, except for the few that are
off. These then steer no pose, however many returns they have, and neighbours that see the same
element must agree on its offset.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cga_registration.arrays import Array
from cga_registration.comparison.design import AXES, Design
from cga_registration.io.mesh import Indices
from cga_registration.poses import displaced

ROUNDS = ((0.3, 0.03, 0.06), (0.2, 0.02, 0.02), (0.2, 0.02, 0.008))
"""Metres: the reach of a face, the half width of a plane's inliers, and the first robust scale."""
SCALE = 0.004
"""Metres: how far a sound element is from its drawing. The robust scale ends here."""
STEPS = 8
"""Of reweighting in each round."""
LEAST_RETURNS = 12
SURE = 100
"""Returns from which a plane has its full weight."""
NOISE = 0.01
"""Metres, of a return."""
POSE_PRIOR = np.repeat([0.5**-2, 0.05**-2], 3)
"""Inverse variances that keep a pose in place along a degenerate direction."""
IN_PLACE = 0.015
"""Metres. A plane with a smaller offset votes for a pose."""
CLEAR_VOTES = 0.5
"""A shifted pose must gain this many votes to be taken, and lose as many to be ruled out."""
SAFE_VOTES = 2.5
"""No shift is tried along a direction in which this many planes are in place."""


@dataclass(frozen=True, eq=False)
class _Planes:
    """G planes that one station saw."""

    sides: Indices
    moments: Array
    """(G, 8, 8) means of v vᵀ, for v = (slopes by the pose and by the offset, the residual)."""
    counts: Array

    @property
    def offsets(self) -> Array:
        """(G,) along the axis of each side."""
        return -self.moments[:, 6, 7]

    def votes(self, design: Design, direction: Array) -> float:
        """How many planes are in place along a direction. Small and slanted ones count less."""
        cosines = design.axes.reshape(-1, 3)[self.sides] @ direction
        return float(
            np.minimum(self.counts / SURE, 1) * cosines**2 @ (abs(self.offsets) < IN_PLACE)
        )


def adjust(design: Design, scans: Sequence[Array], poses: Sequence[Array]) -> list[Array]:
    """The refined poses of (N, 3) samples. They must be right to about 15 cm and a degree."""
    poses = list(poses)
    for number, (reach, width, scale) in enumerate(ROUNDS if poses else ()):
        if number == 1:
            poses = [_best_shift(design, *it) for it in zip(scans, poses, strict=True)]
        planes = [_planes(design, *it, reach, width) for it in zip(scans, poses, strict=True)]
        changes = _solve(planes, np.geomspace(scale, max(scale / 4, SCALE), STEPS))
        poses = [displaced(pose, change) for pose, change in zip(poses, changes, strict=True)]
    return poses


def tied_shift(design: Design, points: Array, pose: Array) -> float:
    """The length of a shift that would put as many planes in place as a pose does, or 0."""
    tied = [it for gain, it in _shifts(design, points, pose) if gain > -CLEAR_VOTES]
    return max((float(np.linalg.norm(it[:3, 3] - pose[:3, 3])) for it in tied), default=0.0)


def _best_shift(design: Design, points: Array, pose: Array) -> Array:
    """Between two opposite walls of which one is off, reweighting may converge on either. Small
    planes, such as the reveals of a door, tell which."""
    return max([(CLEAR_VOTES, pose), *_shifts(design, points, pose)], key=lambda it: it[0])[1]


def _shifts(design: Design, points: Array, pose: Array) -> Iterator[tuple[float, Array]]:
    """The poses that would put a large displaced plane in place, with the votes that each gains."""
    reach, width, _ = ROUNDS[-1]
    planes = _planes(design, points, pose, reach, width)
    axes = design.axes.reshape(-1, 3)[planes.sides]
    for row in np.flatnonzero((abs(planes.offsets) > 2 * IN_PLACE) & (planes.counts >= SURE)):
        if (votes := planes.votes(design, axes[row])) < SAFE_VOTES:
            shifted = displaced(pose, np.r_[-planes.offsets[row] * axes[row], 0, 0, 0])
            there = _planes(design, points, shifted, reach, width)
            yield there.votes(design, axes[row]) - votes, shifted


def densest(groups: Indices, values: Array, width: float) -> Array:
    """For each value, the middle of its group's fullest window of twice `width`."""
    order = np.lexsort((values, groups))
    keys = groups[order] + values[order] / (4 * (abs(values).max(initial=0) + width))
    half = width / (4 * (abs(values).max(initial=0) + width))
    counts = np.searchsorted(keys, keys + half) - np.searchsorted(keys, keys - half)
    best = order[np.lexsort((counts, groups[order]))]
    last = best[np.r_[np.diff(groups[best]) > 0, True][: len(best)]]
    return values[last][np.searchsorted(groups[last], groups)]


def _planes(design: Design, points: Array, pose: Array, reach: float, width: float) -> _Planes:
    beams = design.cast(points, pose, reach)
    on, sides, offsets = design.offsets(beams)
    kept = abs(offsets - densest(sides, offsets, width)) < 1.5 * width
    rows, sides = np.flatnonzero(on)[kept], sides[kept]
    normals, arms = beams.normal[rows], points[rows] @ pose[:3, :3].T
    along = np.einsum("ij,ij->i", normals, design.axes.reshape(-1, 3)[sides])
    terms = np.column_stack([normals, np.cross(arms, normals), -along, beams.deviation[rows]])
    numbers, group, counts = np.unique(sides, return_inverse=True, return_counts=True)
    members = sparse.csr_matrix(
        (1 / counts[group], (group, np.arange(len(group)))), (len(numbers), len(group))
    )
    moments = (members @ (terms[:, :, None] * terms[:, None]).reshape(-1, 64)).reshape(-1, 8, 8)
    enough = counts >= LEAST_RETURNS
    return _Planes(numbers[enough], moments[enough], counts[enough].astype(float))


def _solve(stations: list[_Planes], scales: Array) -> Array:
    """(S, 6) changes of the poses, by iteratively reweighted least squares (Geman-McClure)."""
    size = 6 * len(stations)
    owner = np.repeat(np.arange(len(stations)), [len(it.sides) for it in stations])
    if not len(owner):
        return np.zeros((len(stations), 6))
    sides, side = np.unique(np.concatenate([it.sides for it in stations]), return_inverse=True)
    moments, counts = (
        np.concatenate([getattr(it, n) for it in stations]) for n in ("moments", "counts")
    )
    columns = np.column_stack([6 * owner[:, None] + np.arange(6), size + side])
    rows = np.repeat(columns, 7, axis=1).ravel(), np.tile(columns, 7).ravel()
    # The ends and the reveals of an element are small, and are drawn less exactly than its faces.
    trust = np.where(sides % AXES == 0, 1.0, 0.5) * np.minimum(np.bincount(side, counts) / SURE, 1)
    x, sound = np.zeros(size + len(sides)), np.ones(len(sides))
    x[size:] = -np.bincount(side, counts * moments[:, 6, 7]) / np.bincount(side, counts)
    for scale in scales:
        v = np.column_stack([x[columns], np.ones(len(owner))])
        squares = np.einsum("gi,gij,gj->g", v, moments, v)
        agreeing = _robust(np.maximum(squares - np.median(squares), 0), scale)
        # A plane may be of another thing than its element, as behind a missing wall. So it binds
        # two stations hardly more than the drawing binds one.
        variances = NOISE**2 / counts + (scale / 2) ** 2 / np.minimum(counts / SURE, 1)
        weighted = moments * (agreeing / variances)[:, None, None]
        prior = np.r_[np.tile(POSE_PRIOR, len(stations)), trust * sound / scale**2 + 1e-3]
        matrix = sparse.coo_matrix((weighted[:, :7, :7].ravel(), rows), (len(x),) * 2)
        gradient = np.bincount(columns.ravel(), weighted[:, :7, 7].ravel(), len(x))
        x = spsolve((matrix + sparse.diags(prior)).tocsc(), -gradient)
        sound = _robust(x[size:] ** 2, scale)
    return np.reshape(x[:size], (-1, 6))


def _robust(squares: Array, scale: float) -> Array:
    return 1 / (1 + squares / (2 * scale) ** 2) ** 2
