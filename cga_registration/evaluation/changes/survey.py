"""Many scans against a map: what is new, what has gone, and what was never mapped."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from cga_registration.arrays import Array
from cga_registration.evaluation.changes.cells import Keys, cell_keys, one_per_cell
from cga_registration.evaluation.changes.surfaces import SURFEL, Compared, MapSurfaces, View

LINK = 1.5
"""Metres. Changes in neighbouring cells of this size form one area."""
PLAN_CELL = 0.5
"""Metres: the squares by which an area is measured."""
LEAST_AREA = 3.0
"""Square metres. A smaller change is a person, a chair or noise."""
BESIDE_ROUTE = 4.0
"""Metres. Every map ends somewhere, so only what it lacks this near the sensor is an area."""
OUTVOTED = 3
"""A surface has gone if so many times more scans saw through it than saw it."""


@dataclass(frozen=True)
class Area:
    """A part of the map to make again."""

    kind: str
    """changed or unmapped."""
    centre: list[float]
    low: list[float]
    high: list[float]
    """The corners of its box."""
    area_m2: float
    """Seen from above."""

    def holds(self, place: list[float]) -> bool:
        """Whether a place is in its box, or next to it."""
        return bool((np.abs(place - np.clip(place, self.low, self.high)) < LINK).all())


@dataclass(frozen=True, eq=False)
class Changes:
    """Each is (N, 3), with about one point to every SURFEL."""

    confirmed: Array
    """Map points that scans met."""
    gone: Array
    """Map points that beams went through."""
    new: Array
    """Returns from where the map has free space. Things that moved on are left out."""
    unmapped: Array
    """Returns from where the map has nothing."""
    origins: Array
    """Of the scans."""

    def share_of(self, compared: Compared) -> float:
        """How many of one scan's conflicts are among these, which other scans had too."""
        conflicts = np.concatenate([compared.new, compared.gone])
        if not len(conflicts) or not len(self.new) + len(self.gone):
            return 0.0
        return float(np.mean(self._lasting.query(conflicts)[0] < SURFEL))

    @cached_property
    def _lasting(self) -> cKDTree:
        return cKDTree(np.concatenate([self.new, self.gone]))

    def areas(self, least: float = LEAST_AREA) -> list[Area]:
        """Those of at least so many square metres, the largest first."""
        unmapped = self.unmapped
        if len(unmapped):
            unmapped = unmapped[cKDTree(self.origins).query(unmapped)[0] < BESIDE_ROUTE]
        changed = np.concatenate([self.new, self.gone])
        found: list[Area] = []
        both = [*_areas("changed", changed, least), *_areas("unmapped", unmapped, least)]
        for area in sorted(both, key=lambda area: -area.area_m2):
            # The floor under a thing that has gone is unmapped, and a hole's rim looks new.
            if not any(larger.kind != area.kind and larger.holds(area.centre) for larger in found):
                found.append(area)
        return found


def find_changes(
    surfaces: MapSurfaces, views: Callable[[], Iterable[View]], least: int = 2
) -> Changes:
    """A change must show in at least `least` scans. `views()` is read twice, one at a time."""
    met, passed = np.zeros((2, len(surfaces.surfels)), np.int32)
    novel, unmapped, origins = _Cells(), _Cells(), [np.empty((0, 3))]
    for view in views():
        compared = surfaces.compare(view)
        met[compared.met] += 1
        passed[compared.passed] += 1
        novel.add(compared.new)
        unmapped.add(compared.unmapped)
        origins.append(view.origin[None])
    new, counts = novel.seen(least)
    for view in views() if len(new) else ():
        counts -= view.passes(new, None, 2 * surfaces.tolerance)
    gone = (passed >= least) & (passed > OUTVOTED * met)
    return Changes(
        surfaces.surfels[(met > 0) & ~gone],
        surfaces.surfels[gone],
        new[counts >= least],
        unmapped.seen(least)[0],
        np.concatenate(origins),
    )


class _Cells:
    """How many scans had a return in each cell. It grows with the area, and not with the scans."""

    def __init__(self) -> None:
        self._points, self._counts = [np.empty((0, 3))], [np.empty(0, np.int64)]
        self._waiting = 0

    def add(self, points: Array) -> None:
        points = points[one_per_cell(points, SURFEL)]
        self._points.append(points)
        self._counts.append(np.ones(len(points), np.int64))
        self._waiting += len(points)
        if self._waiting > max(len(self._points[0]), 50_000):
            self._merge()

    def seen(self, least: int) -> tuple[Array, Keys]:
        """A point of each cell with at least so many scans, and their number."""
        self._merge()
        often = self._counts[0] >= least
        return self._points[0][often], self._counts[0][often]

    def _merge(self) -> None:
        points = np.concatenate(self._points)
        _, first, cell = np.unique(cell_keys(points, SURFEL), True, True)
        counts = np.bincount(cell, np.concatenate(self._counts), len(first)).astype(np.int64)
        self._points, self._counts, self._waiting = [points[first]], [counts], 0


def _areas(kind: str, points: Array, least: float) -> Iterable[Area]:
    if not len(points):
        return
    _, first, cell, counts = np.unique(cell_keys(points, LINK), True, True, True)
    pairs = cKDTree(np.floor(points[first] / LINK)).query_pairs(1.8, output_type="ndarray")
    pairs = pairs[(counts[pairs] > 2).all(axis=1)]  # stray points would chain up across a site
    graph = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(first),) * 2)
    group = connected_components(graph, directed=False)[1][cell]
    order = np.argsort(group, kind="stable")
    for members in np.split(points[order], np.flatnonzero(np.diff(group[order])) + 1):
        size = len(one_per_cell(members * (1, 1, 0), PLAN_CELL)) * PLAN_CELL**2
        if size >= least:
            places = np.round([members.mean(axis=0), members.min(axis=0), members.max(axis=0)], 2)
            centre, low, high = places.tolist()
            yield Area(kind, centre, low, high, size)
