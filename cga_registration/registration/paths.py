"""The ways to a pose: by whole-cloud moments, by regions, or by whichever the clouds allow."""

from __future__ import annotations

from dataclasses import dataclass, replace

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse
from cga_registration.registration.parts.locating import PartSearch
from cga_registration.registration.result import Result
from cga_registration.registration.search.guesses import Known
from cga_registration.registration.search.rechecks import rechecked
from cga_registration.registration.search.schedule import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.reporting import refusal, result_of, reversed_result
from cga_registration.registration.whole_cloud.results import by_density, sharpened, unrefined
from cga_registration.registration.whole_cloud.same_surface import (
    SAME_SPECTRUM,
    WholeClouds,
    match_wholes,
)

CHECKED_POINTS = 50_000
"""Points of each cloud on which a pose from cga or vga is checked."""
LEAST_SURFELS = 30
"""A source with fewer voxels has no usable shape."""


@dataclass(frozen=True)
class Query:
    """One registration under way."""

    source: Cloud
    target: Target
    config: Config
    guesses: list[tuple[str, Array]]
    """Poses that compete with those found, each with the method that it stands for."""
    hint: Array | None
    watch: Stopwatch
    up: Array | None = None
    """The source's vertical, if it is known."""

    @property
    def last(self) -> Array | None:
        """A tracker's guess."""
        return dict(self.guesses).get("tracking")

    def pair(self) -> Pair:
        """The two clouds at a common scale."""
        return Pair(self.source, self.target, self.config)


def by_moments(query: Query) -> Result:
    """The paper's closed form on every point, checked on samples."""
    source, target, config, watch = query.source, query.target, query.config, query.watch
    watch.lap("prepare")
    ours, theirs = WholeClouds(source, target.cloud, config).summaries
    watch.lap("moments")
    match = match_wholes(source, target.cloud, config)
    watch.lap("match")
    sample = match.wholes.target.thinned(CHECKED_POINTS)
    target = target if sample is target.cloud else Target(sample, config)
    pair = Pair(match.wholes.source.thinned(CHECKED_POINTS), target, config)
    watch.lap("prepare")
    result = (unrefined if pair.shows_surfaces() else by_density)(pair, match, config.method, watch)
    dropped = source.given - ours.count
    return replace(
        result, source_points=ours.count, target_points=theirs.count, dropped_points=dropped
    )


def by_either(query: Query) -> Result:
    """The whole-cloud motor where the clouds allow one, and regions to rival or replace it."""
    pair, watch = query.pair(), query.watch
    sharp = pair.shows_surfaces()
    watch.lap("prepare")
    if pair.in_map and sharp:
        return by_regions(query, pair)
    wholes = WholeClouds(query.source, query.target.cloud, query.config)
    if not sharp and (match := match_wholes(wholes.source, wholes.target, query.config)).matches:
        watch.lap("moments")
        result = by_density(pair, match, "cga", watch)
        if result.accepted or not match.wholes.is_round:
            return result
    same = wholes.gap < SAME_SPECTRUM
    if same:
        *others, identity = query.guesses
        query = replace(query, guesses=[*others, ("cga", wholes.poses()[0]), identity])
    watch.lap("moments")
    result = by_regions(query, pair)
    return sharpened(pair, result, wholes, watch) if same and result.accepted else result


def too_few_points(pair: Pair) -> str:
    """The reason why the source is too sparse to register, or an empty string."""
    if len(pair.sample.surfels) >= LEAST_SURFELS:
        return ""
    return (
        f"Too few points: the source fills {len(pair.sample.surfels)} voxels of "
        f"{pair.voxel:.3g}. Use denser clouds, or a smaller voxel_size if it is set."
    )


def by_regions(query: Query, pair: Pair, verticals: tuple[Array, Array] | None = None) -> Result:
    """The search on surfaces. `verticals`, of source and target, replace those of the query."""
    query.watch.lap("prepare")
    if reason := too_few_points(pair):
        return refusal(pair, reason, query.watch)
    hint = None if query.hint is None else pair.to_local(query.hint)
    found = Hypotheses(pair, hint, *(verticals or (query.up,)))
    for _ in search(found, Known(query.guesses), query.watch):
        pass
    found.conclude()
    query.watch.lap("refine")
    outcome = rechecked(found, query.config)
    query.watch.lap("match")
    return result_of(pair, outcome, query.watch)


def as_part(query: Query) -> Result | None:
    """Search for the target in a camera's view. None if the source is no such view."""
    found = PartSearch.of(query.source, query.target, query.config)
    return None if found is None else found.locate(query.watch, query.hint, query.last, query.up)


def as_cropped_part(query: Query, general: Result) -> Result:
    """A view cut down to a solid part is no larger than the part, and so was first searched as
    any other cloud. What the camera saw may decide what that left open."""
    found = None if general.accepted else PartSearch.of(query.source, query.target, query.config)
    if found is None or not found.part.is_solid:
        return general
    result = found.locate(query.watch, query.hint, query.last, query.up)
    fits = general.status == "ambiguous" and general.fitness > result.fitness
    return general if fits and result.status == "rejected" else result


def by_regions_reversed(query: Query) -> Result:
    """Search for the target in the source."""
    turned = replace(
        query,
        source=Cloud(query.target.cloud.points, "source"),
        target=Target(Cloud(query.source.points, "target"), query.config),
        guesses=[(method, inverse(pose)) for method, pose in query.guesses],
        hint=None if query.hint is None else inverse(query.hint),
        up=None,
    )
    ends = None if query.up is None else (query.target.vertical, query.up)
    result = reversed_result(by_regions(turned, turned.pair(), ends), query.source)
    if result.method == "none":
        return result
    pair = query.pair()
    score = pair.weigh(pair.to_local(result.T_target_source), beams=False)
    return replace(result, fitness=score.fitness, timings=query.watch.timings())
