"""What the views so far say of each hypothesis. Each cell of the odometry frame counts once,
however often it is seen, so evidence grows only with new ground."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.poses import moved
from cga_registration.registration.verdict.likelihood import BEYOND, CELL, by_cell
from cga_registration.registration.verdict.pair import Pair

CELLS = 640
"""That are remembered. One view fills no more, since it is weighed on fewer surfels."""
MEMORY = 3.0
"""Views over which a cell's rates are averaged, so that a crowd that has passed is forgotten."""


class History:
    """The share of each cell that is outliers of each kind, under each hypothesis."""

    def __init__(self) -> None:
        self._columns: dict[int, int] = {}
        """Of each cell's key. The least recently seen comes first."""
        self._edge = 0.0
        self._weights, self._averaged = np.zeros((2, CELLS))
        """The most that one view has shown of each cell, and the sum over the views."""
        self._rates: dict[Hashable, Array] = {}

    def __contains__(self, hypothesis: Hashable) -> bool:
        return hypothesis in self._rates

    def add(self, pair: Pair, pose: Array, outliers: Mapping[Hashable, Array]) -> None:
        """Take in a view at an odometry pose, with the (5, N) outliers of its medium sample under
        each hypothesis. Any other hypothesis is forgotten."""
        self._edge, sample = self._edge or CELL * pair.voxel, pair.medium
        points = moved(pose, sample.surfels[:, :3] + pair.source.origin) / self._edge
        keys, weights, counts = by_cell(points, sample.weights, np.array(list(outliers.values())))
        rates, columns = self._stacked(list(outliers)), self._claim(keys)
        # Hypotheses compare only on the same views, so a new one makes a cell start again.
        unequal = np.isnan(rates[:, 0, columns]).any(axis=0)
        fresh = columns[
            (unequal & (2 * weights > self._weights[columns])) | (self._weights[columns] == 0)
        ]
        rates[..., fresh] = self._weights[fresh] = self._averaged[fresh] = 0.0
        self._weights[columns] = np.maximum(self._weights[columns], weights)
        past = np.minimum(self._averaged[columns], (MEMORY - 1) * self._weights[columns])
        self._averaged[columns] = past + weights
        rates[..., columns] = (rates[..., columns] * past + counts) / (past + weights)
        self._rates = dict(zip(outliers, rates, strict=True))

    def counts(self, hypotheses: Sequence[Hashable]) -> tuple[Array, Array]:
        """The weights of the cells, and of their outliers, as `Likelihood` takes them."""
        weights = self._weights[: len(self._columns)]
        return weights, self._stacked(hypotheses)[..., : len(weights)] * weights

    def _stacked(self, hypotheses: Sequence[Hashable]) -> Array:
        unseen = np.full((BEYOND + 1, CELLS), np.nan)
        return np.array([self._rates.get(each, unseen) for each in hypotheses])

    def _claim(self, keys: list[int]) -> NDArray[np.intp]:
        """The columns of some cells. A new cell takes that of the least recently seen."""
        known = {key: self._columns.pop(key) for key in keys if key in self._columns}
        for key in (key for key in keys if key not in known):
            column = len(self._columns) + len(known)
            if column >= CELLS:
                column = self._columns.pop(next(iter(self._columns)))
            known[key], self._weights[column] = column, 0.0
        self._columns.update(known)
        return np.array([known[key] for key in keys])
