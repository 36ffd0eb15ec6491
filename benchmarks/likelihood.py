"""Fits the likelihood's parameters to simulated drives, and checks how reliable its odds are.

`fit` prints the parameters, as `registration/verdict/likelihood.py` holds them. `check` fits again
with each kind of place left out, and tests there. It tests the released parameters on real scans.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks import look_alikes
from benchmarks.common import machine, print_table
from benchmarks.look_alikes import Case
from benchmarks.places import PLACES
from cga_registration.arrays import Array, Mask
from cga_registration.registration.verdict.likelihood import (
    DECISIVE,
    FITTED,
    MAPPED_PRIOR,
    Likelihood,
    Parameters,
    crowds,
    log_sum,
    pairwise,
)

START = Parameters((0.5, 0.7, 0.7), 0.2, 0.05, 0.02, 20.0, 0.5, (0.0, 2.0), (0.0,) * 5)
"""Where a fit starts, and what a weak penalty draws it to."""
PENALTY = 3e-4
LIKELY = 5.5
"""The log-odds over its rivals, from which it matters whether a pose is in the map at all."""
EDGES = np.array([-np.inf, 0.0, 1.0, 2.0, 3.0, 4.0, 5.5, DECISIVE, np.inf])
"""Log-odds between the bins of the reliability diagram."""
FEWEST_DRAWN = 20
KINDS = {"refurnished": "one-storey", "crowded": "one-storey", "twin-storeys": "alike-storeys"}
"""Places that share their walls with another, and so are left out with it."""


def fitted(cases: Sequence[Case]) -> Parameters:
    """Maximises the likelihood of whether each best pose is right: first among the listed poses,
    and then against a place that the map lacks."""
    fit, contests = START, [it for it in cases if it.right.any() and len(it.right) > 1]
    for _ in range(2):  # the costs decide which pose is the best
        fit = _fitted_pairwise(contests, fit)
    judged = [each for each in (_judged(case, fit) for case in cases) if each[0] > LIKELY]
    odds, features, right = map(np.array, zip(*judged, strict=True))
    start = np.array(START.mapped)
    weights = _logistic(lambda it: -np.logaddexp(-odds, -features @ it), right, start, PENALTY / 10)
    return replace(fit, mapped=tuple(weights.tolist()))


def _fitted_pairwise(cases: Sequence[Case], fit: Parameters) -> Parameters:
    excesses, sizes, stacked, crowd, right = [], [], [], [], []
    for case in cases:
        likelihood = Likelihood(case.weights, case.outliers, fit)
        best = int(likelihood.misfits.argmin())
        excesses += list(np.delete(likelihood.counts - likelihood.counts[best], best, axis=0))
        sizes.append(np.delete(likelihood.sizes, best))
        stacked.append(np.delete(case.stacked[best], best))
        crowd.append(
            crowds(np.delete(likelihood.misfits - likelihood.misfits[best], best), stacked[-1])
        )
        right.append(case.right[best])
    sums, products = np.array([it.sum(axis=1) for it in excesses]), [it @ it.T for it in excesses]
    firsts, grams = np.cumsum([0, *map(len, sizes[:-1])]), np.reshape(products, (len(sums), -1))
    size, storeys, others = map(np.concatenate, (sizes, stacked, crowd))

    def odds(values: Array) -> Array:
        trial = _unpacked(values)
        squares = np.array([grams @ np.outer(it, it).ravel() for it in trial.channels])
        ratios = pairwise(trial.channels @ sums.T, squares, size, storeys, others, trial)
        return -np.logaddexp.reduceat(-ratios, firsts)

    start = np.r_[np.log(np.hstack(astuple(START)[:-2])), START.copies]
    return _unpacked(_logistic(odds, np.array(right), start, PENALTY))


def _unpacked(values: Array) -> Parameters:
    *costs, scatter, noise, bias, fault, crowd = np.exp(values[:-2]).tolist()
    copies = tuple(values[-2:].tolist())
    return Parameters(tuple(costs), scatter, noise, bias, fault, crowd, copies, START.mapped)


def _logistic(odds: Callable[[Array], Array], right: Mask, start: Array, penalty: float) -> Array:
    def loss(values: Array) -> float:
        surprise = np.logaddexp(0, np.where(right, -1, 1) * odds(values)).mean()
        return float(surprise + penalty * np.square(values - start).sum())

    return np.asarray(minimize(loss, start, method="L-BFGS-B").x)


def _judged(case: Case, fit: Parameters) -> tuple[float, Array, bool]:
    """The best pose's log-odds over its rivals, its features, and whether it is right."""
    likelihood = Likelihood(case.weights, case.outliers, fit)
    best = int(likelihood.misfits.argmin())
    odds = -log_sum(-np.delete(likelihood.log_ratios(best, case.stacked[best]), best))
    misfit_gap = likelihood.misfit_gaps(best, case.stacked[best])[best]
    return odds, likelihood.features(best, misfit_gap, case.frontier), bool(case.right[best])


