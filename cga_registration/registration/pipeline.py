"""One registration, from raw points to a Result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration import paths
from cga_registration.registration.inputs import checked_cloud, usable
from cga_registration.registration.result import Result
from cga_registration.registration.scale.estimating import with_scale
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.bound import with_bound
from cga_registration.registration.verdict.causes import with_cause
from cga_registration.registration.verdict.pair import MAP_SCALE_RATIO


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
    up: Array | None = None,
) -> Result:
    """Register `source` to `target`. `last` is a tracker's guess, which breaks no ties."""
    guesses = [*([] if last is None else [("tracking", last)]), ("identity", np.eye(4))]
    query = paths.Query(source, target, config, guesses, hint, watch, up)
    if not config.estimate_scale:
        return with_bound(with_cause(_rigid(query), source, target, up), config)

    def at_scale(scaled: Cloud, settings: Config, guess: Array | None) -> Result:
        known = guesses if guess is None else [("regional", guess), *guesses]
        result = _rigid(replace(query, source=scaled, config=settings, guesses=known))
        return with_cause(result, scaled, target, up, units=False)

    result = with_scale(source, target, config, up, watch, at_scale)
    return with_bound(replace(result, timings=watch.timings()), config)


def _rigid(query: paths.Query) -> Result:
    source, target, config = query.source, query.target, query.config
    if config.method in ("cga", "vga"):
        return paths.by_moments(query)
    if source.scale > MAP_SCALE_RATIO * target.cloud.scale:  # most of it could never be inliers
        return paths.as_part(query) or paths.by_regions_reversed(query)
    if config.method == "regional":
        return paths.by_regions(query, query.pair())
    return paths.as_cropped_part(query, paths.by_either(query))
