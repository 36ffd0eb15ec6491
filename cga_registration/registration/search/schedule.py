"""Asks the proposers in turn, cheapest first, until the verdict would not change."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from cga_registration.registration.search.faces import OtherFaces
from cga_registration.registration.search.guesses import HalfTurns
from cga_registration.registration.search.proposal import Proposal, Proposer
from cga_registration.registration.search.regional import Regional
from cga_registration.registration.search.upright import Upright
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.hypotheses import Hypotheses

ROUNDS = (
    Regional(0, 1, groundless=False),
    Regional(0, 3, groundless=True),
    Regional(-1, 1, groundless=False),
    Regional(1, 3, groundless=True),
    Regional(-1, 3, groundless=True),
    Regional(0, 3, groundless=False),
)
MAP_ROUNDS = (
    Regional(0, 2, groundless=True),
    Regional(0, 1, groundless=False),
    Regional(-1, 2, groundless=False),
)
"""For a scan in a map, where the ground differs most, and the correlative search finds most."""


def search(found: Hypotheses, known: Proposer, watch: Stopwatch) -> Iterator[None]:
    """Enter poses until there is at least one, and its rivals have been looked for.

    Pauses after each step, so that a caller can spread the search over time.
    """
    for proposer in _proposers(found, known):
        for proposal in proposer(found):
            watch.lap("match")
            found.pair.work += proposal.work
            yield
            _enter(found, proposal)
            watch.lap("refine")
            yield
    if not found.ranked:
        found.add(found.pair.to_local(np.eye(4))[None], ["none"])


def quick_search(found: Hypotheses, rounds: int = 1) -> Iterator[None]:
    """Only the first rounds of regions. It may enter no pose, and looks for no rivals."""
    return search_by(found, (MAP_ROUNDS if found.pair.in_map else ROUNDS)[:rounds])


def search_by(found: Hypotheses, proposers: Iterable[Proposer]) -> Iterator[None]:
    """Enter all that they propose. Pauses after each step."""
    for proposer in proposers:
        for proposal in proposer(found):
            found.pair.work += proposal.work
            _enter(found, proposal)
            yield


def _enter(found: Hypotheses, proposal: Proposal) -> None:
    methods = [proposal.method] * len(proposal.poses)
    found.enter(proposal.poses, methods, proposal.levels, proposal.most)


def _proposers(found: Hypotheses, known: Proposer) -> Iterator[Proposer]:
    yield known
    half_turns, upright, faces = HalfTurns(), Upright(), OtherFaces()
    for regional in MAP_ROUNDS if found.pair.in_map else ROUNDS:
        yield from (regional, upright, half_turns, upright, faces)
        if _is_conclusive(found):
            return


def _is_conclusive(found: Hypotheses) -> bool:
    """Whether more regions are unlikely to find a better pose."""
    if found.up is not None and found.pair.in_map:  # the correlative search has tried every pose
        return True
    if not found.ranked or judging.strength(found.ranked[0].score) < 1:
        return False
    return found.ranked[0].score.share > judging.MOSTLY or (
        found.conclude().verdict.status == "accepted"
    )
