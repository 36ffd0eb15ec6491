"""Keeps an IMU's samples, and integrates them between any two times."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.errors import CloudError
from cga_registration.poses import rotations_of
from cga_registration.registration.inputs import numbers_of

REWIND = 1.0
"""Seconds. A clock that steps back by more has started again, as when a bag loops."""
LONGEST_GAP = 0.25
"""Seconds without a sample, beyond which the IMU says nothing about the motion."""
MOST_SAMPLES = 60_000
"""Kept while no scan comes: a minute of the fastest IMUs."""
LEAST_NOISE = np.array([3e-4, 3e-3])
"""Densities of a cheap MEMS unit, in rad/√s and m/s/√s. The samples may show more."""
UNSEEN_CHANGE = np.array([1.0, 4.0])
"""Densities at which the rate and the force may wander between samples: rad/s/√s and m/s²/√s."""
LARGEST = np.array([np.inf] + [100.0] * 3 + [2000.0] * 3)
"""No IMU measures this much, so such a sample is corrupt."""


@dataclass(frozen=True)
class Increments:
    """The motion from the first of K times to each, in the body's first frame, without gravity."""

    rotations: Array
    """(K, 3, 3)."""
    velocities: Array
    """(K, 3)."""
    positions: Array
    """(K, 3)."""


@dataclass(frozen=True)
class Samples:
    """(M, 7) rows of time, turn rate and specific force, in order of time."""

    rows: Array = field(default_factory=lambda: np.empty((0, 7)))

    def extended(self, samples: ArrayLike) -> Samples:
        """With more samples, in any order. Repeated and corrupt ones are left out."""
        new = numbers_of(samples, "the IMU's samples").astype(np.float64)
        if not new.size:
            return self
        if new.ndim != 2 or new.shape[1] != 7:
            raise CloudError(
                f"the IMU's samples must have shape (M, 7), not {new.shape}: the time, the turn "
                "rate and the specific force"
            )
        new, old = new[(np.abs(new) < LARGEST).all(axis=1)], self.rows
        if len(old) and len(new) and new[:, 0].max() < old[-1, 0] - REWIND:
            old = old[:0]
        rows = np.concatenate([old, new])
        if (rows[1:, 0] <= rows[:-1, 0]).any():
            rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        return Samples(rows[-MOST_SAMPLES:])

    def between(self, first: float, last: float) -> Samples:
        """Those that span a time, with a few more on each side."""
        begin, end = np.searchsorted(self.rows[:, 0], (first, last))
        return Samples(self.rows[max(begin - 3, 0) : end + 3])

    def cover(self, first: float, last: float) -> bool:
        """Whether no gap within this time is too long. The ends are held for half as long."""
        times = self.rows[:, 0]
        if not len(times) or max(times[0] - first, last - times[-1]) > LONGEST_GAP / 2:
            return False
        inside = times.clip(first, last)
        gaps = (times[1:] - times[:-1])[inside[1:] > inside[:-1]]
        return bool(gaps.max(initial=0.0) <= LONGEST_GAP)

    def noise(self, first: float, last: float) -> Array:
        """Squared noise densities of the rate and of the force over a time.

        Vibration, and motion that is too fast for the sampling, show in the second differences.
        The longest gap, or a held end, adds what may have happened unseen.
        """
        times, values = self.rows[:, 0], self.rows[:, 1:]
        steps = times[1:] - times[:-1]
        gap = max(steps.max(initial=0.0), 2 * (times[0] - first), 2 * (last - times[-1]))
        variances = np.square(LEAST_NOISE) + np.square(UNSEEN_CHANGE * gap) / 12 * gap / LONGEST_GAP
        if len(times) > 2:
            bends = np.square(values[2:] - 2 * values[1:-1] + values[:-2]).sum(axis=0)
            variances += bends.reshape(2, 3).sum(axis=1) * steps.sum() / (18 * len(steps) ** 2)
        return variances

    def at(self, times: Array) -> tuple[Array, Array]:
        """(K, 6) values at some times, and their integrals from the first sample's.

        The values run straight from sample to sample, and are held beyond the ends.
        """
        known, values = self.rows[:, 0], self.rows[:, 1:]
        areas = np.zeros_like(values)
        areas[1:] = ((values[1:] + values[:-1]) * (known[1:] - known[:-1])[:, None] / 2).cumsum(0)
        place = np.interp(times, known, np.arange(len(known)))
        before = place.astype(int)
        start, end = values[before], values[np.minimum(before + 1, len(known) - 1)]
        now = start + (place - before)[:, None] * (end - start)
        return now, areas[before] + (start + now) * ((times - known[before]) / 2)[:, None]


def preintegrate(increments: Array, step: float) -> Increments:
    """From (K - 1, 6) integrals of rate and force over equal steps, which may run backwards."""
    rotations = np.empty((len(increments) + 1, 3, 3))
    rotations[0], rotations[1:] = np.eye(3), rotations_of(increments[:, :3])
    stride = 1
    while stride < len(increments):  # a running product, in few calls
        rotations[stride:] = rotations[:-stride] @ rotations[stride:]
        stride *= 2
    velocities, positions = np.zeros((2, len(rotations), 3))
    pushes = (rotations[1:] + rotations[:-1]) @ increments[:, 3:, None] / 2
    velocities[1:] = pushes[..., 0].cumsum(axis=0)
    positions[1:] = (velocities[1:] + velocities[:-1]).cumsum(axis=0) * (step / 2)
    return Increments(rotations, velocities, positions)
