"""Takes a search's candidates into the belief: weight moves from `elsewhere` to hypotheses."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array, Mask
from cga_registration.localisation.belief import MOST_HYPOTHESES, Belief, Hypothesis
from cga_registration.localisation.comparison import compare
from cga_registration.localisation.estimate import BASIN, GATE, Estimate
from cga_registration.localisation.measurement import strength_of
from cga_registration.localisation.scheduler import Job
from cga_registration.localisation.search import Candidates, Search
from cga_registration.localisation.starts import refined_from
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.localisation.view import View
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.judging import SAFE_SIGNIFICANCE
from cga_registration.registration.verdict.likelihood import DECISIVE, log_sum
from cga_registration.registration.verdict.outcome import DISTINCT, Outcome
from cga_registration.registration.verdict.selection import TIE

UNLISTED = -11.0
"""The log-likelihood of the places that a search has not listed."""
MISSED = 0.3
"""The chance that a search among look-alikes leaves out the true place, taken high."""
MOST_CANDIDATES, PROPOSED = 32, 4
"""That a search of a view may add, and that one of the local map may add to a full list."""


def spawn(
    belief: Belief, job: Job, view: View, novelty: float
) -> tuple[Outcome, dict[Hypothesis, float]]:
    """Returns what the search says by itself, and each new hypothesis' share of the possible score.

    `novelty` is the share of the searched view that no earlier search has had. Only an urgent
    search splits a wide hypothesis.
    """
    search, urgent = job.search, job.urgent
    found, known = search.candidates(), [it for it in job.known if it[0] in belief.hypotheses]
    found = _with_given_poses(search, found)
    strong = _is_strong(found, belief.is_tracking)
    if not strong and (known or not urgent):
        return found.outcome, {}
    priors, listed, outliers = _share_out(belief, search, found, known, urgent)
    agreement, on_view = _agreement(belief, search, found), search.pair is search.view.pair
    # The local map has no beams and lacks what is far, so it only proposes. The views decide.
    room = MOST_CANDIDATES if on_view else max(MOST_HYPOTHESES - len(known), PROPOSED)
    rows = _likeliest(found, priors + agreement, listed)[: MOST_CANDIDATES if strong else 1]
    (rows, left_out), significances = np.split(rows, [room]), found.significances
    method, new, behind = found.outcome.best.method, {}, {}
    for row, estimate in _estimates(belief, search, found.poses, rows, significances, view):
        proposer = "hint" if belief.fixes.live and (row or found.is_given) else method
        hypothesis = Hypothesis(estimate, float(priors[row]), proposer)
        hypothesis.misfit_gap, outliers[hypothesis] = found.misfit_gaps[row], found.outliers[row]
        new[hypothesis], behind[hypothesis] = float(found.shares[row]), float(significances[row])
    belief.hypotheses = [each for each in [*belief.hypotheses, *new] if each in outliers]
    belief.fixes.mark_searched(search.fixes)
    if not belief.hypotheses:
        return found.outcome, new
    if strong and on_view:
        belief.weigh(search.pair, search.view.step.pose, outliers, view)
        belief.rule_out(behind)  # the search has seen the whole crowd of look-alikes
    if strong and urgent:
        belief.elsewhere.log_likelihood = UNLISTED
        belief.elsewhere.log_prior += novelty * math.log(MISSED) * (not belief.is_tracking)
        belief.elsewhere.add(log_sum(priors[left_out] - DECISIVE * significances[left_out] ** 2))
    if not (known or job.repeated or agreement.any()) and _is_verified_view(search, found):
        belief.hypotheses = [next(iter(new))]
        belief.hypotheses[0].look_alike, belief.hypotheses[0].log_likelihood = UNLISTED, 0.0
    belief.rank(view)
    # A dispute with the wheels has widened it only since the search, and the next view settles it.
    only_disputed = view.step.slipping and not len(found.outcome.degeneracy.twists)
    if urgent and not only_disputed and _slides(belief.hypotheses[0].estimate, view):
        belief.elsewhere.log_likelihood = 0.0  # a search cannot list a continuum
    return found.outcome, new


def _is_strong(found: Candidates, tracking: bool) -> bool:
    """Where the map ends, some look-alike always fits better than a track, so that is no news."""
    fits = found.is_given or strength_of(found.outcome) >= 1
    return fits and (not tracking or found.log_odds_mapped > DECISIVE / 2)


def _likeliest(found: Candidates, priors: Array, listed: Mask) -> NDArray[np.intp]:
    """The rows of the candidates that are new and not ruled out, by their posterior."""
    order = np.argsort(DECISIVE * found.significances**2 - priors, kind="stable")
    return order[(~listed & (found.significances < SAFE_SIGNIFICANCE))[order]]


def _is_verified_view(search: Search, found: Candidates) -> bool:
    """Whether the target is only another view, and `register` accepts the first candidate. The
    likelihood is that of a map, which would take the little overlap of two views for a fault."""
    pair, outcome = search.pair, found.outcome
    if pair.is_view_in_map or pair is not search.view.pair or outcome.verdict.status != "accepted":
        return False
    return pair.gap(pair.to_local(found.poses[0]), outcome.best.pose) < DISTINCT


def _share_out(
    belief: Belief,
    search: Search,
    found: Candidates,
    known: Sequence[tuple[Hypothesis, Estimate]],
    urgent: bool,
) -> tuple[Array, Mask, dict[Hypothesis, Array]]:
    """The log prior of each candidate, whether a hypothesis already stands for it, and the
    outliers of those that stay. A wide one gives way to the candidates within it."""
    priors, listed = (
        np.full(len(found.significances), belief.elsewhere.log_prior),
        found.significances < 0,
    )
    if not known:
        return priors, listed, {}
    # The search may have dropped a hypothesis early, so each is also weighed directly.
    estimates = [Estimate(found.poses[0], np.zeros((6, 6))), *(then for _, then in known)]
    trusted = 1 if known[0][0] is belief.hypotheses[0] and belief.is_tracking else None
    compared, outliers = compare(search.pair, estimates, trusted), {}
    missed = compared.significances[0]
    found.significances[:] += missed  # a hypothesis may fit better than all that was found
    for (hypothesis, then), own in zip(known, compared.outliers[1:], strict=True):
        space = TangentSpace(search.pair, then.pose)
        surprises = then.surprises(space, space.of_poses(found.poses), DISTINCT)
        inside = surprises < GATE
        (lengths, axes), free = then.reach(space), space.of_twists(found.outcome.degeneracy.twists)
        resolved = lengths * np.linalg.norm(axes - axes @ free.T @ free, axis=1) ** 2
        if urgent and resolved.max() > BASIN and inside.any() and missed < TIE:
            split = hypothesis.log_prior - (surprises - surprises.min()) / 2
            priors[inside] = np.maximum(priors, split)[inside]
        else:
            listed |= inside & (missed < TIE)
            outliers[hypothesis] = own
            hypothesis.misfit_gap = max(found.misfit_gaps[inside], default=0.0)
    return priors, listed, outliers


def _agreement(belief: Belief, search: Search, found: Candidates) -> Array:
    """The log-likelihood of the fixes, for each candidate."""
    exact = (Estimate(pose, np.zeros((6, 6))) for pose in found.poses)
    return np.array([belief.fixes.log_likelihood(each, search.view) for each in exact])


def _with_given_poses(search: Search, found: Candidates) -> Candidates:
    """Puts first a pose that a fix gives in full, if it fits and is only behind for what the map
    lacks. A search overlooks such a pose, or finds a better mapped look-alike."""
    view, pair, best = search.view, search.view.pair, found.outcome.best.score
    for fix in (each for each in search.fixes if each.is_whole and search.pair is pair):
        start = pair.to_local(fix.estimate(view).pose)
        pose = refined_from(pair, start[None])[0]
        own = view.weigh(pose, beams=True, trusted=True)
        if pair.gap(pose, start) > BASIN or judging.strength(own) < 1:
            continue
        if own.total >= best.total or own.is_at_a_hole(best.total):
            others = pair.apart(pose[None], pair.to_local(found.poses))[0] > DISTINCT
            ahead = max(judging.significance(own, best), 0.0)
            return found.behind(pair.to_world(pose), own.share, ahead, others)
    return found


def _estimates(
    belief: Belief,
    search: Search,
    poses: Array,
    rows: NDArray[np.intp],
    significances: Array,
    view: View,
) -> list[tuple[int, Estimate]]:
    """For those of some rows that are distinct, at the latest view. Only the first is refined in
    full. The fixes supply what the view leaves free."""
    if not len(rows):
        return []
    fixes, first = belief.fixes, search.estimate(poses[rows[0]])
    estimates = search.brought_forward([first, *(first.at(poses[k]) for k in rows[1:])])
    distinct = _apart_along_free_directions(estimates, view)
    for fix in fixes.live:
        estimates = [fix.supplied(each, view) for each in estimates]
    fitting = np.array([each.pose for each in estimates])[distinct & (significances[rows] < 1)]
    for k, fix in enumerate(fixes.live):
        if fix.given.covariance is None and len(fitting):
            fixes.live[k] = fix.nearest(fitting, view)
    return [(int(rows[k]), estimates[k]) for k in np.flatnonzero(distinct)]


def _apart_along_free_directions(estimates: list[Estimate], view: View) -> Mask:
    """Marks those that an earlier one does not already span."""
    kept, poses = np.ones(len(estimates), bool), np.array([each.pose for each in estimates])
    for row, each in enumerate(estimates if _slides(estimates[0], view) else []):
        if kept[row]:
            space = TangentSpace(view.pair, each.pose)
            kept[row + 1 :] &= ~each.admits(space, space.of_poses(poses[row + 1 :]), DISTINCT)
    return kept


def _slides(estimate: Estimate, view: View) -> bool:
    return estimate.unmeasured_reach(TangentSpace(view.pair, estimate.pose)) > BASIN
