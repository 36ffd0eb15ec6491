"""Placing and judging, on rooms of a few boxes."""

from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration.comparison import placing
from cga_registration.comparison.adjustment import adjust, tied_shift
from cga_registration.comparison.design import Design
from cga_registration.comparison.stations import Station
from cga_registration.comparison.statuses import BeamCounts
from cga_registration.evaluation import simulation
from cga_registration.io.elements import Element, Elements
from cga_registration.io.geometry import Geometry
from cga_registration.io.units import METRE
from cga_registration.poses import displaced

ROOM = {
    "west": ((-0.2, 0), (0, 4), (0, 3.5)),
    "east": ((5, 5.2), (0, 4), (0, 3.5)),
    "south": ((-0.2, 5.2), (-0.2, 0), (0, 3.5)),
    "north": ((-0.2, 5.2), (4, 4.2), (0, 3.5)),
    "floor": ((0, 5), (0, 4), (-0.2, 0)),
    "ceiling": ((0, 5), (0, 4), (2.5, 2.55)),
}
NARROWER = {"east": ((4.9, 5.1), (0, 4), (0, 3.5))}


def at(x=3.0, y=2.0, z=1.3):
    return displaced(np.eye(4), np.array([x, y, z, 0, 0, 0]))


@pytest.fixture
def rooms(survey):
    def design(boxes, winding=1):
        triangles = np.concatenate([survey.boxes([it]).triangles for it in boxes.values()])
        owners = np.arange(len(triangles)) // 12
        elements = Elements(tuple(Element("", "", name) for name in boxes), owners, owners < 0)
        return Design(Geometry.of_triangles("", triangles[:, ::winding], elements, METRE), 1, "")

    def scan(boxes):
        scene = simulation.Scene(survey.boxes(boxes.values()), None, np.zeros((2, 3)), 0.1)
        return scene.scan(at(), simulation.Lidar(48, 300, -50.0, 50.0, noise=0.005)).astype(float)

    return SimpleNamespace(design=design, scan=scan)


@pytest.mark.parametrize("winding", [1, -1])
@pytest.mark.parametrize("thickness", [0.03, 0.05, 0.12])
def test_a_lining_that_was_never_built_is_missing(rooms, thickness, winding):
    design = rooms.design({"lining": ((5 - thickness, 5), (1, 2), (0, 2.5))} | ROOM, winding)
    counts = BeamCounts(design)
    counts.add(design.cast(rooms.scan(ROOM), at()))
    assert [it.status for it in counts.findings(0.02)] == ["missing"] + ["as_modelled"] * len(ROOM)


def test_a_pose_on_top_of_the_ceiling_is_ruled_out(rooms):
    station = Station(0, "", 0, rooms.scan(ROOM), candidates=(at(z=3.85), at()))
    placing.decide_by_beams(station, rooms.design(ROOM))
    np.testing.assert_allclose(station.pose, at(), atol=0.003)


@pytest.mark.parametrize(
    ("built", "placed"),
    [
        (ROOM | NARROWER, True),
        (ROOM | {"east": ((5, 5.2), (0, 2), (0, 3.5)), "hall": ((7, 8), (0, 9), (0, 3))}, False),
        (ROOM | {"east": ((3.7, 4), (0, 4), (0, 3)), "west": ((1, 2), (0, 4), (0, 3))}, False),
    ],
    ids=["the room", "one with an opening", "a smaller one"],
)
def test_a_weak_match_is_placed_only_if_the_triangles_confirm_it(rooms, built, placed):
    reason = "Weak match: 80% of the source..."
    result = SimpleNamespace(accepted=False, reason=reason, T_target_source=at(), rivals=())
    station = Station(0, "", 0, rooms.scan(built))
    placing.search(station, station.sample, SimpleNamespace(register=lambda *_, up: result), None)
    placing.decide_by_beams(station, rooms.design(ROOM))
    assert (station.pose is not None) == placed


def test_a_small_plane_tells_which_of_two_opposite_walls_is_off(rooms):
    pier = {"pier": ((1, 1.5), (0, 0.3), (0, 2.5))}
    design, points = rooms.design(ROOM | pier), rooms.scan(ROOM | pier | NARROWER)
    (pose,) = adjust(design, [points], [at(x=3.1)])
    np.testing.assert_allclose(pose, at(), atol=0.003)
    assert tied_shift(design, points, pose) == 0


def test_with_nothing_to_tell_the_pose_stays_and_the_tie_is_known(rooms):
    design, points = rooms.design(ROOM), rooms.scan(ROOM | NARROWER)
    (pose,) = adjust(design, [points], [at()])
    np.testing.assert_allclose(pose, at(), atol=0.003)
    assert tied_shift(design, points, pose) == pytest.approx(0.1, abs=0.003)
