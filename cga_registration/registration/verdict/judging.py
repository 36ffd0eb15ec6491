"""The acceptance test: a pose needs a high score, a clearly lower one for every rival, and no
degeneracy."""

from __future__ import annotations

from dataclasses import dataclass

from cga_registration.registration.result import Status
from cga_registration.registration.verdict.degeneracy import Degeneracy, slides_anywhere
from cga_registration.registration.verdict.score import Score

LEAST_SCORE = 25.0
"""The least score of an accepted pose, in units of `Score.sigma`."""
DECISIVE = 20.0
"""The score difference that rules out a rival, in units of `Score.sigma`."""
SAME_PLACE = 0.15
"""The difference must also be this share of the score. Two copies of one place are mapped with
different holes and seams, which can cost either of them that much."""
SAFE_SIGNIFICANCE = 1.8
"""A significance this large on a subsample will still be at least 1 on all surfels."""
OTHER_FACE = 0.5
"""The probability that a surfel just off a wall, or at a thick voxel, is the wall's other face."""
ROUGHER = 1.25
"""Noises that differ by less than this factor give about the same score."""
LEAST_MARGIN = 0.4
"""The `Result.margin` at a significance of 1."""
GOOD = 0.6
"""Once a pose has this share of the highest possible score, a search may skip work."""
MOSTLY = 0.5
"""With this share of inliers, a pose's outliers are blamed on the map or on changes."""


@dataclass(frozen=True)
class Verdict:
    """A status with its reason, and `Result.margin`."""

    status: Status
    reason: str
    margin: float


def significance(best: Score, rival: Score) -> float:
    """The score difference between two poses, in units of `decisive`. From 1, the rival is out.

    A map is worse in some places than in others, so a rival that fits well gets allowances. Both
    are scored with the rival's noise if that is higher. The difference is then reduced by
    OTHER_FACE times the rival's excess in `other_faces`, and by its excess in `unseen`.
    """
    plain = (best.total - rival.total) / decisive(best)
    if plain <= 0 or rival.share < MOSTLY:
        return plain
    if rival.own_noise > ROUGHER * best.noise:
        best, rival = best.under(rival.own_noise), rival.under(rival.own_noise)
    allowance = OTHER_FACE * max(rival.other_faces - best.other_faces, 0)
    allowance += max(rival.unseen - max(best.unseen, 0), 0)
    return min(plain, (best.total - rival.total - allowance) / decisive(best))


def decisive(best: Score) -> float:
    """The score difference that rules out a rival."""
    return max(DECISIVE * best.sigma, SAME_PLACE * best.total)


def strength(score: Score) -> float:
    """The score, as a multiple of the least that is accepted."""
    return score.total / (LEAST_SCORE * score.sigma)


def margin_of(least_significance: float) -> float:
    """`Result.margin`, from 0 to 1, for the significance of the closest rival."""
    return 1 - (1 - LEAST_MARGIN) ** max(least_significance, 0.0)


def judge(
    score: Score,
    degeneracy: Degeneracy,
    margin: float = 1.0,
    rival: str = "",
    *,
    hinted: bool = False,
) -> Verdict:
    """`rival` says where the best other pose lies; `hinted`, that an initial pose rules it out."""
    fit = f"{score.fitness:.0%} of the source lands on the target"
    free = len(degeneracy.twists) > 0
    if free and _fits_though_degenerate(score):
        reason = (
            f"Unconstrained: the source can {degeneracy.description} in the target frame and still "
            "fit. Move to where more structure is in view."
        )
        return Verdict("ambiguous", reason, margin)
    if strength(score) < 1 or score.weakest <= 0 or free:
        return Verdict("rejected", _shortfall(score, fit), margin)
    if margin >= LEAST_MARGIN:
        return Verdict("accepted", f"Verified: {fit}, and no other pose comes close.", margin)
    if hinted:
        reason = f"Verified: {fit}. The initial pose ruled out another that fits as well."
        return Verdict("accepted", reason, margin)
    return rivalled(margin, rival)


def _fits_though_degenerate(score: Score) -> bool:
    """Whether a degenerate pose fits, and so is ambiguous and not rejected.

    A bare floor has a low score, so a high share of inliers will do. Two scans of one floor may
    share few rings, so there it is enough that little conflicts.
    """
    fits = strength(score) >= 1 or score.share > MOSTLY
    if not fits and score.scan_to_scan > 0.5:
        fits = score.fitness > MOSTLY or score.total > GOOD * score.gains.clip(0).sum()
    return fits and (score.fitness > MOSTLY or slides_anywhere(score.sample.surfels))


def _shortfall(score: Score, fit: str) -> str:
    """The reason for a rejection: too little structure, too few inliers, or too many conflicts."""
    gained = float(score.gains.clip(0).sum())
    if score.share > MOSTLY and score.weakest > 0:
        return (
            f"Too small a view: {fit}, but it shows too little to be told from any other "
            "place. Give a wider view."
        )
    if score.total > MOSTLY * gained and score.fitness < MOSTLY:
        return f"Too little overlap: at best {fit}. Check that both clouds show the same place."
    return (
        f"Poor fit: at best {fit}, and too much of the rest conflicts with it. Check that both "
        "clouds show the same place, with more than a floor and a wall."
    )


def unproven(score: Score, margin: float) -> Verdict:
    """The verdict on the best pose in a map, if a mere look-alike could fit as well."""
    reason = (
        f"Weak match: {score.fitness:.0%} of the source lands on the target, but a place that "
        "the map lacks could fit as well. Give an initial pose or a wider view, or update the map."
    )
    return Verdict("ambiguous", reason, margin)


def rivalled(margin: float, rival: str) -> Verdict:
    """The verdict on a pose that fits no better than another."""
    reason = (
        f"Rival pose: another pose, {rival}, fits about as well. The scene is symmetric or "
        "repeats; give an initial pose, or a wider view."
    )
    return Verdict("ambiguous", reason, margin)
