"""Finds each station's pose: by the model alone, and else with the help of its neighbours.

A wrong pose would turn a room of sound walls into findings, so an ambiguous station is left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.spatial import cKDTree

from cga_registration import Model, RegistrationError
from cga_registration.arrays import Array
from cga_registration.comparison.adjustment import adjust
from cga_registration.comparison.design import Design
from cga_registration.comparison.stations import Station, sampled
from cga_registration.evaluation.changes import View
from cga_registration.evaluation.changes.cells import cell_keys, one_per_cell
from cga_registration.poses import difference, moved
from cga_registration.registration.verdict.selection import MOST_RIVALS

RIVALLED, WEAK = "Rival pose", "Weak match"
"""How the reasons begin for the results whose poses the triangles can decide on."""
SEARCHED = 200_000
"""Most returns of a scan that are given to the search."""

SAME_POSE = 0.12
"""Metres, and the same for a turn at the distance of a metre."""
CELL = 0.1
"""Metres. Returns are counted in cells, so that a near thing does not outweigh a room."""
CLEAR_GAP, CLEAR_RATIO = 25, 3
"""A rival is ruled out by so many more contradicting cells than the best pose has, and so many
times as many."""
ON_MODEL = 0.9
"""A rival is also ruled out if it has a smaller share of the best pose's cells on the model, as
one on top of the ceiling has."""
CONTRADICTION_COST = 10
"""The best pose has the most cells on the model, less this many for each contradicting one."""
CONFIRMED = 0.8, 0.01
"""The search may have missed the true pose. So the last candidate needs this share of its cells
on the model, and at most this share of contradicting ones, or else the support of a neighbour."""
EDGE = 0.25
"""Metres from a return, within which a beam may have passed an element that is only displaced."""
TOUCHING = 0.08
"""Metres between two stations' returns from one thing."""
UPRIGHT = 3
"""Cells above each other."""
NEIGHBOURHOOD = 20.0
"""Metres between stations that may see the same things."""


def search(station: Station, points: Array, model: Model, up: Array | None) -> None:
    """Place a station by the model's points, or give it candidates and a reason."""
    try:
        result = model.register(sampled(points, SEARCHED), up=up)
    except RegistrationError as error:
        station.reason = str(error)
        return
    if result.accepted:
        station.pose, station.placed_by = result.T_target_source, "search"
        return
    station.reason = result.reason
    # A full list of rivals may lack the true pose.
    if result.reason.startswith((RIVALLED, WEAK)) and len(result.rivals) < MOST_RIVALS:
        station.candidates = (result.T_target_source, *result.rivals)


def decide_by_beams(station: Station, design: Design) -> None:
    """Keep the candidates that the triangles do not rule out, and place it if one is left."""
    points = np.asarray(station.sample, float)
    refined: list[Array] = []
    for candidate in station.candidates:
        (pose,) = adjust(design, [points], [candidate])
        if not any(np.linalg.norm(difference(pose, other)) < SAME_POSE for other in refined):
            refined.append(pose)
    found = np.array([_cells_on_model(design, points, pose) for pose in refined])
    against = np.array([contradictions(design, points, pose) for pose in refined])
    best = int(np.argmax(found - CONTRADICTION_COST * against))
    kept = against < max(against[best] + CLEAR_GAP, CLEAR_RATIO * against[best])
    kept &= found >= ON_MODEL * found[best]
    station.candidates = tuple(compress(refined, kept))
    least, most = np.multiply(CONFIRMED, len(one_per_cell(points, CELL)))
    if found[best] >= least and against[best] <= most:
        _place_if_alone(station, "beams")


def _cells_on_model(design: Design, points: Array, pose: Array) -> int:
    return len(one_per_cell(points[design.cast(points, pose).face >= 0], CELL))