def forecasts(cases: Sequence[Case], fit: Parameters) -> Array:
    """(N, 3): the log-odds of each best pose, whether it is right, and whether it is accepted.

    The odds are for drives like these. A verdict adds the prior that robots are mostly on a map.
    """
    rows = []
    for case in cases:
        odds, features, right = _judged(case, fit)
        mapped = features @ fit.mapped
        accepted = -log_sum([-odds, -mapped - MAPPED_PRIOR]) > DECISIVE
        rows.append((-log_sum([-odds, -mapped]), right, accepted))
    return np.array(rows, float).reshape(-1, 3)


def reliability(rows: Array) -> Array:
    """For each bin: its cases, how many are forecast to be wrong, and how many are."""
    bins, count = np.digitize(rows[:, 0], EDGES[1:-1]), len(EDGES) - 1
    weights = (None, expit(-rows[:, 0]), 1 - rows[:, 1])
    return np.array([np.bincount(bins, each, count) for each in weights], float).T


def draw(groups: dict[str, Array], path: Path) -> None:
    """The reliability diagram. A bin with no wrong pose is drawn as an arrow, from one."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(5.5, 4.5), layout="constrained")
    axes.plot([1e-4, 1], [1e-4, 1], color="0.6", label="Calibrated")
    for (name, rows), colour in zip(groups.items(), ("C0", "C1"), strict=False):
        count, forecast, wrong = (table := reliability(rows))[table[:, 0] >= FEWEST_DRAWN].T
        x, y = forecast / count, np.maximum(wrong, 1) / count
        axes.errorbar(
            x,
            y,
            np.where(wrong, y / np.sqrt(wrong + 1), y / 2),
            uplims=wrong == 0,
            fmt="o",
            color=colour,
            label=name,
        )
    axes.set(xscale="log", yscale="log", xlim=(5e-5, 1), ylim=(5e-5, 1))
    axes.set(xlabel="Forecast chance that the best pose is wrong", ylabel="Share that is wrong")
    axes.legend()
    figure.savefig(path, dpi=110)


def check(cases: Sequence[Case], real: bool, picture: Path | None) -> None:
    kinds, rows = np.array([KINDS.get(case.place, case.place) for case in cases]), {}
    for kind in dict.fromkeys(kinds.tolist()):
        others, own = (
            [cases[k] for k in np.flatnonzero(it)] for it in (kinds != kind, kinds == kind)
        )
        rows[kind] = forecasts(own, fitted(others))
    groups = {"Simulated, each place left out": np.concatenate(list(rows.values()))}
    if real:
        rows["Real scans"] = groups["Real scans"] = forecasts(list(look_alikes.recorded()), FITTED)
    counts = (
        [
            name,
            len(it),
            *(int(n) for n in (it[:, 1].sum(), it[:, 1] @ it[:, 2], (1 - it[:, 1]) @ it[:, 2])),
        ]
        for name, it in rows.items()
    )
    print_table(["Left out", "Cases", "Best is right", "and accepted", "Wrong, accepted"], counts)
    for name, group in groups.items():
        bins = zip(EDGES, reliability(group), strict=False)
        table = (
            [f"{edge:.1f}", int(n), f"{due:.1f}", int(wrong)] for edge, (n, due, wrong) in bins
        )
        print_table([f"{name}: log-odds from", "Cases", "Forecast wrong", "Wrong"], table)
    if picture:
        draw(groups, picture)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["fit", "check"], choices=["fit", "check"])
    parser.add_argument("--places", nargs="+", default=list(PLACES), choices=list(PLACES))
    parser.add_argument("--drives", type=int, default=10, help="for each place and condition")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--no-real", action="store_true", help="leave out the real scans")
    parser.add_argument("--picture", type=Path, help="write the reliability diagram here")
    args = parser.parse_args()
    print(machine())
    cases = [
        it for name in args.places for it in look_alikes.simulated(name, args.drives, args.seed)
    ]
    if "fit" in args.parts:
        for name, value in vars(fitted(cases)).items():
            print(f"{name}={np.round(value, 3).tolist()}")
    if "check" in args.parts:
        check(cases, not args.no_real, args.picture)


if __name__ == "__main__":
    main()
