"""Finds the scale, has the rigid search judge the pose at it, and then judges the scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import ConfigError
from cga_registration.registration.result import Result
from cga_registration.registration.scale.fitting import Fit, constrains_scale, scaled
from cga_registration.registration.scale.trials import ScaleTrials, differ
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
NEARLY_ALL = 0.9
"""With this share of inliers, a source with a low score is ambiguous and not rejected."""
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
    trials = ScaleTrials.of(source, target, replace(config, source_sigma=0.0), up)
    watch.lap("moments")
    if config.method in ("cga", "vga"):
        return _if_constrained(at(whole), trials)
    fits: list[Fit] = []
    if gap < SAME_SPECTRUM:
        result = at(whole)
        exact = gap < UNDISTURBED or not trials.pair(whole).shows_surfaces()
        if exact and result.status != "rejected":
            return _if_constrained(result, trials)
        fits.append(Fit(whole, result.T_target_source))
    return _best_scale(trials, fits, at, watch)


def _best_scale(
    trials: ScaleTrials,
    fits: list[Fit],
    at: Callable[[float, Array | None], Result],
    watch: Stopwatch,
) -> Result:
    """The verdict at the best scale, after the first stage that gives one other than `rejected`."""
    ranked: list[tuple[float, Fit]] = []
    result = judged = None
    for found in trials.stages():
        watch.lap("match")
        ranked = _merged(trials, ranked, [*fits, *found])
        fits = []
        watch.lap("refine")
        if ranked and ranked[0][0] >= LEAST_STRENGTH and ranked[0][1] is not judged:
            judged = ranked[0][1]
            result = at(judged.scale, judged.pose)
            if result.status != "rejected":
                break
    if result is None:
        weak = at(ranked[0][1].scale, ranked[0][1].pose) if ranked else at(trials.middle, None)
        weak = _if_constrained(weak, trials)
        return weak if weak.status == "ambiguous" and weak.fitness > NEARLY_ALL else _unfit(weak)
    if result.status == "rejected":
        return _unfit(result)
    # The rigid search may have found another pose, whose own scale has not been refined.
    fit = trials.polished(Fit(result.scale, result.T_target_source))
    if abs(fit.scale / result.scale - 1) > 0.003:
        result = at(fit.scale, fit.pose)
    if trials.strength(fit) < LEAST_STRENGTH:
        return _unfit(result)
    rivals = [other for strength, other in ranked if strength > PROMISING]
    return _unrivalled(_if_constrained(result, trials), trials, rivals)


def _merged(
    trials: ScaleTrials, ranked: list[tuple[float, Fit]], fits: list[Fit]
) -> list[tuple[float, Fit]]:
    """The best fit at each distinct scale with its strength, strongest first."""
    ranked = list(ranked)
    for strength, fit in sorted(((trials.strength(it), it) for it in fits), key=lambda r: -r[0]):
        if any(not differ(fit, other) and known > 0.9 * strength for known, other in ranked):
            continue
        best = trials.polished(fit) if strength > PROMISING else fit
        ranked.append((strength if best is fit else trials.strength(best), best))
    return sorted(ranked, key=lambda row: -row[0])


def _if_constrained(result: Result, trials: ScaleTrials) -> Result:
    if not result.accepted:
        return result
    pair = trials.pair(result.scale)
    if not pair.shows_surfaces() and result.method in ("cga", "vga"):
        return result  # judged as a density, which a change of size would spoil
    if constrains_scale(pair, result.T_target_source):
        return result
    return _ambiguous(result, ANY_SIZE, 0.0)


def _unrivalled(result: Result, trials: ScaleTrials, others: list[Fit]) -> Result:
    if not result.accepted:
        return result
    best = Fit(result.scale, result.T_target_source)
    significances = [
        (trials.significance(best, other), other.scale) for other in others if differ(best, other)
    ]
    significance, scale = min(significances, default=(np.inf, 0.0))
    margin = min(result.margin, judging.margin_of(significance))
    if significance >= 1:
        return replace(result, margin=margin)
    reason = (
        f"Rival scale: {scale:.4g} fits about as well as {result.scale:.4g}. The scene repeats at "
        "several sizes; give more of it, or scale the source by a known length."
    )
    return _ambiguous(result, reason, margin)


def _unfit(result: Result) -> Result:
    reason = (
        f"No scale fits: at the best, {result.scale:.4g}, too little confirms the pose. Check that "
        "both clouds show the same place, and that neither is over ten times as wide."
    )
    return replace(result, status="rejected", reason=reason, margin=0.0, rivals=())


def _ambiguous(result: Result, reason: str, margin: float) -> Result:
    return replace(result, status="ambiguous", reason=reason, margin=margin)
