"""Finds the scale, has the rigid search judge the pose at it, and then judges the scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import ConfigError
from cga_registration.registration.result import Result
from cga_registration.registration.scale.fitting import Fit, holds_scale, scaled
from cga_registration.registration.scale.ladder import Ladder, differ
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict import judging
from cga_registration.registration.whole_cloud.same_surface import SAME_SPECTRUM, UNDISTURBED
from cga_registration.registration.whole_cloud.similar import whole_scale

Rigid = Callable[[Cloud, Config, Array | None], Result]
"""Registers a scaled source, with a pose that competes with those that it finds."""

PROMISING = 0.5
"""The strength from which a fit is worth polishing, and counts as a rival."""
LEAST_STRENGTH = 1.6
"""Of a fit with a free scale, where 1 does for a rigid one. Chance has dozens of sizes to try,
and reaches about 1 between unrelated places. Right fits mostly have over 2."""
WHOLLY = 0.9
"""A source that lands this share is ambiguous, and no misfit, however plain it is."""
ANY_SIZE = (
    "Unconstrained: the source fits at any size, as a corner or a cone does. Give more of the "
    "scene, or scale the source by a known length."
)


def with_scale(
    source: Cloud, target: Target, config: Config, up: Array | None, watch: Stopwatch, rigid: Rigid
) -> Result:
    """Register a source whose unit is unknown. Its `source_sigma` is in that unit."""

    def at(scale: float, guess: Array | None = None) -> Result:
        try:
            settings = replace(config, source_sigma=config.source_sigma * scale)
        except ConfigError:
            settings = replace(config, source_sigma=0.0)  # beyond any cloud's size
        return replace(rigid(scaled(source, scale), settings, guess), scale=scale)

    if not (source.radius and target.cloud.radius):
        return at(1.0)
    whole, gap = whole_scale(source, target.cloud, config)
    ladder = Ladder.of(source, target, replace(config, source_sigma=0.0), up)
    watch.lap("moments")
    if config.method in ("cga", "vga"):
        return _held(at(whole), ladder)
    fits: list[Fit] = []
    if gap < SAME_SPECTRUM:
        result = at(whole)
        exact = gap < UNDISTURBED or not ladder.pair(whole).shows_surfaces()
        if exact and result.status != "rejected":
            return _held(result, ladder)
        fits.append(Fit(whole, result.T_target_source))
    return _climbed(ladder, fits, at, watch)


def _climbed(
    ladder: Ladder, fits: list[Fit], at: Callable[[float, Array | None], Result], watch: Stopwatch
) -> Result:
    """The verdict at the best scale, after the first stage that gives one other than `rejected`."""
    ranked: list[tuple[float, Fit]] = []
    result = judged = None
    for found in ladder.stages():
        watch.lap("match")
        ranked = _merged(ladder, ranked, [*fits, *found])
        fits = []
        watch.lap("refine")
        if ranked and ranked[0][0] >= LEAST_STRENGTH and ranked[0][1] is not judged:
            judged = ranked[0][1]
            result = at(judged.scale, judged.pose)
            if result.status != "rejected":
                break
    if result is None:
        weak = at(ranked[0][1].scale, ranked[0][1].pose) if ranked else at(ladder.middle, None)
        weak = _held(weak, ladder)
        return weak if weak.status == "ambiguous" and weak.fitness > WHOLLY else _unfit(weak)
    if result.status == "rejected":
        return _unfit(result)
    # The rigid search may have found another pose, whose own scale has not been refined.
    fit = ladder.polished(Fit(result.scale, result.T_target_source))
    if abs(fit.scale / result.scale - 1) > 0.003:
        result = at(fit.scale, fit.pose)
    if ladder.strength(fit) < LEAST_STRENGTH:
        return _unfit(result)
    rivals = [other for strength, other in ranked if strength > PROMISING]
    return _unrivalled(_held(result, ladder), ladder, rivals)


def _merged(
    ladder: Ladder, ranked: list[tuple[float, Fit]], fits: list[Fit]
) -> list[tuple[float, Fit]]:
    """The best fit at each distinct scale with its strength, strongest first."""
    ranked = list(ranked)
    for strength, fit in sorted(((ladder.strength(it), it) for it in fits), key=lambda r: -r[0]):
        if any(not differ(fit, other) and known > 0.9 * strength for known, other in ranked):
            continue
        best = ladder.polished(fit) if strength > PROMISING else fit
        ranked.append((strength if best is fit else ladder.strength(best), best))
    return sorted(ranked, key=lambda row: -row[0])


def _held(result: Result, ladder: Ladder) -> Result:
    if not result.accepted:
        return result
    pair = ladder.pair(result.scale)
    if not pair.shows_surfaces() and result.method in ("cga", "vga"):
        return result  # judged as a density, which a change of size would spoil
    if holds_scale(pair, result.T_target_source):
        return result
    return _doubted(result, ANY_SIZE, 0.0)


def _unrivalled(result: Result, ladder: Ladder, others: list[Fit]) -> Result:
    if not result.accepted:
        return result
    best = Fit(result.scale, result.T_target_source)
    leads = [(ladder.lead(best, other), other.scale) for other in others if differ(best, other)]
    lead, scale = min(leads, default=(np.inf, 0.0))
    margin = min(result.margin, judging.margin_of(lead))
    if lead >= 1:
        return replace(result, margin=margin)
    reason = (
        f"Rival scale: {scale:.4g} fits about as well as {result.scale:.4g}. The scene repeats at "
        "several sizes; give more of it, or scale the source by a known length."
    )
    return _doubted(result, reason, margin)


def _unfit(result: Result) -> Result:
    reason = (
        f"No scale fits: at the best, {result.scale:.4g}, too little confirms the pose. Check that "
        "both clouds show the same place, and that neither is over ten times as wide."
    )
    return replace(result, status="rejected", reason=reason, margin=0.0, rivals=())


def _doubted(result: Result, reason: str, margin: float) -> Result:
    return replace(result, status="ambiguous", reason=reason, margin=margin)
