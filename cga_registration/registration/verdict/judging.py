"""Whether to trust a pose: it must lead "none of these" and every rival, and be held in place."""

from __future__ import annotations

from dataclasses import dataclass

from cga_registration.registration.result import Status
from cga_registration.registration.verdict.evidence import Evidence
from cga_registration.registration.verdict.freedom import Freedom, slides_anywhere

LEAST_EVIDENCE = 25.0
"""Doubts by which a pose must lead the chance that the source shows some other place."""
DECISIVE = 20.0
"""Doubts by which it must lead a rival. Leads are stated in units of this."""
SAME_PLACE = 0.15
"""However clean the fit, it must lead by this share of its evidence. Two copies of one place are
mapped with different holes and seams, which can cost either of them that much."""
SAFE_LEAD = 1.8
"""A lead this large on a sample will still be decisive on every patch."""
OTHER_FACE = 0.5
"""The chance that a patch just off a wall, or at a thick voxel, is a wall's other face."""
ROUGHER = 1.25
"""Noises that differ by less than this factor weigh alike."""
LEAST_MARGIN = 0.4
"""The `Result.margin` that stands for a decisive lead."""
GOOD = 0.6
"""A pose with this share of the possible evidence lets a search cut corners."""
MOSTLY = 0.5
"""A pose that lands this share of the source owes its faults to the place."""


@dataclass(frozen=True)
class Verdict:
    """A status with its reason, and the lead over the best rival from 0 to 1."""

    status: Status
    reason: str
    margin: float


def lead(best: Evidence, rival: Evidence) -> float:
    """How clearly `best` beats `rival`. A lead of 1 rules the rival out.

    A map is worse in some places. A thin wall that was seen from both sides is rough, one that
    was seen from the other side is off, and a corner that was never seen is missing. So a rival
    that fits well is allowed these faults.
    """
    plain = (best.total - rival.total) / decisive(best)
    if plain <= 0 or rival.share < MOSTLY:
        return plain
    if rival.own_noise > ROUGHER * best.noise:
        best, rival = best.under(rival.own_noise), rival.under(rival.own_noise)
    forgiven = OTHER_FACE * max(rival.other_faces - best.other_faces, 0)
    forgiven += max(rival.unseen - max(best.unseen, 0), 0)
    return min(plain, (best.total - rival.total - forgiven) / decisive(best))


def decisive(best: Evidence) -> float:
    """The lead, in evidence, that rules a rival out."""
    return max(DECISIVE * best.doubt, SAME_PLACE * best.total)


def strength(evidence: Evidence) -> float:
    """How clearly a pose beats "none of these". It needs 1."""
    return evidence.total / (LEAST_EVIDENCE * evidence.doubt)


def margin_of(least_lead: float) -> float:
    """A lead on the scale from 0 to 1."""
    return 1 - (1 - LEAST_MARGIN) ** max(least_lead, 0.0)


def judge(
    evidence: Evidence,
    freedom: Freedom,
    margin: float = 1.0,
    rival: str = "",
    *,
    hinted: bool = False,
) -> Verdict:
    """`rival` says where the best other pose lies; `hinted`, that an initial pose rules it out."""
    landed = f"{evidence.fitness:.0%} of the source lands on the target"
    free = len(freedom.twists) > 0
    if free and _fits_but_is_free(evidence):
        reason = (
            f"Unconstrained: the source can {freedom.description} in the target frame and still "
            "fit. Move to where more structure is in view."
        )
        return Verdict("ambiguous", reason, margin)
    if strength(evidence) < 1 or evidence.weakest <= 0 or free:
        return Verdict("rejected", _shortfall(evidence, landed), margin)
    if margin >= LEAST_MARGIN:
        return Verdict("accepted", f"Verified: {landed}, and no other pose comes close.", margin)
    if hinted:
        reason = f"Verified: {landed}. The initial pose ruled out another that fits as well."
        return Verdict("accepted", reason, margin)
    return rivalled(margin, rival)


def _fits_but_is_free(evidence: Evidence) -> bool:
    """A free pose needs evidence like any other, or else to fit well: a bare floor is little
    evidence. Two views of one may share few rings, so there it is enough that little conflicts."""
    fits = strength(evidence) >= 1 or evidence.share > MOSTLY
    if not fits and evidence.likeness > 0.5:
        fits = evidence.fitness > MOSTLY or evidence.total > GOOD * evidence.gains.clip(0).sum()
    return fits and (evidence.fitness > MOSTLY or slides_anywhere(evidence.sample.patches))


def _shortfall(evidence: Evidence, landed: str) -> str:
    """Name what is missing: things to go by, things that land, or things that agree."""
    gained = float(evidence.gains.clip(0).sum())
    if evidence.share > MOSTLY and evidence.weakest > 0:
        return (
            f"Too small a view: {landed}, but it shows too little to be told from any other "
            "place. Give a wider view."
        )
    if evidence.total > MOSTLY * gained and evidence.fitness < MOSTLY:
        return f"Too little overlap: at best {landed}. Check that both clouds show the same place."
    return (
        f"Poor fit: at best {landed}, and too much of the rest conflicts with it. Check that both "
        "clouds show the same place, with more than a floor and a wall."
    )


def unproven(evidence: Evidence, margin: float) -> Verdict:
    """The verdict on the best pose in a map, if a mere look-alike could fit as well."""
    reason = (
        f"Weak match: {evidence.fitness:.0%} of the source lands on the target, but a place that "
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
