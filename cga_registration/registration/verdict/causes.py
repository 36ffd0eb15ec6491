"""Causes of a failure that lie in the clouds themselves, whatever pose is tried."""

from __future__ import annotations

import math
from dataclasses import replace

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import Z
from cga_registration.registration.result import Result
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.directions import main_normals
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.surfaces.vertical import direction_name
from cga_registration.registration.verdict.hypotheses import MOST_TILT

LARGER_SOURCE, LARGER_TARGET = 50.0, 300.0
"""Size ratios that suggest millimetres against metres. A map may well be far larger than a scan."""
ALIKE_COUNTS = 6
"""Clouds whose numbers of points differ by less than this factor should be of a like size."""
ODD_SIZE = 1.5
"""Such clouds seldom differ in size by more than this factor."""
SAME_SHAPE, OTHER_SIZE = 0.012, 0.04
"""The spectral gap, at unit size, within which whole clouds agree, and the share by which their
sizes must then differ: more than noise adds."""


def with_cause(
    result: Result, source: Cloud, prepared: Target, up: Array | None, units: bool = True
) -> Result:
    """If a failure comes from a flat cloud or from mixed `units`, say that instead. Whole-cloud
    moments know no vertical, so their pose is checked against `up` here."""
    if result.accepted and up is not None:
        vertical = Z if result.method == "part" else prepared.vertical
        tilt = math.acos(np.clip(vertical @ result.T_target_source[:3, :3] @ up, -1, 1))
        if tilt > MOST_TILT:
            return replace(result, status="rejected", reason=not_upright(tilt, vertical))
    target = prepared.cloud
    if result.accepted or result.method == "part" or not (source.radius and target.radius):
        return result
    for cloud in (source, target):
        if cloud.is_slice:
            reason = (
                f"Flat cloud: all of the {cloud.name} lies in one plane, as a 2D scan does. That "
                "is not supported; use a 3D sensor, or a 2D localiser."
            )
            return replace(result, reason=reason)
    ratio = source.radius / target.radius
    if not units:
        return result
    if 1 / LARGER_TARGET < ratio < LARGER_SOURCE:
        return result if up is not None else _with_size(result, source, target)
    if ratio < 1 and _is_close_up(source):
        reason = (
            f"Too small a view: the source is about {2 * source.radius:.2g} across, and shows "
            "little but a surface or two. The sensor may be covered, or close to a wall."
        )
        return replace(result, reason=reason)
    large, small = ("source", "target") if ratio > 1 else ("target", "source")
    reason = (
        f"Mixed units: the {large} is {max(ratio, 1 / ratio):,.0f} times the size of the {small}, "
        f"as if it were in millimetres and the {small} in metres. Scale one of them, or "
        "find the scale with estimate_scale."
    )
    return replace(result, status="rejected", reason=reason, rivals=())


def not_upright(tilt: float, vertical: Array) -> str:
    """The reason for refusing a pose that fits, and tilts the source's vertical by radians."""
    return (
        f"Not upright: the pose that fits tilts the given vertical by {math.degrees(tilt):.0f}°. "
        "Check `up` or the IMU's axes, and set target_up if the target's vertical is not "
        f"{direction_name(vertical)}."
    )


def _with_size(result: Result, source: Cloud, target: Cloud) -> Result:
    """Say so if the clouds have one shape at two sizes, or could have."""
    counts = len(source.points), len(target.points)
    if max(counts) > ALIKE_COUNTS * min(counts) and result.method != "none":
        return result  # such as a scan in a map
    ours, theirs = source.summary(0.0, 0), target.summary(0.0, 0)
    gap = np.abs(np.sqrt(np.abs(ours.spectrum[0])) - np.sqrt(np.abs(theirs.spectrum[0]))).max()
    factor = theirs.size / ours.size
    if gap < SAME_SHAPE and abs(math.log(factor)) > OTHER_SIZE:
        reason = (
            f"Wrong scale: the clouds have the same shape, but the target is {factor:.4g} times "
            "the size of the source. Scale one of them, or set estimate_scale."
        )
        return replace(result, status="rejected", reason=reason, rivals=())
    factor = target.scale / source.scale
    if result.status != "rejected" or 1 / ODD_SIZE < factor < ODD_SIZE:
        return result
    advice = f"The target is {factor:.3g} times the source's size: if the scale may be wrong, set"
    return replace(result, reason=f"{result.reason} {advice} estimate_scale.")


def _is_close_up(cloud: Cloud) -> bool:
    """Whether the cloud lies to one side of its origin, and nearly all of it faces two ways."""
    if (cloud.sample @ cloud.centre < 0).any():
        return False
    points = kernels.voxelise(cloud.sample, cloud.centre, 2 * cloud.scale)[0]
    surface = kernels.Surface(points, 2 * cloud.scale, 1)
    facing = np.abs(surface.surfels(len(points))[:, 3:6] @ np.transpose(main_normals(surface, 2)))
    return bool((facing.max(axis=1) > 0.9).mean() > 0.6)
