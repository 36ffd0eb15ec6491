"""The likelihood of a view in a map, on made-up counts and in places."""

import math

import numpy as np
import pytest

from cga_registration import Config, Model, Tracker, register
from cga_registration.evaluation.simulation import DOME, Lidar, building, car_park, room
from cga_registration.poses import Z, moved, turns_about
from cga_registration.registration.search import rechecks
from cga_registration.registration.verdict.likelihood import (
    BEYOND,
    DECISIVE,
    OFF_SURFACE,
    SEEN_THROUGH,
    UNMAPPED,
    Likelihood,
    by_cell,
    log_ratio,
    significance_of,
)

CELLS = 100


def likelihood(kind, shares, cells=CELLS, faulty=None):
    """A perfect pose, and rivals that have these shares of outliers in the `faulty` first cells."""
    outliers = np.zeros((1 + len(shares), BEYOND + 1, cells))
    outliers[1:, kind, :faulty] = 10 * np.array(shares)[:, None]
    return Likelihood(np.full(cells, 10.0), outliers)


def test_a_ratio_changes_its_sign_with_the_two_poses():
    both = likelihood(OFF_SURFACE, [0.05])
    assert both.log_ratios(0, False)[1] == pytest.approx(-both.log_ratios(1, False)[0])
    assert both.log_ratios(0, False)[0] == 0 < both.log_ratios(0, False)[1]
    assert significance_of(log_ratio(-1.7)) == pytest.approx(-1.7)
    assert log_ratio(1.0) == pytest.approx(math.log(1000))


def test_a_hole_counts_for_less_than_as_many_outliers_everywhere():
    hole = likelihood(UNMAPPED, [1.0], faulty=15).log_ratios(0, False)[1]
    assert hole < DECISIVE
    assert hole < likelihood(UNMAPPED, [0.15]).log_ratios(0, False)[1]


@pytest.mark.parametrize("cells", [100, 1000, 100_000])
def test_a_lasting_bias_never_separates_equal_storeys(cells):
    assert likelihood(OFF_SURFACE, [0.015], cells).log_ratios(0, True)[1] < DECISIVE / 2


def test_beams_through_the_map_tell_storeys_apart_where_its_gaps_do_not():
    ratios = [likelihood(kind, [0.12]).log_ratios(0, True)[1] for kind in (UNMAPPED, SEEN_THROUGH)]
    assert ratios[0] < DECISIVE < ratios[1]


def test_one_twin_may_be_badly_mapped_but_not_a_crowd_of_them():
    alone, crowd = (likelihood(OFF_SURFACE, [0.08] * n).log_ratios(0, False)[1] for n in (1, 8))
    assert alone < DECISIVE < crowd


def test_conflicts_and_a_cut_speak_for_a_place_that_the_map_lacks():
    clean, conflicting = (
        likelihood(SEEN_THROUGH, [0.3]).log_odds_mapped(row, 0.2, 0.0) for row in (0, 1)
    )
    cut = likelihood(BEYOND, [0.3]).log_odds_mapped(1, 0.2, 0.5)
    assert max(conflicting, cut) < clean - 2 and clean > DECISIVE


def test_cells_sum_what_lies_in_them():
    points = np.array([[0.2, 0, 0], [-3.5, 0, 0], [0.7, 0.9, 0]])
    keys, weights, sums = by_cell(points, np.array([1.0, 2, 4]), np.array([[1.0, 1, 0.5]]))
    assert len(keys) == 2
    assert sorted(zip(weights, sums[0], strict=True)) == [(2, 2), (5, 3)]


@pytest.mark.parametrize("degrees", [0, 30])
def test_a_cut_map_has_a_frontier_and_a_closed_one_has_none(degrees):
    turn, points = turns_about(np.zeros(3), Z[None], np.radians([degrees]))[0], room(1).map(0.08)
    whole, half = (Model(moved(turn, it))._target for it in (points, points[points[:, 0] < 0]))
    assert whole.frontier(0) == 0
    assert 0.15 < half.frontier(0) < 0.4


def test_a_scan_is_not_accepted_upside_down_in_the_mirror_half_of_a_building(monkeypatch):
    """The map has only the scene's mirror image, which the scan fits with its furniture hanging."""
    scene = building(3, storeys=1, length=24)
    pose = scene.route(1, seed=1).poses[0]
    model, scan = Model(scene.map(0.08) * (1, -1, 1)), scene.scan(pose, Lidar(64, 512, -45, 45))
    monkeypatch.setattr(rechecks.MirrorTest, "steps", lambda *_, **__: iter(()))
    for result in (model.register(scan), Tracker(model).update(scan, 0.0)):
        assert result.reason.startswith("Upside down") and not result.accepted


def test_a_sensor_that_hangs_upside_down_is_still_found(assert_found):
    scene, over = car_park(1, storeys=1), np.diag([1.0, -1, -1, 1])
    pose = scene.route(1).poses[0]
    scan = moved(over, scene.scan(pose, Lidar(32, 512)))
    assert_found(Model(scene.map(0.15)).register(scan), pose @ over, 0.5)


def test_the_error_bound_covers_the_error_and_the_alert_limit_heeds_it():
    scene = room(1)
    points, pose = scene.map(0.08), scene.route(1).poses[0]
    model, scan = Model(points), scene.scan(pose, DOME)
    for locate in (model.register, lambda scan, config: Tracker(model, config).update(scan, 0.0)):
        result = locate(scan, config=Config())
        assert math.dist(result.T_target_source[:3, 3], pose[:3, 3]) < result.error_bound < 0.15
        assert locate(scan, config=Config(alert_limit=1.01 * result.error_bound)).accepted
        refused = locate(scan, config=Config(alert_limit=0.99 * result.error_bound))
        assert refused.status == "ambiguous" and refused.reason.startswith("Above the alert limit")


def test_the_bound_of_an_ambiguous_pose_reaches_its_rivals():
    scene = room(1)
    points, pose = scene.map(0.08), scene.route(1).poses[0]
    twins, scan = np.vstack([points, np.add(points, (300, 0, 0))]), scene.scan(pose, DOME)
    assert 300 < register(scan, twins, up=pose[2, :3]).error_bound < math.inf
    assert register(scan, room(2).map(0.08), up=pose[2, :3]).error_bound == math.inf


def test_the_misfit_gap_is_a_log_ratio_of_what_two_poses_explain():
    both = likelihood(UNMAPPED, [0.2])
    missing = math.log1p(2 / 4) / math.log1p(10 / 4)
    gaps = [both.misfit_gaps(best, np.zeros(2, bool))[best] for best in (0, 1)]
    assert gaps == pytest.approx([-math.log(1 - missing), math.log(1 - missing)])
