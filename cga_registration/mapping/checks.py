"""Measures a finished map, submap by submap: its walls, its vertical and its conflicts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.mapping.conflicts import CONFLICT, conflict
from cga_registration.mapping.findings import Finding, Findings
from cga_registration.mapping.front_end import LENGTH
from cga_registration.mapping.graph import Graph
from cga_registration.mapping.levelling import fitted_vertical
from cga_registration.mapping.loops import NEARBY, PREDECESSORS, STOREY_WEIGHT
from cga_registration.mapping.progress import Progress
from cga_registration.mapping.route import Route
from cga_registration.mapping.sources import Source
from cga_registration.mapping.submaps import Submaps, placed
from cga_registration.poses import Z, inverse

SURFELS, RETURNS = 3000, 3000
"""Of a submap and of a scan."""
KEY_SCANS = 2
"""Scans of a submap."""
UPRIGHT = 0.25
"""The greatest z of a wall's normal."""
FLAT = 0.3
"""Voxels. A thicker surfel is no wall."""
LEAST_ON_WALLS = 50
"""Returns or surfels that make a measurement."""
THICK, NOISY = 1.0, 0.15
"""Voxels and metres. Walls that are thicker than both are blurred, and not only noisy."""
BENT = 2.0
"""Degrees between the vertical of a place and that of the map."""


@dataclass(frozen=True, eq=False)
class Checks:
    """Arrays have one entry for each submap in the map, and NaN for what was not seen."""

    rows: np.ndarray
    """The row of the route at its origin."""
    thickness: Array
    """Metres: that of a band around the walls which holds 75% of the returns from them."""
    tilt: Array
    """Degrees between its vertical and the map's."""
    conflict: Array
    """The share of the planes that another pass, or the submap before, sees through."""
    faulty: Mask
    """Whether a finding concerns it."""
    loops: np.ndarray
    """(L, 2) rows of the route that a loop connects."""
    findings: list[Finding]
    warnings: list[str]

    @property
    def faults(self) -> list[str]:
        """The kinds of finding. A sound map has none."""
        return list(dict.fromkeys(finding.fault for finding in self.findings))

    @property
    def wall_thickness(self) -> float | None:
        """The median, in metres."""
        known = self.thickness[np.isfinite(self.thickness)]
        return float(np.median(known)) if len(known) else None


def check(
    submaps: Submaps, graph: Graph, route: Route, sources: Sequence[Source], progress: Progress
) -> Checks:
    """`graph` and `route` are in the map's frame."""
    rows = {node: run.start + submaps[node].middle for node, run in route.rows.items()}
    nodes, measures, ups = np.array(list(rows)), [], []
    recordings = route.recordings[list(rows.values())]
    for node in progress(rows, "Checking"):
        apart = (np.abs(nodes - node) > max(PREDECESSORS)) | (recordings != submaps[node].recording)
        passes = _nearest(submaps, graph, nodes[apart], node, 2 * NEARBY)
        passes += [node - 1] * (node - 1 in rows and submaps[node].link is not None)
        shares = [conflict(submaps, other, node, graph.relative(other, node)) for other in passes]
        others = [node - 1 if node - 1 in rows else node]
        others += _nearest(submaps, graph, nodes[apart], node, LENGTH)
        measures.append(
            (_thickness(submaps, graph, route, node, others), max(shares, default=np.nan))
        )
        ups.append(_vertical(submaps, graph, node))
    (thickness, conflicts), tilts = np.transpose(measures), _tilts(np.array(ups))

    found, voxels = Findings(submaps, route, sources), np.array([submaps[n].voxel for n in nodes])
    found.doubled(conflicts > CONFLICT)
    found.bent(_beyond(tilts, BENT), tilts)
    found.blurred(thickness > np.maximum(THICK * voxels, NOISY), thickness)
    found.unmeasured(np.array([route.weak[run].mean() > 0.5 for run in route.rows.values()]))
    found.incomplete()
    loops = [
        (rows[e.first], rows[e.second]) for e in graph.edges if e.kind == "loop" and e.first in rows
    ]
    return Checks(
        np.array(list(rows.values())),
        thickness,
        tilts,
        conflicts,
        found.faulty,
        np.array(loops, int).reshape(-1, 2),
        found.findings,
        [f"{source.name}: {text}" for source in sources for text in source.warnings],
    )


def _beyond(values: Array, limit: float) -> Mask:
    """A value that is not known counts as the lesser of the known ones before and after it."""
    known = np.flatnonzero(np.isfinite(values))
    marks, rows = np.r_[False, values[known] > limit, False], np.arange(len(values))
    return marks[np.searchsorted(known, rows, "right")] & marks[np.searchsorted(known, rows) + 1]


def _nearest(
    submaps: Submaps, graph: Graph, others: np.ndarray, node: int, reach: float
) -> list[int]:
    """The nearest of the others, if it is within so many extents."""
    offsets = (graph.poses[others] - graph.poses[node])[:, :3, 3] * (1, 1, STOREY_WEIGHT)
    distances = np.linalg.norm(offsets, axis=1)
    in_sight = len(others) and distances.min() < reach * submaps[node].extent
    return [int(others[distances.argmin()])] if in_sight else []


def _thickness(submaps: Submaps, graph: Graph, route: Route, node: int, others: list[int]) -> float:
    """How far the returns of some scans lie from the walls of other submaps."""
    submap, poses, found = submaps[node], route.poses[route.rows[node]], []
    for row, other in itertools.product(submap.key_scans(KEY_SCANS), others):
        points = kernels.sample_points(submaps.spool.get(submap.scans[row]), RETURNS)
        T = inverse(graph.poses[other]) @ poses[row]
        sample, surface = np.pad(placed(T, points), ((0, 0), (0, 1))), submaps.surface(other)
        matches = kernels.match(surface, sample, np.eye(4)[None], 0, 0, np.zeros(3), 1.0)[1]
        normals, (residuals, depths) = matches[3:6], matches[6:]
        upright = normals.any(axis=0) & (np.abs(graph.poses[other, 2, :3] @ normals) < UPRIGHT)
        heights = np.einsum("in,in->n", matches[:3], normals)
        same_side = heights * (heights - T[:3, 3] @ normals) > 0
        on_walls = np.abs(residuals[upright & same_side & (depths < FLAT)]) * surface.voxel
        if len(on_walls) >= LEAST_ON_WALLS:
            found.append(2 * float(np.percentile(on_walls, 75)))
    return max(found, default=math.nan)


def _vertical(submaps: Submaps, graph: Graph, node: int) -> Array:
    """By gravity, or else by walls of two headings. NaN if there is neither."""
    turn, up = graph.poses[node, :3, :3], submaps[node].up
    normals = submaps.planes(node, SURFELS)[:, 3:6] @ turn.T
    if up is not None:
        return fitted_vertical(normals, turn @ up, gravity=True)
    up = fitted_vertical(normals, Z, gravity=False)
    walls = normals[np.abs(normals @ up) < math.radians(BENT)]
    cornered = np.linalg.eigvalsh(walls.T @ walls)[1] > LEAST_ON_WALLS
    return up if cornered else np.full(3, np.nan)


def _tilts(ups: Array) -> Array:
    """From the median, since a map that is tilted as a whole is not bent."""
    known = np.isfinite(ups[:, 0])
    usual = np.median(ups[known], axis=0) if known.any() else Z
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(ups, usual), axis=1), ups @ usual))
