"""The dilator between two clouds of one whole surface."""

from __future__ import annotations

import numpy as np

from cga_registration.config import Config
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.whole_cloud.outliers import without_outliers
from cga_registration.registration.whole_cloud.same_surface import UNDISTURBED, WholeClouds


def whole_scale(source: Cloud, target: Cloud, config: Config) -> tuple[float, float]:
    """The factor that makes the source as large as the target, and the spectral gap that is left.

    A dilator scales every eigensphere alike, so the gap is small only if the shapes agree.
    """
    scale, gap = _compared(WholeClouds(source, target, config))
    if not config.reject_outliers or gap < UNDISTURBED:
        return scale, gap
    source, target = (without_outliers(cloud, config.threads) for cloud in (source, target))
    clean = _compared(WholeClouds(source, target, config))
    return (scale, gap) if 3 * gap < clean[1] else clean


def _compared(wholes: WholeClouds) -> tuple[float, float]:
    ours, theirs = wholes.summaries
    first, second = (np.sqrt(np.abs(summary.spectrum[0])) for summary in (ours, theirs))
    return theirs.size / ours.size, float(np.abs(first - second).max())
