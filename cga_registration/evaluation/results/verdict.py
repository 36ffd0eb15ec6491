"""Whether a run is good enough to deploy, and if not, why."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from cga_registration.evaluation.diagnosis.causes import CAUSES
from cga_registration.evaluation.results.headlines import figure, percent, place

AVAILABILITY = 0.95
"""The least share of the time with a pose, where `fail_under` is not given."""
LIMITS = {"max_outage": 2.0, "max_first_pose": 10.0}
"""Seconds, where they are not given. The node's correction expires after the first by default."""
LISTED = 3
"""Causes, and areas of the map, that are spelt out."""


def verdict(summary: dict[str, Any]) -> dict[str, Any]:
    """For summary.json. Only the limits that were given are `failed_limits`."""
    settings = summary["settings"]
    missed = dict(_missed(summary))
    problems = [*_faults(summary), *missed.values()]
    given = [text for name, text in missed.items() if settings[name] is not None]
    if not summary["complete"]:
        problems.insert(0, "The recording was not evaluated to its end.")
        given = problems[:1] * any(settings[name] is not None for name in ("fail_under", *LIMITS))
    return {
        "ready": not problems,
        "problems": problems,
        "advice": [*_outage_advice(summary), *_map_advice(summary)],
        "failed_limits": given,
    }


def _faults(summary: dict[str, Any]) -> Iterator[str]:
    reference = summary["reference"]
    if reference and (wrong := reference["wrongly_accepted"]):
        caveat = ", but its clock is off" * ("reference" in summary["clock_offsets"])
        yield f"The reference contradicts {wrong} of the accepted poses{caveat}."
    if jumps := summary["jumps"]:
        worst = max(jumps, key=lambda jump: jump["distance_m"])
        yield (
            f"The pose jumped by {figure(worst['distance_m'], ' m')} at {worst['time_s']:.1f} s, "
            f"from {place(worst['from'])} to {place(worst['to'])}: the robot was moved, or one of "
            "the two is wrong." + f" It jumped {len(jumps)} times in all." * (len(jumps) > 1)
        )


def _missed(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Each limit's name, with the sentence that says how it was missed."""
    settings, first, longest = (
        summary[n] for n in ("settings", "first_pose_s", "longest_outage_s")
    )
    limits = {
        name: usual if settings[name] is None else settings[name] for name, usual in LIMITS.items()
    }
    if first is None:
        yield "max_first_pose", "No scan got a pose."
    elif first > limits["max_first_pose"]:
        limit = limits["max_first_pose"]
        yield "max_first_pose", f"The first pose came after {figure(first)} s, over {limit:g} s."
    if first is None and settings["max_outage"] is not None:
        yield "max_outage", "The outage never ended."
    elif first is not None and longest > (limit := limits["max_outage"]):
        yield "max_outage", f"The longest outage lasted {figure(longest)} s, over {limit:g} s."
    label, share, least = "accepted share", summary["accepted_rate"], settings["fail_under"]
    if least is None:
        label, share, least = "share of the time with a pose", summary["availability"], AVAILABILITY
        if first is None:
            return
    elif settings["reference"]:
        label, share = "success rate", (summary["reference"] or {}).get("success_rate")
    if share is None or share < least:
        yield "fail_under", f"The {label} is {percent(share)}, under {percent(least)}."


def _outage_advice(summary: dict[str, Any]) -> Iterator[str]:
    """The causes by the time that they cost. A search that ends in time needs no advice."""
    limit, first = summary["settings"]["max_first_pose"], summary["first_pose_s"]
    prompt = first is not None and first <= (LIMITS["max_first_pose"] if limit is None else limit)
    by_cause: dict[str, list[dict[str, Any]]] = {}
    for outage in summary["outages"]:
        if not (outage["at_start"] and prompt):
            by_cause.setdefault(outage["cause"], []).append(outage)
    lost = {name: sum(it["duration_s"] for it in some) for name, some in by_cause.items()}
    for name in sorted(lost, key=lambda name: -lost[name])[:LISTED]:
        cause, count = CAUSES[name], len(by_cause[name])
        worst = max(by_cause[name], key=lambda it: it["duration_s"])
        where = f" at {place(worst['position'])}" if worst["position"] else ""
        often = f" in {count} outages, the longest" * (count > 1)
        remedy = worst["reason"] if name in ("bad_input", "other") else cause.remedy
        yield (
            f"No pose for {figure(lost[name])} s{often} from {worst['start_s']:.1f} s{where}: "
            f"{cause.title}. {remedy}"
        )


def _map_advice(summary: dict[str, Any]) -> Iterator[str]:
    for kind, words in (("changed", "is out of date in"), ("unmapped", "lacks")):
        if areas := [area for area in summary["map_areas"] or () if area["kind"] == kind]:
            listed = (
                f"{it['area_m2']:.0f} m² around {place(it['centre'])}" for it in areas[:LISTED]
            )
            yield f"The map {words} {', '.join(listed)}{', and more' * (len(areas) > LISTED)}."
