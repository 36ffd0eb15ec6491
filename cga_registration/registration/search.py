"""The search for a pose on surfaces: known candidates first, then regions from coarse to fine."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.contest import Contest, Outcome
from cga_registration.registration.pair import Pair
from cga_registration.registration.stopwatch import Stopwatch

ROUNDS = ((0, 1), (-1, 1), (0, 3), (-1, 3))
"""Each round's keypoint rung, relative to the source's scale, and its matching effort."""
KEPT_PER_EFFORT = 5
"""Proposed poses of a round that get a closer look."""
HINT_RUNGS = 3
"""An initial pose is drawn in from this many rungs up, so it may be about 16 voxels off."""


def search(
    pair: Pair, guesses: list[tuple[str, Array]], hint: Array | None, watch: Stopwatch
) -> Outcome:
    """Find the pose. `guesses` compete with the regions' poses; a `hint` also breaks ties."""
    contest = Contest(pair, None if hint is None else pair.to_local(hint))
    if contest.hint is not None:
        for rungs in (0, HINT_RUNGS):
            contest.enter(contest.hint[None], ["hint"], rungs)
    if guesses:
        methods, poses = zip(*guesses, strict=True)
        contest.enter(pair.to_local(np.array(poses)), list(methods))
    watch.lap("refine")
    first = max(round(pair.natural_rung) + 2, pair.rung + 1)
    for step, effort in ROUNDS:
        rung = first + step
        index, regions = pair.target.index(rung), pair.source.regions(rung)
        watch.lap("describe")
        poses = index.poses(regions, effort, pair.threads)
        watch.lap("match")
        rungs = max(rung - pair.rung - 1, 1)
        contest.enter(poses, ["regional"] * len(poses), rungs, KEPT_PER_EFFORT * effort)
        if not contest.entries:
            contest.enter(pair.to_local(np.eye(4))[None], ["none"])
        outcome = contest.conclude()
        watch.lap("refine")
        if outcome.verdict.status == "accepted":
            break
    return outcome
