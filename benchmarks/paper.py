"""The paper's protocol: one model against a moved, shuffled copy, with noise on both.

Prints the mean errors of every trial, and plots them against the noise.
"""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

import numpy as np

from benchmarks import paper_peers
from benchmarks.common import data_folder, machine, print_table
from cga_registration import Config, load_cloud, register
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error
from cga_registration.poses import moved, turns_about

MODELS = {
    "Bunny": "bun_zipper_res2.ply",
    "Dragon": "dragon_vrip_res2.ply",
    "Armadillo": "armadillo_libigl.obj",
}
ARMADILLO_HEIGHT = 0.15
"""Metres. This copy of it comes in other units, and is scaled to the size of the others."""
SIGMAS = (0.001, 0.002, 0.005, 0.01)
SETUPS = ("5°, 0.01 m", "any turn, 1 m")
OURS = ("cga", "vga", "auto")

Means = dict[tuple[str, str, str], list[float]]
"""Mean rotation errors at each noise level, by model, set-up and method."""


def model(name: str) -> Array:
    points = load_cloud(data_folder() / "stanford" / MODELS[name])
    return (
        points * ARMADILLO_HEIGHT / np.ptp(points, axis=0).max() if name == "Armadillo" else points
    )


def trial(points: Array, setup: str, sigma: float, seed: int) -> tuple[Array, Array, Array]:
    """A source, a target and the true pose."""
    rng = np.random.default_rng([seed, SETUPS.index(setup), round(sigma * 1e4)])
    axis, direction = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    degrees, reach = (5.0, 0.01) if setup == SETUPS[0] else (rng.uniform(0, 360), 1.0)
    T = turns_about(np.zeros(3), axis[None], np.radians([degrees]))[0]
    T[:3, 3] = reach * direction
    noise = rng.normal(0, sigma, (2, *points.shape))
    return points + noise[0], moved(T, points[rng.permutation(len(points))]) + noise[1], T


def ours(method: str) -> paper_peers.Method:
    return lambda source, target: register(source, target, Config(method=method)).T_target_source


def table(name: str, methods: dict[str, paper_peers.Method], trials: int) -> Means:
    """Print the mean RRE in degrees and RTE in millimetres."""
    points, means, rows = model(name), {}, []
    for setup in SETUPS:
        errors = np.zeros((len(methods), len(SIGMAS), trials, 2))
        for (level, sigma), seed in itertools.product(enumerate(SIGMAS), range(trials)):
            source, target, T = trial(points, setup, sigma, seed)
            errors[:, level, seed] = [
                pose_error(run(source, target), T) for run in methods.values()
            ]
        for method, row in zip(methods, errors.mean(axis=2), strict=True):
            means[name, setup, method] = row[:, 0].tolist()
            rows.append([setup, method, *(f"{rre:.3g}° / {rte * 1e3:.3g}" for rre, rte in row)])
    print_table([f"{name}, {trials} trials", "Method", *(f"σ = {s}" for s in SIGMAS)], rows)
    return means


def traps(trials: int) -> None:
    """The worst error of any trial on the Bunny: far from the origin, and among strays."""
    points, offset, rows = model("Bunny"), np.full(3, 5e6), []
    for method in OURS:
        far, strayed = [], []
        for seed in range(trials):
            source, target, T = trial(points, SETUPS[1], 0.0, seed)
            strays = np.random.default_rng(seed).uniform(-1, 1, (len(points) // 20, 3))
            strayed.append(pose_error(ours(method)(np.vstack([source, strays]), target), T)[0])
            found = ours(method)(source + offset, target + offset)
            T[:3, 3] += offset - T[:3, :3] @ offset
            far.append(pose_error(found, T, source.mean(axis=0) + offset))
        rows.append(
            [method, "{:.0e}°, {:.0e} m".format(*np.max(far, axis=0)), f"{max(strayed):.2g}°"]
        )
    print_table([f"Worst of {trials}", "No noise, 5e6 m away", "5% far strays"], rows)


def plot(means: Means, path: Path) -> None:
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(name for name, _, _ in means))
    figure = Figure(figsize=(3.6 * len(names) + 1.5, 6), layout="constrained")
    grid = figure.subplots(2, len(names), sharex=True, sharey=True, squeeze=False)
    for (name, setup, method), errors in means.items():
        axes = grid[SETUPS.index(setup), names.index(name)]
        axes.loglog(SIGMAS, errors, "o-" if method in OURS else "x--", label=method)
        axes.set_title(f"{name}: {setup}", fontsize=10)
        axes.set_xticks(SIGMAS, map(str, SIGMAS))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.supxlabel("Noise σ (m)")
    figure.supylabel("Mean rotation error (°)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--peer-trials", type=int, default=5, help="the peers are far slower")
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--plot", type=Path, help="picture to write")
    args = parser.parse_args()
    print(machine())
    peers, missing = paper_peers.available()
    means: Means = {}
    for name in args.models:
        means |= table(name, {method: ours(method) for method in OURS}, args.trials)
        if args.peer_trials:
            means |= table(name, peers, args.peer_trials)
    traps(args.trials)
    print("\nNot run: " + "; ".join(missing))
    if args.plot:
        plot(means, args.plot)


if __name__ == "__main__":
    main()
