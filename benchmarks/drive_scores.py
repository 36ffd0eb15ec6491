"""How a tracker's updates along drives are counted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from types import SimpleNamespace

import numpy as np
from scipy.stats import chi2

from benchmarks.places import TOLERANCE, milliseconds
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error

FOUND_WITHIN = 15.0
"""Metres of travel within which a robot that wakes should have a right pose."""
HEADER = [
    f"Found in {FOUND_WITHIN:g} m",
    "Posed after that",
    "Posed in all",
    "Wrong, accepted",
    "In 95% ellipsoid",
    "Beyond the bound",
    "Mean bound, cm",
    "Tracking: median ms",
    "p99",
    "Lost: median ms",
    "p99",
]


@dataclass(frozen=True)
class Update:
    """The score of one scan."""

    accepted: bool
    right: bool
    covered: bool
    """Whether the 95% ellipsoid of the position holds the truth."""
    seconds: float
    position: Array
    """The true one."""
    error: float
    bound: float

    @classmethod
    def of(
        cls, outcome: SimpleNamespace, truth: Array, metres: float = TOLERANCE[1], drift: float = 0
    ) -> Update:
        """Right is within `metres`, or within `drift` metres and the pose's own 99.9% ellipsoid."""
        degrees, distance = pose_error(outcome.pose, truth)
        error, spread = (outcome.pose - truth)[:3, 3], outcome.covariance[:3, :3]
        level = chi2.cdf(error @ np.linalg.solve(spread, error), 3) if outcome.accepted else 1.0
        near = distance < metres or (distance < drift and level < 0.999)
        right = bool(near and degrees < TOLERANCE[0])
        covered, position, bound = bool(level < 0.95), truth[:3, 3], outcome.error_bound
        return cls(outcome.accepted, right, covered, outcome.seconds, position, distance, bound)

    @property
    def posed(self) -> bool:
        return self.accepted and self.right


def summary(drives: Sequence[Sequence[Update]]) -> list[object]:
    """The cells of HEADER. An update is tracking if it and the one before it are accepted."""
    found, after, tracking, lost = 0, [], [], []
    for drive in drives:
        steps = (np.linalg.norm(b.position - a.position) for a, b in pairwise(drive))
        travel = list(accumulate(steps, initial=0.0))
        first = next((k for k, update in enumerate(drive) if update.posed), len(drive))
        found += first < len(drive) and travel[first] <= FOUND_WITHIN
        after += drive[first + 1 :]
        for k, update in enumerate(drive):
            followed = k and update.accepted and drive[k - 1].accepted
            (tracking if followed else lost).append(update.seconds)
    accepted = [update for drive in drives for update in drive if update.accepted]
    return [
        f"{found} of {len(drives)}",
        _share(update.posed for update in after),
        _share(update.posed for drive in drives for update in drive),
        sum(not update.right for update in accepted),
        _share(update.covered for update in accepted),
        sum(update.error > update.bound for update in accepted),
        f"{100 * np.mean([update.bound for update in accepted]):.0f}" if accepted else "",
        *milliseconds(tracking, [50, 99]),
        *milliseconds(lost, [50, 99]),
    ]


def _share(flags: Iterable[bool]) -> str:
    values = list(flags)
    return f"{np.mean(values):.1%} of {len(values)}" if values else ""
