"""The error bound of a result, and the alert limit on it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.config import Config
from cga_registration.registration.result import Result

QUANTILE = 16.27
"""The χ² that three dimensions exceed once in a thousand."""
BIAS = 0.5
"""Voxels: the error that no residual shows. Two faces of a wall that share a voxel put its
centroid this far from either."""


def with_bound(result: Result, config: Config) -> Result:
    """Give a result its `error_bound`, and refuse it if that is above `Config.alert_limit`."""
    if result.status == "rejected":
        return replace(result, error_bound=math.inf)
    variance = max(float(np.linalg.eigvalsh(result.covariance[:3, :3])[-1]), 0.0)
    bound = math.sqrt(QUANTILE * variance) + BIAS * result.voxel_size
    if not result.accepted:
        position = result.T_target_source[:3, 3]
        bound += max((math.dist(position, each[:3, 3]) for each in result.rivals), default=0.0)
    elif 0 < config.alert_limit < bound:
        reason = (
            f"Above the alert limit: the position may be {bound:.2g} off, and alert_limit is "
            f"{config.alert_limit:g}. Move to where more of the map is in view, or raise the limit."
        )
        result = replace(result, status="ambiguous", reason=reason, dead_reckoned=False)
    return replace(result, error_bound=bound)
