"""One registration, from raw points to a Result."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.cloud import Cloud
from cga_registration.registration.contest import Outcome
from cga_registration.registration.covariance import pose_covariance
from cga_registration.registration.inputs import checked_cloud, usable
from cga_registration.registration.pair import Pair
from cga_registration.registration.result import Result
from cga_registration.registration.search import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.target import Target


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
    """Register `source` to `target`."""
    pair = Pair(source, target, config)
    watch.lap("prepare")
    guesses = [] if last is None else [("tracking", last)]
    return result_of(pair, search(pair, [*guesses, ("identity", np.eye(4))], hint, watch), watch)


def result_of(pair: Pair, outcome: Outcome, watch: Stopwatch) -> Result:
    """Report an outcome in the clouds' own frames and units."""
    best, verdict = outcome.best, outcome.verdict
    return Result(
        T_target_source=pair.to_world(best.pose),
        status=verdict.status,
        reason=verdict.reason,
        fitness=best.fit.fitness,
        rmse=best.fit.rmse * pair.voxel,
        margin=verdict.margin,
        covariance=pose_covariance(pair, outcome),
        method=best.method,
        timings=watch.timings(),
        voxel_size=pair.voxel,
        source_points=pair.source.count,
        target_points=pair.target.count,
        dropped_points=pair.source.cloud.given - pair.source.count,
    )
