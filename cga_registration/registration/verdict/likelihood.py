"""The likelihood of a view given its pose in a map, and the odds that follow from it.

A surfel of the view is an inlier, or an outlier of some kinds. Outliers have common causes, such
as a moved cabinet or a shadow in the map. So each cell of space has its own rate of each kind,
from a heavy-tailed prior, and the cost of a count grows with its logarithm.

Two poses differ in cost by chance in each cell, by a lasting bias, and by a real difference of the
two places. Or else they are exact copies, and one has a fault in the map. A fault leaves things
out, so it explains no beam that passes through the map, and seldom a whole crowd of look-alikes.
docs/likelihood.md has the derivation, and `benchmarks.likelihood` fits the parameters.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from cga_registration.arrays import Array, Floats, Mask

OFF_SURFACE, UNMAPPED, IN_FREE_SPACE, SEEN_THROUGH, BEYOND = range(5)
"""The kinds of outlier. The last is outside the map's bounds, and costs nothing more."""
CELL = 16.0
"""Voxels. Outliers within a cell of this edge share their cause."""
CLUSTER = 4.0
"""The weight of outliers in a cell, beyond which more of them are no surprise."""
TRACE = 0.02
"""A share of a view that chance gives."""
OPEN_MAP = 0.05
"""The share of frontier in its outline, from which a map counts as open."""
ALIKE, LARGEST_CROWD = 1.5, 6
"""Rivals whose excess costs are within this factor form a crowd, of which so many count."""
BY_FLOOR, BY_CHANCE = 0.2, 0.05
"""The shares of a view that are explained where nothing but a floor fits, and at the least."""
RISK = 1e-3
"""The probability of all else, below which a pose is accepted."""
DECISIVE = -math.log(RISK)
"""The log-likelihood ratio at a significance of 1."""
MAPPED_PRIOR = 3.9
"""Log-odds by which robots are likelier to be on their map than they are in the fitted drives."""


@dataclass(frozen=True)
class Parameters:
    """What is fitted."""

    costs: tuple[float, ...]
    """Of a surfel that is unmapped, in free space, or seen through. One off a surface costs 1."""
    scatter: float
    """Times the sum of the cells' squared differences: the variance of what is chance."""
    noise: float
    """The variance that each unit of a view's size adds."""
    bias: float
    """The standard deviation of the lasting bias, as a share of the view's size."""
    fault: float
    """The mean cost of a local fault in the map of an exact copy."""
    crowd: float
    """How far each other rival of a crowd would need such a fault too."""
    copies: tuple[float, ...]
    """The log prior odds of an exact copy: side by side, and on another storey."""
    mapped: tuple[float, ...]
    """Weights of `Likelihood.features` in the log-odds that the best pose is the robot's."""

    @property
    def channels(self) -> Array:
        """(2, 5): what each kind of outlier adds to the cost, and to the contradictions."""
        return np.array([[1.0, *self.costs, 0.0], np.arange(BEYOND + 1) == SEEN_THROUGH])


FITTED = Parameters(
    costs=(0.289, 0.563, 0.47),
    scatter=0.397,
    noise=0.016,
    bias=0.011,
    fault=14.56,
    crowd=1.289,
    copies=(0.478, 0.54),
    mapped=(-4.207, -4.589, 5.291, -2.157, -4.827),
)


def log_ratio(significance: float) -> float:
    """The log-likelihood ratio at a significance, which is proportional to a z-score."""
    return DECISIVE * significance * abs(significance)


def significance_of(log_ratios: ArrayLike) -> Array:
    """The reverse of `log_ratio`."""
    return np.sign(log_ratios) * np.sqrt(np.abs(log_ratios) / DECISIVE)


def log_sum(logs: ArrayLike) -> float:
    """The log of the sum of the exponentials."""
    return float(np.logaddexp.reduce(logs, initial=-math.inf))


def pairwise(
    sums: Array,
    squares: Array,
    size: Array,
    stacked: ArrayLike,
    crowd: ArrayLike,
    fit: Parameters = FITTED,
) -> Array:
    """The log-likelihood ratio of a pose over K others, on cells of this (K,) `size`. Each cell
    gives the other's excess in cost, and in contradictions. (2, K) `sums` and `squares` add those
    up. `stacked` marks the poses on other storeys, and `crowd` is as `crowds` counts it."""
    chance = fit.scatter * squares + fit.noise * size
    z = sums[0] / np.sqrt(chance[0] + (fit.bias * size) ** 2)
    contradicted = np.maximum(sums[1] * np.sign(z), 0.0) ** 2 / chance[1]
    faults = np.abs(sums[0]) / np.hypot(fit.fault, fit.bias * size)
    copy = np.where(stacked, *fit.copies[::-1]) - faults * (1 + fit.crowd * np.asarray(crowd))
    copy -= contradicted / 2
    return np.logaddexp(copy, log_ndtr(z)) - np.logaddexp(copy, log_ndtr(-z))


