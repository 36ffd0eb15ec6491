"""The parts of a report that say what went wrong: the verdict, the outages, the map, a baseline."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.changes import Area
from cga_registration.evaluation.diagnosis.causes import CAUSES
from cga_registration.evaluation.diagnosis.findings import Findings
from cga_registration.evaluation.diagnosis.journal import Sample
from cga_registration.evaluation.diagnosis.outages import Outage
from cga_registration.evaluation.results.baseline import FIGURES
from cga_registration.evaluation.results.headlines import (
    answer,
    baseline_line,
    changed,
    figure,
    place,
)
from cga_registration.evaluation.results.markup import Markup, picture, table, tag

PICTURES = 3
ROWS = 50
"""Most outages that are drawn, and most rows of a table. summary.json has them all."""
PLACED_BY = {
    "map": "at its accepted pose",
    "reference": "at its reference pose",
    "odometry": "where odometry leads from the nearest verified pose",
    "last": "at the last pose, since nothing tells where it was taken",
    "search": "at the best pose that the search found, which may be wrong",
}


def verdict_box(summary: dict[str, Any]) -> Markup:
    """The answer, with its reasons and what to do."""
    verdict = summary["verdict"]
    items = [tag("li", tag("b", text)) for text in verdict["problems"]]
    items += [tag("li", text) for text in verdict["advice"]]
    if verdict["ready"] and not summary["reference"]:
        items.append(tag("li", "There is no reference, so a wrong pose would have gone unseen."))
    if summary["baseline"]:
        items.append(tag("li", baseline_line(summary["baseline"])))
    kind = "ready" if verdict["ready"] else "unready"
    return tag("div", tag("h2", answer(summary)), tag("ul", *items), class_=f"verdict {kind}")


def outages(
    summary: dict[str, Any], found: Findings, route: Array, backdrop: Array
) -> Iterator[Markup]:
    """A table, and a picture for each of the longest."""
    if not found.outages:
        return
    numbered = sorted(enumerate(found.outages, 1), key=lambda it: -it[1].figures["duration_s"])
    header = (
        "",
        "from (s)",
        "length (s)",
        "length (m)",
        "scans",
        "place",
        "leading cause",
        "other causes",
    )
    yield tag("h2", "Outages")
    if len(numbered) > ROWS:
        yield tag("p", f"These are the longest {ROWS} of {len(numbered)}.")
    listed = sorted(numbered[:ROWS], key=lambda it: it[0])
    yield table("outages", header, (_outage_row(number, it.figures) for number, it in listed))
    worst = [
        it for it in numbered if it[1].figures["duration_s"] >= 1 or not it[1].figures["at_start"]
    ]
    for number, outage in worst[:PICTURES]:
        yield from _outage(number, outage, summary["settings"], found, route, backdrop)


def _outage_row(number: int, it: dict[str, Any]) -> list[object]:
    others = (
        f"{CAUSES[name].title} ({figure(seconds)} s)"
        for name, seconds in it["causes"].items()
        if name != it["cause"]
    )
    cause = CAUSES[it["cause"]].title + " (at the start)" * it["at_start"]
    lengths = figure(it["duration_s"]), figure(it["distance_m"]), it["scans"]
    return [
        number,
        f"{it['start_s']:.1f}",
        *lengths,
        place(it["position"]),
        tag("b", cause),
        ", ".join(others),
    ]


def _outage(
    number: int,
    outage: Outage,
    settings: dict[str, Any],
    found: Findings,
    route: Array,
    backdrop: Array,
) -> Iterator[Markup]:
    from cga_registration.evaluation.changes.pictures import scan_chart

    figures, shown = outage.figures, outage.shown
    cause = CAUSES[figures["cause"]]
    yield tag("h3", f"Outage {number}: {cause.title}")
    said = f" The tracker said: “{figures['reason']}”" if figures["reason"] else ""
    yield tag("p", cause.remedy + said)
    if shown is None:
        return
    if found.surfaces and (view := found.view(shown)):
        which = "The last scan before it" if not figures["scans"] else f"Scan {shown.sample.index}"
        yield tag("p", f"{which}, {PLACED_BY[shown.by]}:")
        chart = scan_chart(
            found.surfaces, view, shown.sample.rivals, figures["position"], route, backdrop
        )
        yield picture(chart, f"A scan of outage {number} on the map")
    yield tag("pre", *(tag("div", shlex.join(it)) for it in _commands(shown.sample, settings)))


def _commands(sample: Sample, settings: dict[str, Any]) -> Iterator[list[str]]:
    """Those that take a scan out of the bag, and draw it."""
    extras = settings["extra_sources"].split()
    topic = sample.source if sample.source in extras else settings["topic"]
    # Times count from the first scan of any LiDAR, and a folder's may be a reference's.
    by_index = extras or sample.source != topic
    which = ["--index", str(sample.index)] if by_index else ["--time", f"{sample.time:.3f}"]
    bags = settings["bag"], *settings["beside"]
    yield ["cga-registration", "extract", *bags, "--topic", topic, *which, "--out", "scan.pcd"]
    if settings["model"]:
        scale = ["--model-scale", f"{settings['model_scale']:.10g}"] * (
            settings["model_scale"] != 1
        )
        yield [
            "cga-registration",
            "align",
            "scan.pcd",
            settings["model"],
            *scale,
            "--plot",
            "scan.png",
        ]


def map_changes(found: Findings, backdrop: Array) -> Iterator[Markup]:
    """Where the scans disagree with the map."""
    from cga_registration.evaluation.changes.pictures import changes_chart

    if found.changes is None:
        return
    text = "Map the numbered areas again." if found.areas else "No area needs to be mapped again."
    if found.guessed:
        text += " No pose was verified, so this rests on the best that the search found."
    yield from (tag("h2", "The map"), tag("p", text))
    yield picture(changes_chart(found.changes, found.areas, backdrop), "Where scans and map differ")
    if found.areas:
        yield area_table(found.areas)


def area_table(areas: list[Area]) -> Markup:
    """Numbered as on the plan."""
    rows = (
        [
            number,
            it.kind,
            figure(it.area_m2),
            place(it.centre),
            *(f"{low:.1f} to {high:.1f}" for low, high in zip(it.low, it.high, strict=True)),
        ]
        for number, it in enumerate(areas, 1)
    )
    return table("areas", ("", "the place is", "m²", "around", "x", "y", "z"), rows)


def baseline(compared: dict[str, Any] | None, route: Array, backdrop: Array) -> Iterator[Markup]:
    """What got better and what got worse."""
    from cga_registration.evaluation.results.charts import baseline_chart

    if not compared:
        return
    how = "scan by scan" if compared["matched_by"] == "scan" else "by place, as it is another drive"
    yield tag("h2", "Against the baseline")
    yield tag(
        "p",
        f"{compared['frames']} frames are compared with {compared['folder']}, of version "
        f"{compared['package_version']}, {how}. A frame is good if its pose is accepted, and not "
        "known to be wrong.",
    )
    rows = (
        [FIGURES[name][0], *changed(name, it), tag("b", it["change"], class_=it["change"])]
        for name, it in compared["figures"].items()
    )
    yield table("baseline", ("", "before", "now", ""), rows)
    stretches = [(kind, it) for kind in ("worse", "better") for it in compared[kind]]
    if stretches:
        longest = sorted(stretches, key=lambda it: -it[1]["frames"])[:ROWS]
        rows = (
            [
                tag("b", kind, class_=kind),
                f"{it['start_s']:.1f} to {it['end_s']:.1f}",
                it["frames"],
                *map(place, it["path"][:1] + it["path"][-1:]),
            ]
            for kind, it in longest
        )
        yield table("stretches", ("", "time (s)", "frames", "from", "to"), rows)
    paths = {
        k: [np.array(it["path"]) for it in compared[k] if it["path"]] for k in ("better", "worse")
    }
    if any(paths.values()):
        yield picture(baseline_chart(paths, route, backdrop), "Where the run got better and worse")
    if compared["settings"]:
        rows = ([name, *values] for name, values in compared["settings"].items())
        yield table("differences", ("setting", "before", "now"), rows)
