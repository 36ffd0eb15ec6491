"""Whether `compare` names the walls of an IFC building that were built otherwise.

python -m benchmarks.as_built [--trials 3] [--seed 0] [--stations 12] [--models office house]
"""

from __future__ import annotations

import argparse
import csv
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.bag_length import command
from benchmarks.common import data_folder, machine, print_table
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.io.clouds import read_geometry
from cga_registration.io.geometry import Geometry
from cga_registration.io.trajectories import read_trajectory

SCANNER = simulation.Lidar(64, 1024, lowest=-30.0, highest=30.0, noise=0.005)
MISSING, DISPLACED = 0.05, 0.1
"""Shares of the walls."""
WRONG = 0.02
"""Metres. A station that is further off would make sound walls look displaced."""
LEAST_RETURNS = 200
"""That a wall has, or would have had, to be judged."""


def built(model: Geometry, rng: np.random.Generator) -> tuple[simulation.Scene, np.ndarray]:
    """The ground floor with cupboards, open doors and clear glass, and each element's offset."""
    triangles, elements = model.triangles(), model.elements
    walls = np.flatnonzero([it.role == "wall" for it in elements.items])
    offsets, draws = np.zeros(len(elements.items)), rng.random(len(walls))
    corners = triangles[elements.with_role("wall")].reshape(-1, 3)
    low, high = corners.min(axis=0), corners.max(axis=0)
    for wall, draw in zip(walls, draws, strict=True):
        if draw < MISSING:
            offsets[wall] = np.nan
        elif draw < MISSING + DISPLACED:
            own, offsets[wall] = elements.owners == wall, rng.uniform(0.03, 0.12)
            thin = np.ptp(triangles[own], axis=(0, 1))[:2].argmin()
            triangles[own, :, thin] += rng.choice([-1, 1]) * offsets[wall]
    site = Site()
    site.box((low[0], high[0]), (low[1], high[1]), (-0.3, -0.001))
    for x, y in rng.uniform(low[:2], high[:2], (int(np.prod((high - low)[:2]) / 25), 2)):
        site.at(x, y, rng.uniform(0, 7)).box((0, 1.2), (0, 0.6), (0, rng.uniform(0.7, 2)))
    kept = triangles[~elements.loose & ~np.isnan(offsets[elements.owners])]
    mesh = Mesh(kept, np.zeros(len(kept))) + Mesh.from_solids(site.solids())
    return simulation.Scene(mesh, None, np.array([low, high]), 0.1), offsets


def stand(scene: simulation.Scene, count: int, rng: np.random.Generator) -> np.ndarray:
    """Poses indoors, with room for a tripod. A door need not lead there."""
    ring = np.exp(2j * np.pi * np.arange(16) / 16)
    rays = np.vstack([np.column_stack([ring.real, ring.imag, np.zeros(16)]), (0, 0, -1), (0, 0, 1)])
    poses = []
    while len(poses) < count:
        place = np.append(rng.uniform(*scene.bounds[:, :2]), 1.4)
        ranges = scene.solids.cast(place, rays, 60.0)[0]
        if ranges.min() > 0.6 and 1.3 < ranges[16] < 1.5 and np.mean(ranges[:16] < 60) > 0.7:
            yaw = rng.uniform(0, 2 * np.pi)
            poses.append(np.eye(4))
            poses[-1][:2, :2] = [[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]]
            poses[-1][:3, 3] = place
    return np.array(poses)


def in_view(model: Geometry, scene: simulation.Scene, poses: np.ndarray) -> np.ndarray:
    """For each element, the beams that reached the place where it is drawn."""
    import cga_registration_kernels as kernels

    firm, counts = ~model.elements.loose, np.zeros(len(model.elements.items), int)
    tree, owners = kernels.Triangles(model.triangles()[firm]), model.elements.owners[firm]
    for pose in poses:
        arms = scene.scan(pose, SCANNER).astype(float) @ pose[:3, :3].T
        ranges = np.linalg.norm(arms, axis=1)
        due, met = tree.cast(np.tile(pose[:3, 3], (len(arms), 1)), arms / ranges[:, None], 1e3)
        counts += np.bincount(owners[met[(met >= 0) & (due < ranges + 0.2)]], minlength=len(counts))
    return counts


def trial(
    path: Path, model: Geometry, seed: int, stations: int
) -> tuple[Counter[str], list[float]]:
    """Counts, and: the largest pose error in metres, processor seconds and peak megabytes."""
    rng = np.random.default_rng(seed)
    scene, offsets = built(model, rng)
    poses = stand(scene, stations, rng)
    with tempfile.TemporaryDirectory() as name:
        scans, out = Path(name) / "scans", Path(name) / "out"
        scans.mkdir()
        for k, pose in enumerate(poses):
            np.save(scans / f"station_{k:03}.npy", scene.scan(pose, SCANNER, k))
        cost = command("compare", scans, path, "--up", 0, 0, 1, "--out", out)
        rows = list(csv.DictReader((out / "elements.csv").read_text().splitlines()))
        found = zip(*read_trajectory(out / "poses.tum"), strict=True)
        errors = [pose_error(pose, poses[round(10 * stamp)])[1] for stamp, pose in found]
    counts = Counter(stations=stations, placed=len(errors), wrong=sum(e > WRONG for e in errors))
    for row, offset, seen in zip(rows, offsets, in_view(model, scene, poses), strict=True):
        alarm = row["status"] in ("missing", "displaced")
        if offset == 0:
            counts.update(sound=int(row["status"] != "unseen"), alarms=int(alarm))
            right = not alarm
        elif right := seen < LEAST_RETURNS:
            continue
        else:
            right = row["status"] == ("missing" if np.isnan(offset) else "displaced")
            right = right and not abs(abs(float(row["offset_m"] or "nan")) - offset) > 0.01
            counts.update(faulty=1, named=int(right))
        if not right:
            said = " ".join(row[n] for n in ("type", "status", "offset_m", "returns", "passed"))
            print(f"{path.stem}, seed {seed}: {offset:.3f} m, but {said}")
    return counts, [max(errors), *cost]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0, help="of the first")
    parser.add_argument("--stations", type=int, default=12)
    parser.add_argument("--models", nargs="+", default=("office", "house"))
    args, table = parser.parse_args(), []
    for name in args.models:
        path = data_folder() / "buildings" / f"{name}.ifc"
        model, seeds = read_geometry(path), range(args.seed, args.seed + args.trials)
        counts, figures = zip(*(trial(path, model, it, args.stations) for it in seeds), strict=True)
        total, (error, seconds, memory) = sum(counts, Counter()), np.max(figures, axis=0)
        shares = ("placed", "stations"), ("named", "faulty"), ("alarms", "sound")
        cells = [f"{total[part]} of {total[whole]}" for part, whole in shares]
        table.append(
            [name, *cells, total["wrong"], f"{1000 * error:.0f}", f"{seconds:.0f}", f"{memory:.0f}"]
        )
    print(machine())
    header = "Model", "Stations placed", "Faulty walls named", "False alarms", "Wrongly placed"
    print_table((*header, "Largest error (mm)", "Processor time (s)", "Memory (MB)"), table)


if __name__ == "__main__":
    main()
