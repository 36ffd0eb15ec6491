"""Finds the constant by which an input's stamps are off, from the motion that it shares with the
scans.

How far a body moves and turns in half a second is the same in every frame. So those two are
compared at each trial offset, and the positions too where both are in one frame.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cga_registration.arrays import Array

WIDEST = 40.0
"""Seconds that are searched to each side. TAI is 37 s ahead of UTC."""
COARSE, FINE, FINEST = 0.05, 0.005, 0.0005
"""Seconds between trial offsets."""
LEAST = 0.002
"""Seconds. A smaller offset is not reported."""
STRETCH = 120.0
"""Seconds of a drive that are used: those with the most turning."""
MOST_POSES = 400
SPAN = 0.5
"""Seconds between the two poses of a step."""
LEAST_STEPS, COVERAGE = 6, 0.6
"""The input must cover so many steps, and this share of them."""
FLOORS = 2e-4, 2e-3, 0.05
"""Errors that mean nothing: radians of a turn, metres of a step, and metres of a position, which
a bias of the map may have."""
GAIN, TOTAL_GAIN = 0.5, 12.0
"""An offset must lower the log of the mean square errors by GAIN, and by TOTAL_GAIN over the number
of steps that do not overlap."""
EXCITATION = math.log(25)
"""The least log of the steps' variance over their mean square error. With less, the motion is too
steady to show an offset."""
KEPT = 0.9
"""The share of the errors that count. The rest may be wrong poses, or a reset."""


class Match(NamedTuple):
    """What the motion says about an input's clock."""

    offset: float
    """Seconds by which its stamps are later than the scans'. 0 unless that is clear."""
    by_position_only: bool = False
    """The speed was steady, so a point further along the vehicle would explain it as well."""