def contradictions(design: Design, points: Array, pose: Array) -> int:
    """Cells of elements that are partly there and partly seen through.

    An element may be missing or displaced as a whole, so neither counts against a pose.
    """
    beams = design.cast(points, pose)
    on = design.offsets(beams)[0]
    returns = moved(pose, points[on])
    owners = design.owners[beams.face[on]][one_per_cell(returns, CELL)]
    cells = one_per_cell(beams.passed_at, CELL)
    inner = cKDTree(returns).query(beams.passed_at[cells])[0] > EDGE if len(returns) else True
    passed = beams.passed[cells[inner]].ravel()
    met, through = (np.bincount(it, minlength=design.count)[:-1] for it in (owners, passed))
    return int(np.minimum(met, through).sum())


def place_by_neighbours(
    stations: Sequence[Station], model: Model, design: Design | None, up: Array | None
) -> None:
    """Furniture is in no model, but tells one room from the next if two stations see it."""
    while True:
        placed = [it for it in stations if it.pose is not None]
        waiting = [it for it in stations if it.pose is None and len(it.sample) >= 100]
        if not placed or not waiting:
            return
        clutter = _Clutter(placed, model, design)
        for station in waiting:
            poses = list(station.candidates) or clutter.proposals(station, up)
            votes = [clutter.votes(station, pose) for pose in poses]
            # That nothing refutes a pose is no support: it may be where no neighbour looks.
            support = np.array([agreed - CLEAR_RATIO * refuted for agreed, refuted in votes])
            if support.max(initial=0) >= CLEAR_GAP:
                station.candidates = tuple(compress(poses, support > support.max() / CLEAR_RATIO))
                _place_if_alone(station, "neighbours")
        if all(it.pose is None for it in waiting):
            return


class _Clutter:
    """What the placed stations see that is not in the model."""

    def __init__(self, placed: list[Station], model: Model, design: Design | None) -> None:
        self._model, self._design = model, design
        self._map = None if design else cKDTree(model.points)
        self._seen = [(it.sample, it.pose) for it in placed if it.pose is not None]
        self._unmodelled: dict[int, Array] = {}
        self._merged: Model | None = None

    def proposals(self, station: Station, up: Array | None) -> list[Array]:
        """Its pose on the other scans, if they alone place it."""
        try:
            points = (moved(pose, np.asarray(sample, float)) for sample, pose in self._seen)
            self._merged = self._merged or Model(np.concatenate([*points]), self._model.config)
            result = self._merged.register(station.sample, up=up)
        except RegistrationError:
            return []
        return [result.T_target_source] * result.accepted

    def votes(self, station: Station, pose: Array) -> tuple[int, int]:
        """Cells of clutter that a neighbour sees too, and cells that either sees through."""
        own, view = self._of(station.sample, pose), View.of(np.asarray(station.sample, float), pose)
        shared, refuted, looked_through = np.zeros(len(own), bool), np.zeros(len(own), bool), 0
        for number, (sample, there) in enumerate(self._seen):
            if np.linalg.norm(there[:3, 3] - pose[:3, 3]) > NEIGHBOURHOOD:
                continue
            if number not in self._unmodelled:
                self._unmodelled[number] = self._of(sample, there)
            theirs = self._unmodelled[number]
            if len(own) and len(theirs):
                shared |= cKDTree(theirs).query(own)[0] < TOUCHING
            refuted |= View.of(np.asarray(sample, float), there).passes(own, None, 0.5)
            looked_through += int(view.passes(theirs, None, 0.5).sum())
        return int(shared.sum()), int((refuted & ~shared).sum()) + looked_through

    def _of(self, sample: Array, pose: Array) -> Array:
        points = np.asarray(sample, float)
        if self._design:
            unmodelled = self._design.unmodelled(points, pose)
        else:
            assert self._map is not None
            unmodelled = moved(pose, points)
            unmodelled = unmodelled[self._map.query(unmodelled)[0] > 3 * CELL]
        unmodelled = unmodelled[one_per_cell(unmodelled, CELL)]
        # A ceiling that the model lacks is the same in every room, so only upright things count.
        _, column, cells = np.unique(cell_keys(unmodelled * (1, 1, 0), CELL), False, True, True)
        return unmodelled[cells[column] >= UPRIGHT]


def _place_if_alone(station: Station, by: str) -> None:
    if len(station.candidates) == 1:
        station.pose, station.placed_by, station.reason = station.candidates[0], by, ""
