"""Parts in depth-camera frames, real and simulated, and OpenCV's PPF with ICP beside ours.

Models are prepared before the clock starts. Ours has `accept_symmetric`, and otherwise defaults.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from itertools import islice
from time import perf_counter

import numpy as np

from benchmarks import part_scenes
from benchmarks.common import machine, print_table
from benchmarks.part_scenes import PartTrial
from benchmarks.ppf_peer import Detector
from cga_registration import Config, Model
from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation import DepthCamera
from cga_registration.poses import inverse

THREADS = 2
HALF_HIDDEN = 0.5
_MODELS: dict[str, Model] = {}


def ours(trial: PartTrial) -> tuple[bool, bool, float, float]:
    """Whether it was right, whether it was accepted, the seconds, and the visible share."""
    if trial.name not in _MODELS:
        _MODELS[trial.name] = Model(trial.model, Config(accept_symmetric=True, threads=THREADS))
        _MODELS[trial.name].register(trial.scene)  # the first frame builds the part's index
    start = perf_counter()
    result = _MODELS[trial.name].register(trial.scene)
    seconds = perf_counter() - start
    return trial.is_right(result.T_target_source), result.accepted, seconds, trial.visible


def verdicts(args: argparse.Namespace) -> Iterator[list[object]]:
    def row(name: str, records: list[tuple[bool, bool, float, float]]) -> list[object]:
        right, accepted, seconds, _ = map(np.array, zip(*records, strict=True))
        counts = [right.sum(), (right & accepted).sum(), (accepted & ~right).sum()]
        return [name, len(right), *counts, f"{1e3 * np.median(seconds):.0f}"]

    yield row("Real", [ours(trial) for trial in part_scenes.real()])
    yield row("Real, part absent", [ours(trial) for trial in part_scenes.real(absent=True)])
    present = list(map(ours, islice(part_scenes.simulated(args.first_seed), args.scenes)))
    yield row("Simulated", present)
    if hidden := [record for record in present if record[3] < HALF_HIDDEN]:
        yield row("Of those, 30 to 50% visible", hidden)
    absent = islice(part_scenes.simulated(args.first_seed + 10**6, absent=True), args.scenes)
    yield row("Simulated, part absent", list(map(ours, absent)))


def easy() -> Iterator[PartTrial]:
    """Each model alone, seen without noise. A peer that fails here is wrongly set up."""
    camera = DepthCamera(noise=0, step=0, warp=0)
    for seed, name in enumerate(2 * part_scenes.SOUGHT):
        (mesh, model), pose = (
            part_scenes.stanford(name),
            random_pose(np.random.default_rng(seed), 0),
        )
        pose[2, 3] = 0.7
        scene = camera.capture([(mesh, pose)])
        yield PartTrial(name, scene, model, part_scenes.DIAMETER, inverse(pose))


def beside(name: str, trials: Iterable[PartTrial], stride: int) -> list[object]:
    detectors: dict[str, Detector] = {}
    records = []
    for trial in trials:
        if trial.name not in detectors:
            detectors[trial.name] = Detector(trial.model, stride, THREADS)
        pose, seconds = detectors[trial.name].locate(trial.scene)
        right, _, own_seconds, _ = ours(trial)
        records.append((right, trial.is_right(pose), own_seconds, seconds))
    table = np.array(records)
    own, theirs = np.median(table[:, 2:], axis=0)
    times = [f"{1e3 * own:.0f}", f"{1e3 * theirs:.0f}", f"{theirs / own:.1f}"]
    return [name, len(table), *table[:, :2].sum(axis=0).astype(int), *times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=200, help="with the part, and without")
    parser.add_argument("--peer", type=int, default=20, help="scenes that OpenCV gets too")
    parser.add_argument("--stride", type=int, default=5, help="OpenCV's points for each voter")
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    print(machine())
    if args.scenes:
        header = ["Frames", "Trials", "Right", "Right, accepted", "Wrong, accepted", "Median ms"]
        print_table(header, verdicts(args))
    if args.peer:
        whole = (it for it in part_scenes.real() if it.listed and "scene" in it.listed["group"])
        sets = {
            "Alone, no noise": easy(),
            "Real, whole frames": whole,
            "Simulated": islice(part_scenes.simulated(args.first_seed), args.peer),
        }
        header = ["Frames", "Trials", "Ours right", "OpenCV right", "Ours ms", "OpenCV ms", "Ratio"]
        print_table(header, (beside(name, it, args.stride) for name, it in sets.items()))


if __name__ == "__main__":
    main()
