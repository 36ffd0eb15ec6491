"""The poses that one correlative search tries, and their conversion to local poses."""

from __future__ import annotations

import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import Z, inverse, levelling, turns_about
from cga_registration.registration.search import indexes
from cga_registration.registration.search.probes import Probes
from cga_registration.registration.verdict.pair import Pair

CELLS_PER_RADIUS = 24
"""The lattice's steps across the source's radius."""
FEWEST_CELLS, COSTLY = 11, 8e6
"""It may be this coarse when only look-alikes of a good pose are sought, and a finer one would
have more headings times cells of the target than this."""
STOREY_SHARE, FARTHEST_STOREY = 0.4, 150
"""A pose straight above or below another, within this many cells, needs this share of its count."""


class Lattice:
    """The upright poses of a source, for one guess at its vertical."""

    def __init__(self, pair: Pair, up: Array, vertical: Array, fits: bool, coarse: bool) -> None:
        """`fits` says that a good pose is known. `coarse` asks for the coarsest cells anyway."""
        self.up = up
        self._probes, self._levelling = Probes.of(pair, up), levelling(vertical)
        wanted = math.log2(self._probes.radius / CELLS_PER_RADIUS / pair.target.unit)
        self.level = indexes.affordable_level(pair.target, max(round(wanted), pair.level))
        while True:
            self._cell, fine = pair.target.voxel(self.level), max(self.level - 1, pair.level)
            self.headings = max(math.ceil(2 * math.pi * self._probes.radius / self._cell), 24)
            costly = self.headings * pair.target.size(self.level) > COSTLY and fits
            if not (coarse or costly) or self._probes.radius < 2 * FEWEST_CELLS * self._cell:
                break
            self.level += 1
        bricks = indexes.bricks(pair.target, self.level, fine, vertical)
        self.search = kernels.CorrelativeSearch(
            bricks, self._probes.surfels, self.headings, self._probes.on_level
        )

    def poses(self, peaks: Array) -> Array:
        """(K, 4, 4) local poses, from rows of a cell and a heading."""
        poses = turns_about(np.zeros(3), Z[None], peaks[:, 3] * (2 * math.pi / self.headings))
        poses[:, :3, 3] = (peaks[:, :3] + 0.5) * self._cell
        return self._levelling.T @ poses @ self._probes.frame

    def count_at(self, pose: Array) -> int:
        """The probes that meet the target at the upright pose nearest to a local one."""
        return self.search.count_at(*self._nearest(pose))

    def above_and_below(self, pose: Array) -> Array:
        """A local pose at each other height where the count has a peak of some size."""
        x, y, z, heading = self._nearest(pose)
        steps = np.arange(-FARTHEST_STOREY, FARTHEST_STOREY + 1)
        counts = np.array(
            [self.search.count_at(x, y, z + step, heading) for step in steps.tolist()]
        )
        peaks = (counts > np.roll(counts, 1)) & (counts >= np.roll(counts, -1))
        peaks &= (counts > STOREY_SHARE * counts.max()) & (np.abs(steps) > 2)
        poses = np.tile(pose, (int(peaks.sum()), 1, 1))
        poses[:, :3, 3] += np.outer(steps[peaks] * self._cell, self._levelling[2, :3])
        return poses

    def _nearest(self, pose: Array) -> tuple[int, int, int, int]:
        T = self._levelling @ pose @ inverse(self._probes.frame)
        heading = round(math.atan2(T[1, 0], T[0, 0]) / (2 * math.pi) * self.headings)
        x, y, z = np.floor(T[:3, 3] / self._cell).clip(-1e9, 1e9).astype(int).tolist()
        return x, y, z, heading % self.headings
