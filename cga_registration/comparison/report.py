"""report.html of a comparison."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.comparison.design import Design
from cga_registration.comparison.deviations import Deviations
from cga_registration.comparison.statuses import DISPLACED, MISSING, Finding
from cga_registration.evaluation.changes import Changes, MapSurfaces
from cga_registration.evaluation.results.failures import area_table
from cga_registration.evaluation.results.headlines import figure, percent, place
from cga_registration.evaluation.results.markup import Markup, page, picture, table, tag
from cga_registration.evaluation.results.outputs import write_text

LEAST_AREA = 1.0
"""Square metres. A survey is taken at rest, so it shows smaller changes than a drive does."""
WORST = 40
"""Elements that are listed, and numbered on the plans."""


def headlines(summary: dict[str, Any]) -> dict[str, str]:
    """Each main figure by its label."""
    lines = {"scans placed": f"{summary['placed']} of {summary['scans']}"}
    for status, count in (summary["elements"] or {}).items():
        lines[status.replace("_", " ")] = str(count)
    if summary["areas"] is not None:
        lines["areas that differ"] = str(len(summary["areas"]))
    deviations = summary["deviations"]
    lines["points in tolerance"] = percent(deviations["within_tolerance"])
    return lines | {"RMS deviation": figure(deviations["rms_m"], " m")}


def write_report(
    path: Path,
    summary: dict[str, Any],
    design: Design | None,
    findings: list[Finding],
    deviations: Deviations,
    changes: Changes | None,
    surfaces: MapSurfaces | None,
) -> None:
    """`design` and `findings` are of a mesh, and `changes` and `surfaces` of a cloud."""
    from cga_registration.evaluation.changes.pictures import changes_chart

    settings = summary["settings"]
    alarming = (DISPLACED, MISSING, "areas that differ")
    cards = (
        tag("div", tag("b", value), label, class_="bad" * (label in alarming and value != "0"))
        for label, value in headlines(summary).items()
    )
    text = f"{settings['scans']} against {settings['model']}, with a tolerance of "
    parts = [
        tag("p", f"{text}{figure(settings['tolerance'], ' m')}."),
        tag("div", *cards, class_="cards"),
    ]
    parts += [tag("p", warning, class_="warning") for warning in summary["warnings"]]
    if changes and surfaces and summary["placed"]:
        areas = changes.areas(LEAST_AREA)
        chart = changes_chart(changes, areas, surfaces.points)
        parts += [
            tag("h2", "What is new, and what has gone"),
            picture(chart, "Where scans and map differ"),
        ]
        parts += [area_table(areas)] * bool(areas)
    if deviations.histogram.any():
        parts += _deviations(summary, design, findings, deviations)
    rows = (
        [
            it["name"],
            it["placed_by"] or tag("b", "not placed"),
            place(it["position"]),
            percent(it["on_model"]),
            it["reason"],
        ]
        for it in summary["stations"]
    )
    parts += [
        tag("h2", "Stations"),
        table("stations", ("scan", "placed by", "position", "on the model", ""), rows),
    ]
    parts.append(tag("p", f"cga_registration {summary['package_version']}"))
    write_text(path, page(f"Comparison with {Path(settings['model']).name}", parts))


def _deviations(
    summary: dict[str, Any], design: Design | None, findings: list[Finding], deviations: Deviations
) -> Iterator[Markup]:
    from cga_registration.comparison import plans

    tolerance, cells = summary["settings"]["tolerance"], deviations.cells()
    stations = np.array([it["position"] for it in summary["stations"] if it["position"]])
    missing = [number for number, it in enumerate(findings) if it.status == MISSING]
    faulty = [it for it in findings if it.status in (MISSING, DISPLACED)]
    worst = sorted(
        faulty, key=lambda it: (it.status != MISSING, -np.nan_to_num(abs(it.offset)), -it.passed)
    )[:WORST]
    for name, *heights in plans.storeys(design, stations):
        chart = plans.plan_chart(
            design, worst, missing, cells, stations, (heights[0], heights[1]), tolerance
        )
        yield from (tag("h2", name), picture(chart, "A plan, coloured by deviation"))
    if worst:
        rows = (
            [
                number,
                tag("b", it.status),
                "" if it.status == MISSING else figure(abs(it.offset), " m"),
                *it.element[1:4],
                place(it.centre.tolist()),
                it.element.guid,
            ]
            for number, it in enumerate(worst, 1)
        )
        yield tag("h2", "Worst elements")
        yield tag("p", f"{len(worst)} of {len(faulty)}. elements.csv has every element.")
        yield table(
            "elements", ("", "status", "by", "type", "name", "storey", "around", "GUID"), rows
        )
    yield tag("h2", "Deviations")
    yield tag(
        "p", "Of the points within 20 cm of a surface. A positive one is nearer to the scanner."
    )
    yield picture(plans.histogram_chart(deviations, tolerance), "A histogram of the deviations")
