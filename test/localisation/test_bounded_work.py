"""A search is spread over updates, and the same scans always give the same results."""

import numpy as np
import pytest

from cga_registration import Tracker
from cga_registration.evaluation.simulation import DOME, Lidar, room
from cga_registration.localisation import scheduler, tracker
from cga_registration.localisation.search import Search


@pytest.fixture
def spent(monkeypatch):
    """The search work of each update, in ordinary updates. Append a zero before each."""
    totals, advance = [], Search.advance

    def counted(search):
        work = advance(search)
        totals[-1] += (work or 0) / search.view.pair.ordinary_work
        return work

    monkeypatch.setattr(Search, "advance", counted)
    return totals


@pytest.mark.parametrize("wheels", [True, False])
def test_a_search_that_is_spread_over_scans_catches_up_and_repeats(
    town, town_model, marks, monkeypatch, wheels
):
    monkeypatch.setattr(tracker, "FIRST", 0.0)
    route = town.route(14, speed=5.0, seed=1)

    def run():
        own = Tracker(town_model)
        return [
            own.update(
                town.scan(T, Lidar(32), k), k / 10, odometry=T if wheels else None, up=T[2, :3]
            )
            for k, T in enumerate(route.poses)
        ]

    first, again = run(), run()
    spelt = marks(first, route.poses)
    assert first[0].reason.startswith("Searching")
    assert spelt.lstrip("ra") == "." * spelt.count(".")
    assert spelt.endswith("...")
    for a, b in zip(first, again, strict=True):
        np.testing.assert_array_equal(a.T_target_source, b.T_target_source)


@pytest.mark.parametrize("upright", [True, False])
def test_a_lost_tracker_keeps_to_its_budget_and_does_not_blame_the_map(storeys, spent, upright):
    scene, own, reasons = room(3), Tracker(storeys[1]), []
    for k, pose in enumerate(scene.route(25, seed=0).poses):
        spent.append(0)
        result = own.update(scene.scan(pose, DOME, k), k / 10, up=pose[2, :3] if upright else None)
        reasons.append(result.reason.partition(":")[0])
    assert reasons[0] in ("Poor fit", "Too little overlap")
    assert set(reasons[1:]) == {"Searching"}
    assert scheduler.LOST / 2 < np.mean(spent[1:]) < 1.5 * scheduler.LOST


def test_the_search_that_ends_a_kidnapping_is_spread_too(town, town_model, drive, marks, spent):
    stamps, poses, scans = drive
    elsewhere, own, results = town.route(20, seed=5).poses, Tracker(town_model), []
    scans = scans[:5] + [town.scan(pose, Lidar(32), 3) for pose in elsewhere]
    for k, scan in enumerate(scans):
        spent.append(0)
        results.append(own.update(scan, stamps[0] + k / 10))
    spelt = marks(results, [*poses[:5], *elsewhere])
    assert "W" not in spelt
    assert spelt.endswith("...")
    assert max(spent[1:]) < 0.7 * spent[0]


def test_a_lost_narrow_sensor_searches_with_what_it_has_driven_past(storeys, monkeypatch):
    sizes, start = [], Search.__init__

    def noted(search, *arguments):
        start(search, *arguments)
        sizes.append(
            search.pair.source.size(search.pair.level)
            / search.view.pair.source.size(search.pair.level)
        )

    monkeypatch.setattr(Search, "__init__", noted)
    scene, own = room(3), Tracker(storeys[1])
    for k, pose in enumerate(scene.route(40, rate=4, seed=0).poses):
        own.update(
            scene.scan(pose, Lidar(64, 200, -30, 30, horizontal_fov=70), k), k / 4, odometry=pose
        )
    assert sizes[0] == 1
    assert max(sizes) > 1.5
