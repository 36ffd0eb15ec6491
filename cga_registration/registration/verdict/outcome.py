"""A pose hypothesis, and the outcome of a search."""

from __future__ import annotations

from dataclasses import dataclass

from cga_registration.arrays import Array
from cga_registration.registration.verdict.degeneracy import (
    Degeneracy,
)
from cga_registration.registration.verdict.judging import Verdict
from cga_registration.registration.verdict.score import Score

DISTINCT = 1.5
"""Poses are rivals when they move the source's points apart by this many voxels."""


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A pose between the two pyramids' local frames, what proposed it, and its evidence."""

    pose: Array
    method: str
    score: Score


@dataclass(frozen=True)
class Outcome:
    """The selected pose, with its normal equations, degeneracy and verdict."""

    best: Hypothesis
    equations: Array
    """(P, 6, 7): the information and the gradient that each part of the source gives."""
    degeneracy: Degeneracy
    verdict: Verdict
    rivals: tuple[Array, ...] = ()
    """The local poses that are not ruled out, best first."""
