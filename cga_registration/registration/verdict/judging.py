"""Whether to trust a pose. Fit, free motions and rivals are judged separately."""

from __future__ import annotations

from dataclasses import dataclass

from cga_registration.registration.result import Status
from cga_registration.registration.verdict.fit import Fit
from cga_registration.registration.verdict.freedom import Freedom

LEAST_SUPPORT = 0.12
"""Below this overlap, some part of almost any scene fits by chance."""
LEAST_AGREEMENT = 0.7
"""Where rightly placed clouds meet, most of them coincide; unrelated ones mostly clash."""
LEAST_WEAKEST = 0.58
"""That must hold in every direction, or the pose has slid along the ground or a wall."""
IN_MAP = (0.35, 0.62)
"""The least support and weakest agreement of a search through a map, with its many look-alikes."""
SNUG = (0.7, 0.9)
"""Support and agreement that leave no room for another pose to be clearly better."""
SNUG_IN_MAP = 0.8
"""The weakest agreement that a map needs besides: a view of one corner fits many of its corners."""
SLIDING_SUPPORT = 0.75
"""A pose with a free motion and this much support is right in its other directions."""
LEAST_MARGIN = 0.4
"""A rival is beaten when it has this much less support, or the best this much fewer clashes."""
THIN_MARGIN = 0.55
"""The same for the least support in a map, where some pose of the thousands tried leads by luck."""
CHANCE_CLASHES = 0.05
"""Share of clashes that sampling alone causes. Differences below it decide nothing."""


@dataclass(frozen=True)
class Verdict:
    """A status with its reason, and the lead over the best rival."""

    status: Status
    reason: str
    margin: float


def fits(fit: Fit, in_map: bool) -> bool:
    """Whether the pose would do, were it held in every direction and unrivalled."""
    support, weakest = IN_MAP if in_map else (LEAST_SUPPORT, LEAST_WEAKEST)
    return fit.support >= support and fit.agreement >= LEAST_AGREEMENT and fit.weakest >= weakest


def might_fit(fit: Fit) -> bool:
    """Whether a pose weighed on a few patches could still fit on all of them."""
    return fit.agreement >= 0.6 * LEAST_AGREEMENT and fit.support >= 0.5 * LEAST_SUPPORT


def is_snug(fit: Fit, in_map: bool = False) -> bool:
    """Whether searching on for a better pose is useless."""
    weakest = SNUG_IN_MAP if in_map else 0.0
    return fit.support > SNUG[0] and fit.agreement > SNUG[1] and fit.weakest >= weakest


def lead(best: Fit, rival: Fit) -> float:
    """From 0 to 1: how clearly `best` beats `rival`.

    A little more overlap proves nothing, since the true overlap may be the smaller one.
    """
    in_support = 1 - rival.support / max(best.support, 1e-9)
    in_clashes = [
        (ours - theirs) / (1 - theirs + CHANCE_CLASHES)
        for ours, theirs in ((best.agreement, rival.agreement), (best.weakest, rival.weakest))
    ]
    return min(max(in_support, in_clashes[0], sum(in_clashes) / 2, 0.0), 1.0)


def judge(
    fit: Fit,
    freedom: Freedom,
    margin: float = 1.0,
    rival: str = "",
    *,
    hinted: bool = False,
    in_map: bool = False,
) -> Verdict:
    """`rival` says where the best other pose lies; `hinted`, that an initial pose rules it out."""
    landed = f"{fit.fitness:.0%} of the source lands on the target"
    if len(freedom.twists) and _could_slide(fit):
        reason = (
            f"Unconstrained: the source can {freedom.description} in the target frame and still "
            "fit. Move to where more structure is in view."
        )
        return Verdict("ambiguous", reason, margin)
    if fit.support < LEAST_SUPPORT:
        reason = (
            f"Too little overlap: at best {fit.support:.0%} of the source's structure lands on the "
            "target. Check that both clouds show the same place."
        )
        return Verdict("rejected", reason, margin)
    if not fits(fit, in_map and not hinted) or len(freedom.twists):
        reason = (
            f"Poor fit: at best {landed}, and too little of it agrees in every direction. Check "
            "that both clouds show the same place, with more than a floor and a wall."
        )
        return Verdict("rejected", reason, margin)
    if margin < LEAST_MARGIN and hinted:
        reason = f"Verified: {landed}. The initial pose ruled out another that fits as well."
        return Verdict("accepted", reason, margin)
    if margin < _least_margin(fit, in_map and not hinted):
        return rivalled(margin, rival)
    return Verdict("accepted", f"Verified: {landed}, and no other pose comes close.", margin)


def _could_slide(fit: Fit) -> bool:
    """Whether a free motion is the fault of the place. A wrong pose has them too, on the ground."""
    mostly_lands = fit.fitness > 0.5 and fit.agreement >= LEAST_WEAKEST and fit.support >= IN_MAP[0]
    return mostly_lands or fit.support >= SLIDING_SUPPORT


def _least_margin(fit: Fit, in_map: bool) -> float:
    missing = max(SNUG[0] - fit.support, 0.0) / (SNUG[0] - IN_MAP[0]) if in_map else 0.0
    return LEAST_MARGIN + missing * (THIN_MARGIN - LEAST_MARGIN)


def rivalled(margin: float, rival: str) -> Verdict:
    """The verdict on a pose that fits no better than another."""
    reason = (
        f"Rival pose: another pose, {rival}, fits about as well. The scene is symmetric or "
        "repeats; give an initial pose, or a wider view."
    )
    return Verdict("ambiguous", reason, margin)
