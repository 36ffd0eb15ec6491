"""The parts of the localisation filter, each alone."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration import Config, Model
from cga_registration.evaluation.simulation import Lidar, building, corridor, room
from cga_registration.localisation import comparison, starts
from cga_registration.localisation import filter as filtering
from cga_registration.localisation.belief import MOST_HYPOTHESES, Belief, Elsewhere, Hypothesis
from cga_registration.localisation.comparison import Novelty, compare
from cga_registration.localisation.estimate import Estimate, Motion
from cga_registration.localisation.faces import on_near_faces
from cga_registration.localisation.fixes import WRONG_FIX, Fix, Fixes, Given
from cga_registration.localisation.history import CELLS, History
from cga_registration.localisation.lifts import Lifts
from cga_registration.localisation.measurement import height_covariance, measure
from cga_registration.localisation.scheduler import Scheduler
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.localisation.view import Sampler
from cga_registration.odometry.expectation import ExpectedFit
from cga_registration.odometry.step import Step
from cga_registration.poses import difference, displaced, inverse
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.verdict.likelihood import Likelihood, log_ratio
from cga_registration.registration.verdict.pair import Pair

NONE, X, Z = np.zeros((6, 6)), np.eye(6)[0], np.eye(6)[2]
NARROW = np.diag([1e-4] * 3 + [1e-6] * 3)


def view_in(scene):
    """A view, whose odometry frame is its own, and its true pose."""
    pose = scene.route(1, seed=0).poses[0]
    cloud = Cloud(scene.scan(pose, Lidar(32, 512)), "source")
    step = Step(cloud, 0.0, np.eye(4), b"", np.eye(4), NONE, NONE, NONE)
    return Sampler(Model(scene.map())._target).view(step, cloud, Config(), None, False), pose


@pytest.fixture(scope="module")
def seen():
    return view_in(room(1))


def later(view, stamp, shift=0 * X, **changes):
    step = replace(view.step, stamp=stamp, pose=displaced(np.eye(4), shift), **changes)
    return replace(view, step=step)


def belief_of(pose, significances, spacing=3.0):
    belief = Belief()
    for k, lead in enumerate(significances):
        estimate = Estimate(displaced(pose, spacing * k * X), NARROW)
        belief.hypotheses.append(
            Hypothesis(estimate, log_likelihood=-log_ratio(lead), look_alike=-20.0)
        )
    belief.elsewhere = Elsewhere(0.0, -log_ratio(2.0))
    return belief


def fix_at(view, pose, variances=(0.01,) * 6):
    return Fix.at(Given.checked(pose, np.diag(variances), is_hint=False), view, None)


def outliers(pair, share):
    """This share of every surfel is seen through."""
    return np.outer([0, 0, 0, share, 0], np.ones(len(pair.medium.weights)))


def lead_after(pair, places, history=None):
    history, few = history or History(), np.arange(len(pair.medium.weights)) % 40 == 0
    for east in places:
        both = {"right": outliers(pair, 0.0), "wrong": outliers(pair, 1.0) * few}
        history.add(pair, displaced(np.eye(4), east * X), both)
    return Likelihood(*history.counts(["right", "wrong"])).log_ratios(0, False)[1]


def test_a_small_difference_in_fit_adds_up_only_over_new_ground(seen):
    pair = seen[0].pair
    once = lead_after(pair, [0])
    assert lead_after(pair, [0] * 30) == pytest.approx(once)
    assert lead_after(pair, [0, 50, 100, 150]) > 1.2 * once > 0


def test_the_history_is_bounded_and_forgets_the_oldest_cells(seen):
    pair, history = seen[0].pair, History()
    history.add(pair, np.eye(4), {"right": outliers(pair, 1.0), "wrong": outliers(pair, 0.0)})
    lead_after(pair, 50 * np.arange(1, 60), history)
    weights, counts = history.counts(["right"])
    assert len(weights) == CELLS and not counts.any()


def test_a_late_hypothesis_is_compared_only_on_what_it_has_seen(seen):
    pair, history = seen[0].pair, History()
    history.add(pair, np.eye(4), {"early": outliers(pair, 0.5)})
    for east in (0, 50):
        both = dict.fromkeys(["early", "late"], outliers(pair, 0.1))
        history.add(pair, displaced(np.eye(4), east * X), both)
    assert Likelihood(*history.counts(["early", "late"])).log_ratios(0, False)[1] == 0


def test_a_fix_leaves_nothing_unmeasured_along_its_rows():
    wide = np.diag([25.0, 25.0] + [1e-4] * 4)
    after = Estimate(np.eye(4), wide, wide).updated(X[None], np.zeros(1))
    np.testing.assert_allclose(np.diagonal(after.unmeasured)[:2], (0, 25), atol=1e-9)


def test_a_weak_view_does_not_narrow_a_wide_prediction(seen, monkeypatch):
    view, pose = seen
    wide = Estimate(displaced(pose, 0.1 * X), NARROW + 0.2 * np.outer(X, X))
    assert measure(view, wide, True, False).estimate.covariance[0, 0] < 1e-3
    monkeypatch.setattr("cga_registration.localisation.measurement.strength_of", lambda _: 1.1)
    weak = measure(view, wide, True, False)
    assert (weak.supports, weak.unconstrained) == (True, 1)
    assert weak.estimate.covariance[0, 0] == pytest.approx(0.2, rel=0.05)


def test_a_prediction_matches_a_sample_of_drives():
    rng, relative = np.random.default_rng(0), displaced(np.eye(4), np.array([5, 0, 0, 0, 0, 1.0]))
    start = Estimate(displaced(np.eye(4), np.arange(6.0) / 3), np.diag([1e-3] * 3 + [1e-4] * 3))
    drift = np.diag([4e-3, 1e-4, 1e-4, 1e-6, 1e-6, 1e-4])
    after, errors = start.predicted(Motion(relative, drift, NONE)), []
    for _ in range(3000):
        first, own = (rng.multivariate_normal(0 * X, it) for it in (start.covariance, drift))
        truth = displaced(start.pose, first) @ relative @ displaced(np.eye(4), own)
        errors.append(difference(truth, after.pose))
    np.testing.assert_allclose(np.cov(np.transpose(errors)), after.covariance, atol=4e-4)


@pytest.mark.parametrize(("ratio", "taken"), [(1e4, 1.0), (1.0, 0.5), (0.1, 0.0)])
def test_the_surer_of_a_prediction_and_a_view_wins(seen, ratio, taken):
    view, pose = seen
    predicted = Estimate(displaced(pose, 0.01 * X), ratio * NARROW)
    after = predicted.corrected(TangentSpace(view.pair, pose), NARROW, np.empty((0, 6)))
    assert difference(after.pose, pose)[0] == pytest.approx(0.01 * (1 - taken), abs=1e-4)
    assert after.covariance[0, 0] == pytest.approx(min(ratio, 1) * 1e-4, rel=0.15)


def test_repeated_views_do_not_average_their_error_away(seen):
    view, pose = seen
    estimate, space = Estimate(pose, NARROW), TangentSpace(view.pair, pose)
    for _ in range(200):
        estimate = estimate.corrected(space, NARROW, np.empty((0, 6)))
    assert estimate.covariance[0, 0] > 0.6e-4


def test_a_measurement_corrects_a_near_pose_and_refuses_a_far_one(seen):
    view, pose = seen
    near = measure(view, Estimate(displaced(pose, 0.2 * X), 100 * NARROW), False, True)
    assert (near.supports, near.unconstrained, near.strength > 1) == (True, 0, True)
    assert np.abs(difference(near.estimate.pose, pose)).max() < 0.01
    far = Estimate(displaced(pose, np.array([1, 1, 0, 0, 0, 0.7])), NARROW)
    found = measure(view, far, False, True)
    assert (found.supports, found.off_the_map, found.estimate) == (False, False, far)


def test_a_measurement_leaves_a_corridors_axis_to_the_prediction():
    view, pose = view_in(corridor(0))
    start = Estimate(
        displaced(pose, np.array([0.4, 0.05, 0, 0, 0, 0])),
        np.diag([0.25] + [1e-2] * 2 + [1e-5] * 3),
    )
    found = measure(view, start, True, False)
    assert (found.supports, found.unconstrained) == (True, 1)
    np.testing.assert_allclose(difference(found.estimate.pose, pose)[:2], (0.4, 0), atol=0.01)
    assert found.estimate.covariance[0, 0] == pytest.approx(0.25, rel=0.05)


def test_a_comparison_rules_out_a_turned_pose(seen):
    view, pose = seen
    found = compare(
        view.pair, [Estimate(it, NARROW) for it in (displaced(pose, np.eye(6)[5]), pose)]
    )
    assert found.significances[1] == 0
    assert found.impossible.tolist() == [True, False]


def test_ground_counts_once(seen):
    pair, novelty, away = seen[0].pair, Novelty(), displaced(np.eye(4), 100 * X)
    assert novelty.count(pair, np.eye(4)) == pytest.approx(1)
    assert not novelty.has_moved(pair, np.eye(4))
    assert novelty.has_moved(pair, away)
    assert [round(novelty.count(pair, pose)) for pose in (away, np.eye(4))] == [1, 0]


@pytest.mark.parametrize(
    ("significances", "strength", "surprise", "sure"),
    [
        ((0, 1.1), 2, 0, True),
        ((0, 0.9), 2, 0, False),
        ((0, *[1.1] * 8), 2, 0, False),
        ((0,), 0.9, 0, False),
        ((0,), 2, 2, False),
    ],
)
def test_a_pose_must_outweigh_all_else_together(seen, significances, strength, surprise, sure):
    view, pose = seen
    assert belief_of(pose, significances).posterior(view, strength, surprise).is_sure == sure


def test_pruned_weight_goes_elsewhere(seen):
    view, pose = seen
    belief = belief_of(pose, [0.0] + [1.2] * 40)
    before = belief.posterior(view, 2, 0)
    belief.rank(view)
    after = belief.posterior(view, 2, 0)
    assert len(belief.hypotheses) == MOST_HYPOTHESES
    totals = [np.exp(it.rivals).sum() + math.exp(it.elsewhere) for it in (before, after)]
    assert totals[1] == pytest.approx(totals[0])


def test_hypotheses_that_meet_are_merged(seen):
    view, pose = seen
    belief = belief_of(pose, (0.2, 0.0), spacing=0.01)
    belief.rank(view)
    assert [each.estimate.pose[0, 3] for each in belief.hypotheses] == [pose[0, 3] + 0.01]


def test_a_track_outweighs_its_twin_until_odometry_fails_and_a_little_after(seen):
    view, pose = seen
    belief = belief_of(pose, (0.0, 0.0))
    belief.commit(view)
    assert belief.posterior(view, 0, 0).is_sure
    belief.predict(Motion(np.eye(4), NONE, NONE), later(view, 0.1, matched=False))
    assert not belief.is_tracking
    assert [belief.posterior(view, strength, 0).is_sure for strength in (0, 2)] == [False, True]


def test_a_fix_weighs_only_the_directions_that_it_knows(seen):
    view, pose = seen
    told = displaced(pose, np.array([50, 50, 0, 0, 0, 2]))
    floor = fix_at(view, told, [np.inf, 1e18, 0.01, np.inf, np.inf, 1e6])
    assert floor.log_likelihood(Estimate(pose, NARROW), view) == 0
    assert floor.log_likelihood(Estimate(displaced(pose, 3 * Z), NARROW), view) == WRONG_FIX


def test_a_fix_stays_where_it_was_taken(seen):
    view, pose = seen
    fix, moved_on = fix_at(view, pose), later(view, 1.0, 5 * X)
    there = Estimate(pose @ moved_on.step.pose, NARROW)
    assert fix.log_likelihood(there, moved_on) == 0
    assert fix.log_likelihood(Estimate(pose, NARROW), moved_on) == WRONG_FIX


def test_a_stream_of_fixes_counts_as_one(seen):
    view, pose = seen
    fixes, wide = Fixes(), Estimate(displaced(pose, X), np.diag([9.0] + [1e-4] * 5))
    for k in range(100):
        fixes.add(fix := fix_at(later(view, k / 10), pose, [0.25] * 3 + [np.inf] * 3))
        wide = fix.supplied(wide, view)
    assert fixes.log_likelihood(Estimate(displaced(pose, 30 * X), NARROW), view) == WRONG_FIX
    assert 0.12 < wide.covariance[0, 0] < 0.3
    assert abs(difference(wide.pose, pose)[0]) < 0.05


@pytest.mark.parametrize(("seconds", "metres", "deviation"), [(2, 0, 0), (6, 0, 5.25), (6, 7, 0)])
def test_time_unseen_opens_the_height(seen, seconds, metres, deviation):
    lifts, view = Lifts(), seen[0]
    lifts.seen(view)
    after = later(view, seconds, metres * X)
    motion = lifts.with_ride(
        Motion(inverse(view.step.pose) @ after.step.pose, NONE, NONE), after, True
    )
    np.testing.assert_allclose(motion.rise_drift, deviation**2 * np.outer(Z, Z))


def test_a_drop_is_judged_by_the_scatter_before_it():
    calm, crowded = ExpectedFit(0.15), ExpectedFit(0.15)
    for k in range(30):
        calm.add(b"", 0.8)
        crowded.add(b"", 0.8 + 0.1 * (-1) ** k)
    assert calm.surprise(b"", 0.6) > 1 > crowded.surprise(b"", 0.6)
    assert calm.surprise(b"", 0.9) == calm.surprise(b"other", 0.0) == 0


def test_a_search_still_counts_once_its_find_has_outweighed_the_track(seen):
    view, pose = seen
    belief = belief_of(pose, (0.0, 0.0))
    belief.commit(view)
    track, found = belief.hypotheses
    track.log_likelihood, belief.elsewhere.log_likelihood = -40.0, -11.0
    belief.rank(view)
    assert (belief.hypotheses[0], belief.is_tracking) == (found, False)
    assert belief.posterior(view, 2, 0).elsewhere == pytest.approx(-11.0)


@pytest.mark.parametrize(("shift", "moved"), [(0.4 * Z, False), (0.6 * X, True)])
def test_a_track_follows_coarse_icp_only_to_a_better_fit(monkeypatch, shift, moved):
    """In a map of bare walls the height is free, and coarse ICP may end at any."""
    scene = building(1, furniture=0, length=14)
    points, pose = scene.map(), scene.route(1, seed=0).poses[0]
    walls = points[(points[:, 2] > 0.2) & (points[:, 2] < 2.5)]
    cloud = Cloud(scene.scan(pose, Lidar(16, 512, 0, 8)), "source")
    step = Step(cloud, 0.0, np.eye(4), b"", np.eye(4), NONE, NONE, NONE)
    view = Sampler(Model(walls)._target).view(step, cloud, Config(), None, False)
    coarse = view.pair.to_local(pose)[None]
    monkeypatch.setattr(starts, "refined_from", lambda *_: coarse)
    predicted = Estimate(displaced(pose, shift), np.diag([0.01] * 3 + [1e-6] * 3))
    start, undecided = starts.start_of(view, predicted, trusted=True)
    assert np.array_equal(start, coarse) == moved
    assert np.abs(undecided[:, 2]).round().tolist() == ([] if moved else [1.0])


@pytest.mark.parametrize(("behind", "thickness"), [(0.0, 0.13), (0.13, 0.13), (0.0, 0.0)])
def test_a_narrow_view_is_put_on_the_near_face_of_a_thin_wall(behind, thickness):
    rng = np.random.default_rng(0)

    def plane(axis, at):
        points = rng.uniform((0, -2, -1), (3, 2, 2), (30_000, 3))
        points[:, axis] = at + rng.normal(0, 0.003, len(points))
        return points

    corner = np.vstack([plane(0, 3.0), plane(1, 2.0), plane(2, -1.0)])
    model = Model(np.vstack([corner, plane(0, 3.0 + thickness)]), Config(voxel_size=0.1))
    pair = Pair(Cloud(corner[::5], "source"), model._target, model.config)
    predicted = Estimate(displaced(np.eye(4), behind * X), NARROW)
    found = on_near_faces(pair, predicted)
    assert np.abs(found.pose - np.eye(4)).max() < 0.02
    assert math.sqrt(found.covariance[0, 0]) == pytest.approx(max(behind, 0.01), rel=0.2)


def test_a_searched_hint_holds_against_places_that_fit_a_little_better(seen):
    view, pose = seen
    belief = belief_of(pose, (0.7, 0.0))
    belief.elsewhere = Elsewhere(0.0, -8.0)
    belief.fixes.add(Fix.at(Given.checked(pose, NARROW, True), view, None))
    belief.rank(view)
    assert not belief.posterior(view, 2, 0).is_sure
    belief.fixes.mark_searched(belief.fixes.live)
    assert belief.posterior(view, 2, 0).elsewhere == pytest.approx(-8.0)


def test_an_unlikely_place_that_fits_best_does_not_raise_the_prior_of_all_others(seen):
    view, pose = seen
    belief = belief_of(pose, (0.0, 1.0))
    belief.commit(view)
    belief.end_track(view)
    (track, other), before = belief.hypotheses, belief.elsewhere.log_weight
    perfect = np.zeros((5, len(view.pair.medium.weights)))
    belief.weigh(view.pair, np.eye(4), {track: perfect + 0.001, other: perfect}, view)
    assert other.log_likelihood == 0 > track.log_likelihood
    assert belief.elsewhere.log_weight == pytest.approx(before)


def test_a_free_direction_that_is_askew_to_the_prediction_does_not_turn_the_pose(seen):
    view, pose = seen
    space, reach = TangentSpace(view.pair, pose), 6 * view.pair.voxel
    predicted = Estimate(displaced(pose, reach * X), NARROW + reach**2 * np.outer(X, X))
    askew = np.array([[0.87, 0, 0, 0.5, 0, 0]]) / math.hypot(0.87, 0.5)
    found = predicted.corrected(space, NARROW, askew)
    assert np.linalg.norm(space.of_poses(found.pose[None])[0, 3:]) < 0.3  # projected, it is 2.6


def test_hypotheses_do_not_slide_along_a_corridor_when_they_are_compared(monkeypatch):
    view, pose = view_in(corridor(0))
    start = displaced(pose, np.array([0, 0.04, 0, 0, 0, 0]))
    slid = view.pair.to_local(displaced(pose, 0.1 * X))[None]
    monkeypatch.setattr(comparison, "refined_from", lambda *_: slid.copy())
    (found,) = compare(view.pair, [Estimate(start, NARROW)]).poses
    assert np.abs(difference(found, pose)).max() < 0.01


def test_a_track_stays_if_icp_ends_far_away_with_a_worse_score(seen, monkeypatch):
    view, pose = seen
    raised = view.pair.fine_icp(view.pair.to_local(pose)[None])
    raised[0][0, 2, 3] += 0.75
    monkeypatch.setattr(view.pair, "fine_icp", lambda _: raised)
    predicted = Estimate(pose, NARROW + 1.0 * np.outer(Z, Z))
    found = measure(view, predicted, True, False)
    assert (found.supports, found.unconstrained) == (True, 6)
    np.testing.assert_allclose(found.estimate.pose, pose, atol=1e-9)


@pytest.mark.parametrize(("band", "voxels"), [((-9, 9), 0.0), ((0.2, 2.2), 1.0)])
def test_the_height_is_less_certain_in_a_map_with_no_floor_and_no_ceiling(band, voxels):
    scene = building(1, furniture=0, length=14)
    points, pose = scene.map(), scene.route(1, seed=0).poses[0]
    model = Model(points[(points[:, 2] > band[0]) & (points[:, 2] < band[1])])
    pair = Pair(Cloud(scene.scan(pose, Lidar(32, 512)), "source"), model._target, model.config)
    local = pair.to_local(pose)
    outcome = SimpleNamespace(best=SimpleNamespace(pose=local, score=pair.weigh(local)))
    deviation = math.sqrt(height_covariance(pair, outcome)[2, 2])
    assert deviation / pair.voxel == pytest.approx(voxels, abs=0.15)


@pytest.mark.parametrize(("status", "sure"), [("accepted", True), ("rejected", False)])
def test_no_track_starts_unaided_on_a_view_that_is_rejected(seen, monkeypatch, status, sure):
    view, pose = seen
    found = measure(view, Estimate(pose, NARROW), False, True)
    outcome = replace(found.outcome, verdict=replace(found.outcome.verdict, status=status))
    monkeypatch.setattr(filtering, "measure", lambda *_: replace(found, outcome=outcome))
    monkeypatch.setattr(Belief, "_look_alike", lambda *_: -20.0)
    tested = filtering.Filter(Scheduler())
    tested.belief = belief_of(pose, [0.0])
    tested.belief.hypotheses[0].look_alike, tested.belief.elsewhere = 0.0, Elsewhere(0.0, -20.0)
    assert tested._decide(view).accepted == sure
