"""The report on a map: one HTML page that needs no network."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from cga_registration import __version__
from cga_registration.evaluation.results.markup import Markup, page, picture, table, tag
from cga_registration.evaluation.results.outputs import write_text
from cga_registration.mapping import charts
from cga_registration.mapping.pipeline import Map


def headlines(built: Map) -> dict[str, str]:
    """The main figures, by their labels."""
    checks, route = built.checks, built.route
    thickness = checks.wall_thickness
    return {
        "Checks": ", ".join(checks.faults) or "passed",
        "Scans": f"{len(route.stamps):,}",
        "Route": f"{route.travel[-1]:,.0f} m",
        "Loops": f"{len(checks.loops):,}",
        "Weak odometry": f"{route.weak.mean():.0%}",
        "Points": f"{len(built.points):,}",
        "Resolution": f"{100 * built.resolution:g} cm",
        "Removed as moving": f"{len(built.removed):,}",
        "Wall thickness": "unknown" if thickness is None else f"{100 * thickness:.0f} cm",
    }


def write_report(path: Path, built: Map, name: str) -> None:
    """`name` is the map's."""
    write_text(path, page(f"Map {name}", _parts(built)))


def _parts(built: Map) -> Iterator[Markup]:
    checks = built.checks
    for text in [*(finding.text for finding in checks.findings), *checks.warnings]:
        yield tag("p", text, class_="warning")
    figures = headlines(built) | ({"Checks": "failed"} if checks.faults else {})
    cards = (
        tag("div", tag("b", value), label, class_="bad" * (value == "failed"))
        for label, value in figures.items()
    )
    yield tag("div", *cards, class_="cards")
    yield tag("h2", "Route and loops")
    yield tag("p", "Walls are dark, and each should be one thin line.")
    yield picture(charts.route_chart(built), "The route over the map, seen from above")
    yield tag("h2", "Along the route")
    yield tag(
        "p",
        "Walls thicken where poses are rough. The vertical leans where the map is bent. Where it "
        "is doubled, one pass sees through the surfaces of another. Shading marks weak odometry.",
    )
    yield picture(charts.checks_chart(built), "Height, wall thickness, tilt and conflicts")
    if len(built.removed):
        yield tag("h2", "What was removed")
        yield tag("p", "Other scans saw through these points, so they were of things that moved.")
        yield picture(charts.removed_chart(built), "The removed points over the map")
    yield tag("h2", "Recordings")
    rows = (
        (source.name, f"{(built.route.recordings == number).sum():,}", ", ".join(source.inputs))
        for number, source in enumerate(built.sources)
    )
    yield table("recordings", ("recording", "scans in the map", "used"), rows)
    yield tag("p", f"cga_registration {__version__}")
