"""One registration, from raw points to a Result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.cloud import Cloud
from cga_registration.registration.inputs import checked_cloud, usable
from cga_registration.registration.pair import LOPSIDED, Pair
from cga_registration.registration.poses import inverse
from cga_registration.registration.reporting import (
    refusal,
    result_of,
    reversed_result,
    with_unit_advice,
)
from cga_registration.registration.result import Result
from cga_registration.registration.same_surface import SAME_SPECTRUM, Wholes, match_wholes
from cga_registration.registration.search import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.target import Target
from cga_registration.registration.whole_results import by_density, sharpened, unrefined

CHECKED_POINTS = 50_000
"""Points of each cloud on which a pose from cga or vga is checked."""
LEAST_PATCHES = 30
"""A source with fewer voxels has no shape to go by."""


def source_cloud(points: ArrayLike, config: Config) -> Cloud:
    """Check a source, and drop the points that are out of range."""
    cloud = checked_cloud(points, "source", config)
    given = len(cloud)
    if config.min_range or config.max_range:
        cloud = cloud.compress(usable(cloud, config.min_range, config.max_range), axis=0)
    return Cloud(cloud, "source", given)


def locate(
    source: Cloud,
    target: Target,
    config: Config,
    watch: Stopwatch,
    hint: Array | None = None,
    last: Array | None = None,
) -> Result:
    """Register `source` to `target`. `last` is a tracker's guess, which breaks no ties."""
    guesses = [*([] if last is None else [("tracking", last)]), ("identity", np.eye(4))]
    if config.method in ("cga", "vga"):
        result = _by_moments(source, target, config, watch)
    elif source.scale > LOPSIDED * target.cloud.scale:  # most of it could never land
        result = _by_regions_reversed(source, target, config, guesses, hint, watch)
    elif config.method == "auto":
        result = _by_either(source, target, config, guesses, hint, watch)
    else:
        result = _by_regions(Pair(source, target, config), guesses, hint, watch)
    return with_unit_advice(result, source, target.cloud)


def _by_moments(source: Cloud, target: Target, config: Config, watch: Stopwatch) -> Result:
    """The paper's closed form on every point, checked on samples."""
    watch.lap("prepare")
    ours, theirs = Wholes(source, target.cloud, config).summaries
    watch.lap("moments")
    match = match_wholes(source, target.cloud, config)
    watch.lap("match")
    samples = [
        cloud.thinned(CHECKED_POINTS) for cloud in (match.wholes.source, match.wholes.target)
    ]
    pair = Pair(
        samples[0], target if samples[1] is target.cloud else Target(samples[1], config), config
    )
    watch.lap("prepare")
    result = (unrefined if pair.shows_surfaces() else by_density)(pair, match, config.method, watch)
    dropped = source.given - ours.count
    return replace(
        result, source_points=ours.count, target_points=theirs.count, dropped_points=dropped
    )


def _by_either(
    source: Cloud,
    target: Target,
    config: Config,
    guesses: list[tuple[str, Array]],
    hint: Array | None,
    watch: Stopwatch,
) -> Result:
    """The whole-cloud motor where the clouds allow one, and regions to rival or replace it."""
    pair = Pair(source, target, config)
    crisp = pair.shows_surfaces()
    watch.lap("prepare")
    if pair.in_map and crisp:
        return _by_regions(pair, guesses, hint, watch)
    wholes = Wholes(source, target.cloud, config)
    if not crisp and (match := match_wholes(source, target.cloud, config)).matches:
        watch.lap("moments")
        result = by_density(pair, match, "cga", watch)
        if result.accepted or not match.wholes.is_round:
            return result
    same = wholes.gap < SAME_SPECTRUM
    if same:
        guesses = [*guesses[:-1], ("cga", wholes.poses()[0]), guesses[-1]]
    watch.lap("moments")
    result = _by_regions(pair, guesses, hint, watch)
    return sharpened(pair, result, wholes, watch) if same and result.accepted else result


def _by_regions(
    pair: Pair, guesses: list[tuple[str, Array]], hint: Array | None, watch: Stopwatch
) -> Result:
    watch.lap("prepare")
    if len(pair.witnesses.patches) < LEAST_PATCHES:
        reason = (
            f"Too few points: the source fills {len(pair.witnesses.patches)} voxels of "
            f"{pair.voxel:.3g}. Use denser clouds, or a smaller voxel_size if it is set."
        )
        return refusal(pair, reason, watch)
    return result_of(pair, search(pair, guesses, hint, watch), watch)


def _by_regions_reversed(
    source: Cloud,
    target: Target,
    config: Config,
    guesses: list[tuple[str, Array]],
    hint: Array | None,
    watch: Stopwatch,
) -> Result:
    small, large = Cloud(target.cloud.points, "source"), Cloud(source.points, "target")
    guesses = [(method, inverse(pose)) for method, pose in guesses]
    hint = None if hint is None else inverse(hint)
    found = _by_regions(Pair(small, Target(large, config), config), guesses, hint, watch)
    result = reversed_result(found, source)
    if found.method == "none":
        return result
    pair = Pair(source, target, config)
    fit = pair.weigh(pair.to_local(result.T_target_source), result.method).fit
    return replace(result, fitness=fit.fitness, timings=watch.timings())
