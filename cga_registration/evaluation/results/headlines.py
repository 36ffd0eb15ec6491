"""A summary's main figures in words, for the terminal and for the top of the report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from cga_registration.streams.mounting import MOVING

UNKNOWN = "n/a"


def figure(value: float | None, unit: str = "") -> str:
    """Three significant digits, without an exponent for large values."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if unit == " m" and value < 0.1:
        return figure(1000 * value, " mm")
    return (f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}") + unit


def percent(share: float | None) -> str:
    """Rounded down, so that 100% means every frame."""
    return UNKNOWN if share is None else f"{math.floor(1000 * share + 1e-9) / 10:g}%"


def place(position: Sequence[float] | None) -> str:
    """x, y and z to a decimetre."""
    if position is None:
        return UNKNOWN
    return "({:.1f}, {:.1f}, {:.1f})".format(*(round(value, 1) + 0.0 for value in position))


def answer(summary: dict[str, Any]) -> str:
    """The verdict in a few words."""
    ready = summary["verdict"]["ready"]
    if summary["settings"]["target"] in ("previous", "paired"):
        return "No fault found, but no map was tested" if ready else "This run has faults"
    return "Ready to deploy, as far as this drive shows" if ready else "Not ready to deploy"


def changed(name: str, both: dict[str, Any]) -> tuple[str, str]:
    """A figure of a baseline, before and now."""

    def shown(value: float | None) -> str:
        if name.endswith("_rate"):
            return percent(value)
        unit = name.rpartition("_")[2]
        return "never" if value is None else figure(value, f" {unit}" * (unit != "accepted"))

    return shown(both["before"]), shown(both["now"])


def baseline_line(compared: dict[str, Any]) -> str:
    """How many frames changed, and where the most did."""
    parts = []
    for kind in ("worse", "better"):
        text = f"{sum(it['frames'] for it in compared[kind])} got {kind}"
        if most := max(compared[kind], key=lambda it: it["frames"], default=None):
            where = f" at {place(most['path'][0])}" if most["path"] else ""
            text += f", most from {most['start_s']:.1f} s{where}"
        parts.append(text)
    return f"Of {compared['frames']} frames that the baseline shares, {'; '.join(parts)}."


def headlines(summary: dict[str, Any]) -> dict[str, str]:
    """Each main figure by its label."""
    lines = {"frames": str(summary["frames"]), "accepted": percent(summary["accepted_rate"])}
    lines["first pose"] = figure(summary["first_pose_s"], " s")
    lines["longest outage"] = figure(summary["longest_outage_s"], " s")
    if reference := summary["reference"]:
        lines |= {
            "success rate": percent(reference["success_rate"]),
            "wrongly accepted": str(reference["wrongly_accepted"]),
            "median RRE": _part(reference["rre_deg"], "p50", "°"),
            "median RTE": _part(reference["rte_m"], "p50", " m"),
            "trajectory error": figure(reference["ate_m"], " m"),
        }
    return lines | {
        "median fitness": _part(summary["fitness"], "p50"),
        "median latency": _part(summary["latency_ms"], "p50", " ms"),
        "p99 latency": _part(summary["latency_ms"], "p99", " ms"),
    }


def mounting_lines(summary: dict[str, Any]) -> list[str]:
    """What the pairs of two sensors say about their mounting: a sentence, and lines to paste."""
    if not (found := summary.get("mounting")):
        return []
    frames = "{source_frame} in {target_frame}".format(**found)
    spread = f"spread by {figure(found['spread_m'], ' m')} and {figure(found['spread_deg'], '°')}"
    if not found["constant"]:
        return [f"The pose of {frames} is not constant: {found['pairs']} pairs {spread}. {MOVING}."]
    over = f"{found['pairs']} pairs, which {spread}" if found["pairs"] > 1 else "one pair"
    lines = found["urdf_origin"], found["static_transform_publisher"]
    return [f"The mounting of {frames}, from {over}:", *lines]


def _part(spread: dict[str, float] | None, name: str, unit: str = "") -> str:
    return figure(spread[name] if spread else None, unit)
