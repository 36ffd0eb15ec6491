"""The interface that every way to propose poses shares."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from cga_registration.arrays import Array
from cga_registration.registration.verdict.hypotheses import Hypotheses


@dataclass(frozen=True)
class Proposal:
    """A batch of rough poses. It may be empty, when a proposer only reports its progress."""

    poses: Array
    """(K, 4, 4), between the pair's local frames."""
    method: str
    levels: int = 1
    """How many levels above the pair's coarse ICP must start."""
    most: int = 8
    """How many of them go on to medium ICP."""
    work: float = 0.0
    """What it took to make them, in look-ups of one surfel."""


Proposer = Callable[[Hypotheses], Iterator[Proposal]]
"""Computes each batch only when asked, and sees what became of those before."""
