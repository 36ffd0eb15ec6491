"""Turns what a search found into a Result, in the clouds' own frames and units."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import inverse
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.verdict.covariance import (
    pose_covariance,
    reversed_covariance,
    unknown,
)
from cga_registration.registration.verdict.outcome import Outcome
from cga_registration.registration.verdict.pair import Pair


def result_of(
    pair: Pair, outcome: Outcome, watch: Stopwatch, covariance: Array | None = None
) -> Result:
    """Report an outcome, with its own covariance unless another is given."""
    best, verdict = outcome.best, outcome.verdict
    return Result(
        T_target_source=pair.to_world(best.pose),
        status=verdict.status,
        reason=verdict.reason,
        fitness=best.score.fitness,
        rmse=best.score.rmse * pair.voxel,
        margin=verdict.margin,
        covariance=pose_covariance(pair, outcome) if covariance is None else covariance,
        method=best.method,
        timings=watch.timings(),
        voxel_size=pair.voxel,
        source_points=pair.source.count,
        target_points=pair.target.count,
        dropped_points=pair.source.cloud.given - pair.source.count,
        rivals=tuple(map(pair.to_world, outcome.rivals)),
    )


def refusal(pair: Pair, reason: str, watch: Stopwatch) -> Result:
    """Reject a pair for which no pose is worth judging."""
    return Result(
        T_target_source=np.eye(4),
        status="rejected",
        reason=reason,
        fitness=0.0,
        rmse=math.inf,
        margin=0.0,
        covariance=unknown(pair.target.cloud.radius or 1.0),
        method="none",
        timings=watch.timings(),
        voxel_size=pair.voxel,
        source_points=pair.source.count,
        target_points=pair.target.count,
        dropped_points=pair.source.cloud.given - pair.source.count,
    )


def reversed_result(result: Result, source: Cloud) -> Result:
    """Restate the result of registering the target to `source`. The fit is left as it is."""
    other = {"source": "target", "target": "source"}
    return replace(
        result,
        T_target_source=inverse(result.T_target_source),
        reason=re.sub("source|target", lambda word: other[word[0]], result.reason),
        covariance=reversed_covariance(result.covariance, result.T_target_source),
        source_points=result.target_points,
        target_points=result.source_points,
        dropped_points=source.given - result.target_points,
        rivals=tuple(map(inverse, result.rivals)),
    )