def crowds(excess: Array, stacked: ArrayLike) -> Array:
    """For each rival, how many others have about as small an excess cost. Storeys do not count."""
    counted = (excess > 0) & ~np.asarray(stacked)
    others = ((excess < ALIKE * excess[:, None]) & counted).sum(axis=1) - 1.0
    return np.minimum(others, LARGEST_CROWD) * counted


class Likelihood:
    """Of K poses, from the (B,) weights of some cells and the (K, 5, B) weights of their outliers.
    Those are NaN where a pose has not been weighed."""

    def __init__(self, weights: Array, outliers: Array, fit: Parameters = FITTED) -> None:
        self._fit, self._seen = fit, ~np.isnan(outliers[:, 0])
        self._sizes = CLUSTER * np.log1p(weights / CLUSTER)
        self.counts: Array = CLUSTER * np.log1p(np.nan_to_num(outliers) / CLUSTER)
        self._costs = fit.channels @ self.counts
        self.sizes: Array = np.maximum(self._seen @ self._sizes, 1e-9)
        """(K,) of all that each pose has been weighed on."""
        self.misfits: Array = self._costs[:, 0].sum(axis=1) / self.sizes
        """(K,) costs, as a share of that."""

    @classmethod
    def of_view(cls, points: Floats, weights: Floats, outliers: Array, voxel: float) -> Likelihood:
        """From (N, 3) surfels, their weights, and (K, 5, N) outliers from 0 to 1."""
        return cls(*by_cell(points / (CELL * voxel), weights, outliers)[1:])

    def log_ratios(self, row: int, stacked: ArrayLike) -> Array:
        """(K,) of one pose over each. `stacked` marks those straight above or below it."""
        both = self._seen & self._seen[row]
        excess = (self._costs - self._costs[row]) * both[:, None]
        sums, squares = excess.sum(axis=2).T, np.square(excess).sum(axis=2).T
        size = np.maximum(both @ self._sizes, 1e-9)
        return pairwise(sums, squares, size, stacked, crowds(sums[0] / size, stacked), self._fit)

    def misfit_gaps(self, best: int, stacked: Mask) -> Array:
        """(K,) log ratios of what each pose explains, to the most that a rival of the best does.
        Those `stacked` on the best may be copies, and do not count. What is unmapped counts in full
        here, since a pose that lies off the map is no look-alike."""
        unmapped = self.counts[:, UNMAPPED].sum(axis=1) / self.sizes
        explained = np.maximum(1 - self.misfits - (1 - self._fit.costs[0]) * unmapped, BY_CHANCE)
        rivals = ~stacked & (np.arange(len(stacked)) != best)
        return np.log(explained / explained[rivals].max(initial=BY_FLOOR))

    def features(self, row: int, misfit_gap: float, frontier: float) -> Array:
        """What tells a right pose from the best look-alike of a place that the map lacks: few
        conflicts, a large `misfit_gap` to its rivals, a view that stays within the
        map, and a map with little `frontier`."""
        shares = self.counts[row].sum(axis=1) / self.sizes[row]
        conflicts = math.log(shares[IN_FREE_SPACE] + shares[SEEN_THROUGH] + TRACE)
        beyond, is_open = min(shares[BEYOND] / TRACE, 1.0), min(frontier / OPEN_MAP, 1.0)
        return np.array([1.0, conflicts, misfit_gap, beyond, is_open])

    def log_odds_mapped(self, row: int, misfit_gap: float, frontier: float) -> float:
        """That the best pose is no mere look-alike of a place that the map lacks."""
        return float(self.features(row, misfit_gap, frontier) @ self._fit.mapped) + MAPPED_PRIOR


def by_cell(points: ArrayLike, weights: Floats, outliers: Array) -> tuple[list[int], Array, Array]:
    """The keys of the unit cells that hold some points, and the sums of both over each."""
    keys = np.floor(np.asarray(points)).astype(np.int64) % (1 << 20) @ [1 << 40, 1 << 20, 1]
    order = np.argsort(keys, kind="stable")
    cells, starts = np.unique(keys[order], return_index=True)
    sums = np.add.reduceat((outliers * weights).take(order, axis=-1), starts, axis=-1)
    return cells.tolist(), np.add.reduceat(weights[order], starts), sums
