"""The ground on which a robot fits in a mesh, on any number of levels, found by casting rays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.mesh import GOLDEN, Mesh

UP = np.array([0.0, 0.0, 1.0])
STEEPEST = 0.3
"""Rise over run of the steepest ground that a robot climbs."""
BUMPER = 0.3
"""Metres above the ground at which, as at the sensor's height, the way must be free."""
HEADROOM = 0.25
"""Metres that must be free above the sensor."""
STOREY_BAND = 0.5
"""Metres above or below a storey's floor within which ground belongs to it."""
MOST_CELLS = 4_000_000
"""A guard against a mistyped cell, or a mesh in millimetres."""


@dataclass(frozen=True, eq=False)
class Floors:
    """A graph of free spots on a square grid. Each is at least a cell from any obstacle."""

    mesh: Mesh
    bounds: Array
    """(2, 3) corners of the space to search."""
    cell: float
    """Metres between spots."""
    height: float
    """Of the sensor, in metres."""
    starts: Array | None = None
    """(S, 3) points on the ground. Only what is joined to them counts: else the widest ground."""

    @property
    def spots(self) -> Array:
        """(N, 3) points on the ground."""
        return self._graph[0]

    @property
    def costs(self) -> Any:
        """(N, N) sparse costs of the steps between spots. They are higher near obstacles."""
        return self._graph[1]

    @cached_property
    def _graph(self) -> tuple[Array, Any]:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import connected_components, dijkstra

        spots, columns, stride = self._standing_room()
        ends = self._steps(spots, columns, stride)
        lengths = np.linalg.norm(spots[ends[0]] - spots[ends[1]], axis=1)
        graph = csr_matrix((lengths, tuple(ends)), (len(spots),) * 2)
        inner = np.bincount(ends.ravel(), minlength=len(spots)) == 8
        if not inner.any():
            raise ConfigError(
                f"the mesh has no level ground with room for a sensor {self.height:g} m high, on "
                f"cells of {self.cell:g} m; lengths must be in metres, with z up"
            )
        room = dijkstra(graph, False, np.flatnonzero(~inner), min_only=True)
        graph = csr_matrix(graph.multiply(1 + (4 * self.cell / np.maximum(room, self.cell)) ** 2))
        lowest = np.append(True, np.diff(columns) > 0)[inner]
        spots, graph = spots[inner], graph[inner][:, inner]
        labels = connected_components(graph, directed=False)[1]
        if self.starts is None:  # a roof is wide too, but has ground under it
            chosen = [np.bincount(labels, lowest).argmax()]
        else:
            chosen = [labels[_nearest(spots, start)] for start in self.starts]
        kept = np.isin(labels, chosen)
        graph = graph[kept][:, kept]
        return spots[kept], graph.maximum(graph.T)

    def _standing_room(self) -> tuple[Array, Array, int]:
        """Spots with headroom, by column and then upwards; their columns; and columns to a row."""
        low, high = self.bounds
        if np.prod((high - low)[:2] / self.cell) > MOST_CELLS:
            raise ConfigError(f"a cell of {self.cell:g} m is too small for this mesh; raise it")
        # The odd offsets keep rays out of the planes of walls.
        xs, ys = (
            np.arange(low[k] + GOLDEN ** (k + 1) * self.cell, high[k], self.cell) for k in (0, 1)
        )
        i, j = np.indices((len(xs), len(ys))).reshape(2, -1)
        stride, gap = len(ys) + 1, 1e-3
        rays = np.column_stack([xs[i], ys[j], np.full(len(i), high[2] + gap), i * stride + j])
        found = [rays[:0]]
        while len(rays):
            rays[:, 2] -= self.mesh.cast(rays[:, :3], -UP, np.inf)[0]
            found.append(rays[rays[:, 2] >= low[2] - gap])
            rays = found[-1] - [0, 0, gap, 0]
        rows, needed = np.concatenate(found), self.height + HEADROOM
        rows = rows[self.mesh.cast(rows[:, :3] + gap * UP, UP, needed)[0] >= needed]
        rows = rows[np.lexsort(rows[:, 2:].T)]
        return rows[:, :3], rows[:, 3], stride

    def _steps(self, spots: Array, columns: Array, stride: int) -> Any:
        """(2, E) indices of the neighbours between which a robot can drive."""
        span = np.ptp(self.bounds[:, 2]) + 2 * self.cell + 1
        keys, steps = columns * span + spots[:, 2], []
        for i, j in ((1, 0), (0, 1), (1, 1), (1, -1)):
            level = keys + (i * stride + j) * span
            rise = STEEPEST * self.cell * np.hypot(i, j)
            to = np.searchsorted(keys, level - rise)
            start = np.flatnonzero(np.append(keys, np.inf)[to] <= level + rise)
            origins = spots[start] + np.multiply.outer([BUMPER, self.height], UP)[:, None]
            free = self.mesh.cast(origins, spots[to[start]] - spots[start], 1.0)[0] >= 1.0
            steps.append(np.array([start, to[start]])[:, free.all(axis=0)])
        return np.concatenate(steps, axis=1)


def _nearest(spots: Array, start: Array) -> int:
    """The index of the nearest spot on the storey of `start`."""
    level = np.flatnonzero(np.abs(spots[:, 2] - start[2]) < STOREY_BAND)
    if not len(level):
        raise ConfigError(f"there is no free ground at the height of the start {start.tolist()}")
    return int(level[np.linalg.norm(spots[level] - start, axis=1).argmin()])
