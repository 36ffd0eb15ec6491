"""What a reader must know before trusting a summary's figures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

OFFSET_RATIO = 10.0
"""When a rigid motion explains all but a tenth of the error, the frames probably differ."""


def cautions(
    summary: dict[str, Any], crashes: int, timed: bool, other_clock: bool
) -> Iterator[str]:
    """Sentences for the summary's `warnings`.

    `crashes` counts frames with an internal error. `timed`: the scans have per-point times.
    `other_clock`: their stamps are far from the times at which they were recorded.
    """
    settings, reference, frames = summary["settings"], summary["reference"], summary["frames"]
    chained = settings["target"] == "previous"
    if crashes:
        yield f"Frames that met an internal error: {crashes}. Please report their reasons."
    if not frames and summary["complete"]:
        yield "There is one scan only, and nothing to align it to. Give a model."
    uncovered = frames - (reference["frames"] if reference else 0)
    if settings["reference"] and uncovered:
        yield (
            f"The reference has no pose for {uncovered} of {frames} frames, which the errors "
            f"and the success rate leave out. --max-gap is {settings['max_gap']:g} s."
        )
    if settings["reference"] and uncovered and other_clock and not reference:
        yield "The scans are stamped by another clock than the bag's. Try --recording-time."
    in_time = not summary["clock_offsets"]  # or the advice below would mislead
    if reference and in_time and _turned(reference, settings):
        yield (
            "The positions agree with the reference, but the rotations differ by "
            f"{reference['rre_deg']['p50']:.0f}°. Likely causes: its quaternions have w first "
            "(name the columns in a header: t x y z qw qx qy qz), its angles are in another unit, "
            "or its poses are a camera's, an IMU's or the vehicle's (give --extrinsic or "
            "--body-frame)."
        )
    if chained and (missed := frames - summary["accepted"]):
        yield (
            f"{missed} of {frames} steps were not accepted. A "
            "prediction stands in for each, so the later poses are a guess."
        )
    names = ("odometry_topic", "imu_topic", "level_frame")[settings["target"] == "paired" :]
    asked = [name for name in names if settings[name]]
    if asked and (settings["target"] == "paired" or (chained and not settings["tracking"])):
        need = "tracking" if chained else "a model or a held target"
        yield f"No use was made of {' or '.join(asked)}: that needs {need}."
    if settings["deskew"] and not settings["tracking"] and settings["target"] != "paired":
        yield "Scans were not deskewed: that needs tracking."
    elif settings["deskew"] and not timed:
        yield "Scans were not deskewed: their points carry no times."
    if not chained and reference and in_time and _offset(reference):
        yield (
            f"Rigidly aligned, the trajectory error is only {reference['ate_aligned_m']:.3g} "
            "m. If the reference is not in the target's frame, add --align-trajectory"
            + (
                " in place of --align-origin."
                if settings["align_origin"]
                else ". --align-origin goes by the first pose alone."
            )
        )


def _offset(reference: dict[str, Any]) -> bool:
    aligned = reference["ate_aligned_m"]
    mostly_wrong = reference["wrongly_accepted"] > reference["successes"]
    return mostly_wrong and aligned is not None and reference["ate_m"] > OFFSET_RATIO * aligned


def _turned(reference: dict[str, Any], settings: dict[str, Any]) -> bool:
    rre, rte = reference["rre_deg"], reference["rte_m"]
    return bool(rre and rre["p50"] > settings["max_rre"] and rte["p50"] <= settings["max_rte"])
