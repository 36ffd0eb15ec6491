"""The search for a pose on surfaces: known candidates first, then regions from coarse to fine."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.search.proposals import Proposal, proposals
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.verdict.contest import Contest, Outcome
from cga_registration.registration.verdict.judging import is_snug
from cga_registration.registration.verdict.pair import DISTINCT, Pair

HINT_LEVELS = 3
"""An initial pose is drawn in from this many levels up, so it may be about 16 voxels off."""
CONFIRMATIONS = 4
"""A pose that verifies but is not beyond doubt may be a look-alike of a pose not yet found. It
must stay the best through this many more proposals, or through all of them in a map."""


def search(
    pair: Pair, guesses: list[tuple[str, Array]], hint: Array | None, watch: Stopwatch
) -> Outcome:
    """Find the pose. `guesses` compete with the regions' poses; a `hint` also breaks ties."""
    contest = Contest(pair, None if hint is None else pair.to_local(hint))
    if contest.hint is not None:
        for levels in (0, HINT_LEVELS):
            contest.enter(contest.hint[None], ["hint"], levels)
    standing, survived = None, 0
    for proposal in proposals(pair, watch):
        _enter(contest, guesses, proposal)
        guesses = []
        outcome = contest.conclude()
        watch.lap("refine")
        best, status = outcome.best, outcome.verdict.status
        if status != "rejected" and is_snug(best.fit, pair.in_map and status == "accepted"):
            break
        if status == "accepted":
            same = standing is not None and pair.gap(standing, best.pose) < DISTINCT
            standing, survived = best.pose, survived + 1 if same else 0
            if proposal.elects(pair, best.pose) or (survived >= CONFIRMATIONS and not pair.in_map):
                break
    return outcome


def _enter(contest: Contest, guesses: list[tuple[str, Array]], proposal: Proposal) -> None:
    known = contest.pair.to_local(np.array([pose for _, pose in guesses]).reshape(-1, 4, 4))
    methods = [method for method, _ in guesses] + ["regional"] * len(proposal.poses)
    contest.enter(np.concatenate([known, proposal.poses]), methods, proposal.levels, proposal.most)
    if not contest.entries:
        contest.enter(contest.pair.to_local(np.eye(4))[None], ["none"])
