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
from cga_registration.registration.search import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.target import Target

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
    if source.scale > LOPSIDED * target.cloud.scale:  # most of it could never land
        result = _by_regions_reversed(source, target, config, guesses, hint, watch)
    else:
        result = _by_regions(source, target, config, guesses, hint, watch)
    return with_unit_advice(result, source, target.cloud)


def _by_regions(
    source: Cloud,
    target: Target,
    config: Config,
    guesses: list[tuple[str, Array]],
    hint: Array | None,
    watch: Stopwatch,
) -> Result:
    pair = Pair(source, target, config)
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
    found = _by_regions(small, Target(large, config), config, guesses, hint, watch)
    result = reversed_result(found, source)
    if found.method == "none":
        return result
    pair = Pair(source, target, config)
    fit = pair.weigh(pair.to_local(result.T_target_source), result.method).fit
    return replace(result, fitness=fit.fitness, timings=watch.timings())
