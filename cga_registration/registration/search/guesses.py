"""Poses that need no search: those that a caller knows, and symmetries of the best so far."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import turns_about
from cga_registration.registration.search.proposal import Proposal
from cga_registration.registration.verdict.hypotheses import Hypotheses

HINT_LEVELS = 3
"""Coarse ICP starts this many levels up for an initial pose, which may be about 16 voxels off."""


@dataclass(frozen=True)
class Known:
    """Proposes the hint, then poses between the clouds as given, each with its method."""

    guesses: list[tuple[str, Array]]

    def __call__(self, found: Hypotheses) -> Iterator[Proposal]:
        if found.hint is not None:
            for levels in (0, HINT_LEVELS):
                yield Proposal(found.hint[None], "hint", levels)
        for method, pose in self.guesses:
            yield Proposal(found.pair.to_local(pose)[None], method)


class HalfTurns:
    """Proposes the commonest symmetries: half turns about the source's principal axes."""

    def __init__(self) -> None:
        self._turned = b""

    def __call__(self, found: Hypotheses) -> Iterator[Proposal]:
        if found.ranked and found.ranked[0].pose.tobytes() != self._turned:
            pose, pair = found.ranked[0].pose, found.pair
            self._turned = pose.tobytes()
            axes = np.linalg.eigh(pair.spread)[1].T
            yield Proposal(pose @ turns_about(pair.centre, axes, np.array([math.pi])), "regional")