def most_excited(rows: Array) -> Array:
    """The stretch of (N, 8) rows of stamp, position and quaternion that is best for `match`."""
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    if len(rows) < 3:
        return rows
    changes = np.r_[0, 0, np.cumsum(abs(np.diff(_angles(rows[:-1, 4:], rows[1:, 4:]))))]
    ends = np.searchsorted(rows[:, 0], rows[:, 0] + STRETCH) - 1
    first = int((changes[ends] - changes).argmax())
    rows = rows[first : ends[first] + 1]
    return rows[:: len(rows) // MOST_POSES + 1]


def match(
    own: Array, other: Array, *, oriented: bool = True, within: float = 0.0, around: float = 0.0
) -> Match | None:
    """Compare the scans' rows with an input's. None if the input does not cover them.

    `within`: positions are compared too, if they come to agree within so many metres. `around` is
    one more offset to search about.
    """
    if len(own) <= LEAST_STEPS or len(other) < 2:
        return None
    costs = _Costs(own, other, oriented)
    trials = np.arange(-round(WIDEST / COARSE), round(WIDEST / COARSE) + 1) * COARSE
    trials = np.r_[trials, around + trials[abs(trials) < 3]] if abs(around) > WIDEST - 3 else trials
    table = np.concatenate([costs(some) for some in np.array_split(trials, 16)])
    if not np.isfinite(table[:, 0]).any():
        return None
    placed = within > 0 and table[:, 1].min() < 2 * math.log(within)
    weights = np.array([1.0, float(placed)])
    totals = table[:, :1].sum(axis=1) + (table[:, 1] if placed else 0)
    best = float(trials[totals.argmin()])
    for step in (FINE, FINEST):
        near = best + step * np.arange(-10, 11)
        best = float(near[np.nan_to_num(costs(near), posinf=1e9).dot(weights).argmin()])
    at_zero, at_best = np.nan_to_num(costs(np.array([0.0, best])), posinf=1e9)
    # An offset must not win by leaving the hard part of the drive uncovered.
    at_zero = np.minimum(at_zero, costs(np.zeros(1), only=costs.covered(best))[0])
    gains, needed = (at_zero - at_best) * weights, max(GAIN, TOTAL_GAIN / costs.independent)
    if not costs.is_excited(best):
        gains[0] = min(gains[0], 0.0)
    others = totals[(abs(trials - best) > 2) & np.isfinite(totals)]
    alone = len(others) == 0 or others.min() > at_best @ weights + needed / 2
    if at_zero[0] == 1e9:  # nothing to gain on, so it must stand out from the other offsets
        alone = alone and np.median(totals[np.isfinite(totals)]) > at_best @ weights + needed
    if abs(best) < LEAST or gains.sum() < needed or gains[0] < -needed / 2 or not alone:
        return Match(0.0) if at_zero[0] < 1e9 else None
    return Match(round(best, 3), bool(gains[0] < needed / 2))


class _Costs:
    def __init__(self, own: Array, other: Array, oriented: bool) -> None:
        other = other[np.unique(other[:, 0], return_index=True)[1]]
        self._own, self._other, self._oriented = own, other.copy(), oriented
        flips = np.einsum("ij,ij->i", other[1:, 4:], other[:-1, 4:]) < 0
        self._other[1:, 4:] *= np.cumprod(np.where(flips, -1, 1))[:, None]
        self._gap = max(1.0, 3 * float(np.median(np.diff(other[:, 0])))) if len(other) > 1 else 0.0
        period = float(np.median(np.diff(own[:, 0])))
        self._apart = apart = min(max(round(SPAN / period), 1), len(own) // 2)
        self._whole = own[apart:, 0] - own[:-apart, 0] < 3 * apart * period
        self._turns, self._lengths = self._steps(own)
        self.independent = max(np.count_nonzero(self._whole) / apart, 1)

    def __call__(self, offsets: Array, only: np.ndarray | None = None) -> Array:
        """(K, 2) logs of mean square errors: of the steps, and of the positions."""
        rows = self._at(self._own[:, 0] + offsets[:, None])
        if only is not None:
            rows[:, ~only] = np.nan
        errors, known = self._step_errors(rows)
        places = _log_error(np.linalg.norm(rows[..., 1:4] - self._own[:, 1:4], axis=-1), FLOORS[2])
        enough = known.sum(axis=1) >= max(LEAST_STEPS, COVERAGE * self._whole.sum())
        return np.where(enough[:, None], np.column_stack([sum(errors), places]), np.inf)

    def is_excited(self, offset: float) -> bool:
        """Whether the covered steps vary: at a steady speed, any offset fits by chance."""
        errors, known = self._step_errors(self._at(self._own[None, :, 0] + offset))
        with np.errstate(all="ignore"):
            spreads = [np.log(it[known[0]].var()) for it in (self._lengths, self._turns)]
        return any(it > error[0] + EXCITATION for it, error in zip(spreads, errors, strict=False))

    def _step_errors(self, rows: Array) -> tuple[list[Array], np.ndarray]:
        turns, lengths = self._steps(rows)
        lengths[:, ~self._whole] = np.nan
        known = np.isfinite(lengths)
        with np.errstate(all="ignore"):  # wheels have a scale of their own
            scale = np.nansum(lengths * self._lengths, axis=1) / np.nansum(lengths**2, axis=1)
        scale = np.clip(np.nan_to_num(scale, nan=1.0), 0.9, 1.1)[:, None]
        errors = [_log_error(scale * lengths - self._lengths, FLOORS[1])]
        if self._oriented:
            errors.append(_log_error(np.where(known, turns - self._turns, np.nan), FLOORS[0]))
        return errors, known

    def covered(self, offset: float) -> np.ndarray:
        """Which of the scans' poses the input has a pose for."""
        return np.isfinite(self._at(self._own[:, 0] + offset)[:, 0])

    def _at(self, stamps: Array) -> Array:
        rows, known = self._other, self._other[:, 0]
        after = np.clip(np.searchsorted(known, stamps), 1, len(known) - 1)
        span = known[after] - known[after - 1]
        with np.errstate(all="ignore"):
            share = (stamps - known[after - 1]) / span
        share[(share < -1e-3) | (share > 1 + 1e-3) | (span > self._gap)] = np.nan
        return rows[after - 1] + share[..., None] * (rows[after] - rows[after - 1])

    def _steps(self, rows: Array) -> tuple[Array, Array]:
        start, end = rows[..., : -self._apart, :], rows[..., self._apart :, :]
        lengths = np.linalg.norm(end[..., 1:4] - start[..., 1:4], axis=-1)
        return _angles(start[..., 4:], end[..., 4:]), lengths


def _angles(first: Array, second: Array) -> Array:
    """Between quaternions of any length."""
    dots = np.einsum("...i,...i->...", first, second) ** 2
    squares = (first**2).sum(axis=-1) * (second**2).sum(axis=-1)
    return 2 * np.arctan2(np.sqrt(abs(squares - dots)), np.sqrt(dots))


def _log_error(errors: Array, floor: float) -> Array:
    """For each row, with NaN for what is not known."""
    squares = np.sort(errors**2, axis=1)
    counts = np.maximum(np.ceil(KEPT * np.isfinite(squares).sum(axis=1)), 1).astype(int)
    sums = np.cumsum(squares, axis=1)[np.arange(len(squares)), counts - 1]
    return np.log(sums / counts + floor**2)
