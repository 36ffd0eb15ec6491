"""The search for a pose on surfaces: known candidates first, then regions from coarse to fine."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.contest import Contest, Outcome
from cga_registration.registration.ground import main_normals
from cga_registration.registration.pair import Pair
from cga_registration.registration.regions import RegionIndex, Regions
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.verdict import is_snug

ROUNDS = ((0, 1, False), (0, 3, True), (-1, 1, False), (1, 3, True), (-1, 3, True), (0, 3, False))
"""Each round's keypoint rung, relative to the source's scale, its matching effort, and whether it
leaves the ground out."""
GROUND_GUESSES = 3
"""The source's ground is one of this many commonest directions: it may show more of the walls."""
KEPT_PER_EFFORT = 5
"""Proposed poses of a round that get a closer look."""
LANDSLIDE, OUTVOTED = 100, 0.2
"""If a pose has this many votes, those with under this share of them wait until it has failed. A
rival would share the votes of the regions that it has in common with it."""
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
    watch.lap("refine")
    for poses, rungs, most in _proposals(pair, watch):
        methods = [method for method, _ in guesses] + ["regional"] * len(poses)
        known = pair.to_local(np.array([pose for _, pose in guesses]).reshape(-1, 4, 4))
        contest.enter(np.concatenate([known, poses]), methods, rungs, most)
        guesses = []
        if not contest.entries:
            contest.enter(pair.to_local(np.eye(4))[None], ["none"])
        outcome = contest.conclude()
        watch.lap("refine")
        status = outcome.verdict.status
        if status == "accepted" or (status == "ambiguous" and is_snug(outcome.best.fit)):
            break
    return outcome


def _proposals(pair: Pair, watch: Stopwatch) -> Iterator[tuple[Array, int, int]]:
    """Batches of poses, each with how many rungs off they may be and how many deserve a look."""
    for rung, effort, index, regions in _rounds(pair):
        watch.lap("describe")
        poses, votes = index.poses(regions, effort, pair.threads)
        watch.lap("match")
        rungs, most = max(rung - pair.rung - 1, 1), KEPT_PER_EFFORT * effort
        leading = len(poses)
        if leading and votes[0] >= LANDSLIDE:
            leading = max(np.count_nonzero(votes >= OUTVOTED * votes[0]), 3)
        yield poses[:leading], rungs, most
        if leading < len(poses):
            yield poses[leading:], rungs, most


def _rounds(pair: Pair) -> Iterator[tuple[int, int, RegionIndex, Regions]]:
    """Each round's keypoint rung, its matching effort, and the regions to match."""
    first = max(round(pair.natural_rung) + 2, pair.rung + 1)
    for step, effort, groundless in ROUNDS:
        rung = first + step
        if not groundless:
            yield rung, effort, pair.target.index(rung), pair.source.regions(rung)
            continue
        fine = max(rung - 2, pair.rung)
        index = pair.target.groundless_index(rung, fine)
        for up in main_normals(pair.source.surface(fine), GROUND_GUESSES):
            yield rung, effort, index, pair.source.groundless_regions(rung, fine, up)
