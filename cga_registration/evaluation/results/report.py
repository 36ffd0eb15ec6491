"""report.html: for one bag, and the overview of several."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.diagnosis.findings import Findings
from cga_registration.evaluation.results import failures
from cga_registration.evaluation.results.frames import Frame
from cga_registration.evaluation.results.headlines import UNKNOWN, figure, headlines, mounting_lines
from cga_registration.evaluation.results.markup import Markup, page, picture, table, tag
from cga_registration.evaluation.results.outputs import REPORT, write_text
from cga_registration.evaluation.results.tally import Tally

TARGETS = {
    "model": "the model {model}",
    "held": "the latest cloud on {target_topic}",
    "paired": "the cloud on {target_topic} with the nearest stamp",
    "previous": "the scan before it",
}
ERRORS = {"rre_deg": "RRE (°)", "rte_m": "RTE (m)"}
QUALITY = {"fitness": "fitness", "rmse": "residual (m)"}
UNCERTAINTY = {"error_bound": "error bound (m)"}
LATENCY = {"latency_ms": "latency (ms)"}


def write_report(
    folder: Path, summary: dict[str, Any], tally: Tally, backdrop: Array, findings: Findings
) -> None:
    """Write the report of one bag."""
    parts = [*_opening(summary, tally)]
    if summary["frames"]:
        frames = tally.records()
        route = frames["position"][frames["status"] == 0]
        parts += failures.outages(summary, findings, route, backdrop)
        parts += failures.map_changes(findings, backdrop)
        parts += failures.baseline(summary["baseline"], route, backdrop)
        parts += [*_charts(summary, tally, backdrop), *_statistics(summary), *_worst(tally.worst)]
    settings = ((name, _plain(value)) for name, value in summary["settings"].items())
    parts += [tag("h2", "Settings"), table("settings", ("setting", "value"), settings)]
    parts.append(tag("p", f"cga_registration {summary['package_version']}"))
    title = f"Registration of {Path(summary['settings']['bag']).absolute().name}"
    write_text(folder / REPORT, page(title, parts))


def write_overview(folder: Path, overview: dict[str, Any]) -> None:
    """Write a table of several bags, with links to their reports."""
    done = {name: headlines(summary) for name, summary in overview["bags"].items()}
    labels = list(dict.fromkeys(label for lines in done.values() for label in lines))
    rows = (
        [tag("a", name, href=f"./{quote(name, errors='surrogateescape')}/{REPORT}")]
        + [
            "ready"
            if overview["bags"][name]["verdict"]["ready"]
            else tag("b", "not ready", class_="worse")
        ]
        + [lines.get(label, UNKNOWN) for label in labels]
        for name, lines in done.items()
    )
    parts = [*_warnings(overview), table("bags", ["bag", "verdict", *labels], rows)]
    for name, summary in overview["bags"].items():
        if not summary["verdict"]["ready"] or summary["baseline"]:
            parts += [tag("h2", name), failures.verdict_box(summary)]
    write_text(folder / REPORT, page(f"Registration of {len(done)} bags", parts))


def _warnings(summary: dict[str, Any]) -> list[Markup]:
    return [tag("p", text, class_="warning") for text in summary["warnings"]]


def _opening(summary: dict[str, Any], tally: Tally) -> Iterator[Markup]:
    settings = summary["settings"]
    manner = "registered" if settings["target"] == "paired" else "tracked"
    manner = manner if settings["tracking"] else "registered from nothing"
    target = TARGETS[settings["target"]].format(**settings)
    text = f"Each scan is {manner} against {target}. "
    if settings["target"] == "previous" and settings["tracking"]:
        text = "With no model, the poses are odometry: each scan is laid on the scans before it. "
    for name, label in (("odometry", "odometry"), ("up", "the vertical")):
        if count := summary["aided"][name]:
            text += f"{count} of {summary['frames']} had {label}. "
    if summary["reference"]:
        limits = f"{settings['max_rre']:g}° and {settings['max_rte']:g} m"
        text += f"A success is an accepted pose within {limits} of {settings['reference']}."
    else:
        text += "Without reference poses, this report shows quality but no errors."
    yield failures.verdict_box(summary)
    if summary["frames"]:
        from cga_registration.evaluation.results.charts import outage_chart

        yield picture(outage_chart(tally.records(), summary["outages"]), "The outages over time")
    yield from _warnings(summary)
    cards = (
        tag("div", tag("b", value), label, class_="bad" if _alarms(label, value) else "")
        for label, value in headlines(summary).items()
    )
    yield tag("div", *cards, class_="cards")
    yield tag("p", text)
    if lines := mounting_lines(summary):
        yield from (tag("h2", "Mounting"), tag("p", lines[0]))
        yield from (tag("p", tag("code", line)) for line in lines[1:])


def _alarms(label: str, value: str) -> bool:
    return label == "wrongly accepted" and value != "0"


def _charts(summary: dict[str, Any], tally: Tally, backdrop: Array) -> Iterator[Markup]:
    from cga_registration.evaluation.results import charts

    frames, settings = tally.records(), summary["settings"]
    yield tag("h2", "Trajectory")
    yield tag("p", "A frame that was not accepted is drawn at its reference pose, if it has one.")
    chart = charts.trajectory_chart(frames, tally.track(), backdrop)
    yield picture(chart, "The trajectory over the map, by verdict")
    if summary["ambiguous"]:
        yield tag("h2", "Ambiguity")
        yield tag(
            "p",
            f"{summary['ambiguous']} frames fitted several places, or left a direction free. Each "
            "is drawn at its best pose and at its rivals. A branch ends where it was ruled out.",
        )
        chart = charts.ambiguity_chart(frames, tally.rivals(), backdrop)
        yield picture(chart, "The places that were possible, over the map and over time")
    panels = (ERRORS if summary["reference"] else {}) | QUALITY | UNCERTAINTY | LATENCY
    limits = {"rre_deg": settings["max_rre"], "rte_m": settings["max_rte"]}
    yield tag("h2", "Over time")
    chart = charts.time_chart(frames, panels, limits)
    yield picture(chart, f"{', '.join(panels.values())} over time")
    if summary["reference"] and np.isfinite(frames["rte_m"] + frames["error_bound"]).any():
        yield tag("h2", "Error against bound")
        yield tag(
            "p",
            f"{summary['reference']['beyond_bound']} of the accepted poses lie above the line: "
            "farther from the reference than their bound. The reference's own error counts too.",
        )
        chart = charts.bound_chart(frames, settings["alert_limit"])
        yield picture(chart, "The error of each accepted position against its bound")


def _statistics(summary: dict[str, Any]) -> Iterator[Markup]:
    figures = summary | (summary["reference"] or {})
    labels = {
        name: text for name, text in (ERRORS | QUALITY | LATENCY).items() if figures.get(name)
    }
    columns = ("mean", "min", "p50", "p90", "p95", "p99", "max")
    rows = ([text, *(figure(figures[n][c]) for c in columns)] for n, text in labels.items())
    counts = "{accepted} accepted, {ambiguous} ambiguous, {rejected} rejected.".format(**summary)
    if summary["dead_reckoned"] and summary["settings"]["target"] != "previous":
        counts += f" Odometry carried {summary['dead_reckoned']} of the accepted poses."
    yield tag("h2", "Statistics")
    yield tag("p", f"{counts} Errors and residuals are those of the accepted frames.")
    yield table("statistics", ("", *columns), rows)


def _worst(frames: list[Frame]) -> Iterator[Markup]:
    columns = {"time": "time (s)", "fitness": "fitness"}
    columns |= ERRORS if any(frame.right is not None for frame in frames) else {}
    rows = (
        [
            *(frame.index, frame.source, frame.frame_id),
            tag("b", "wrongly accepted")
            if frame.accepted and frame.right is False
            else frame.status,
            *(figure(getattr(frame, name)) for name in columns),
            frame.reason,
        ]
        for frame in frames
    )
    header = ("index", "source", "frame", "verdict", *columns.values(), "reason")
    yield tag("h2", "Worst frames")
    yield table("worst", header, rows)


def _plain(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
