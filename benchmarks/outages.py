"""Whether `evaluate` names the cause and the place of one fault, planted in a simulated drive.

python -m benchmarks.outages [--drives 20] [--seed 0] [--kinds KIND...]
"""

from __future__ import annotations

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.common import machine, print_table
from cga_registration import Config
from cga_registration.evaluation import simulation
from cga_registration.evaluation.replay import Plan, evaluate, run
from cga_registration.evaluation.simulation.incidents import KINDS, Incident, small_warehouse, stage

PLACES = (
    small_warehouse,
    lambda seed: simulation.building(seed, storeys=1),
    lambda seed: simulation.car_park(seed, storeys=1),
    simulation.street,
)
SHORT_DRIFT = 0.1
"""The max_drift of a severe drive. By default, odometry carries the pose across any such hole."""
NEAR = 2.0
"""Metres from what was planted."""


def finding(summary: dict[str, Any]) -> tuple[str, str, list[float] | None]:
    """What the report leads with: how it shows, its cause and its place."""
    if outages := [it for it in summary["outages"] if not it["at_start"] or it["duration_s"] > 10]:
        worst = max(outages, key=lambda it: it["duration_s"])
        return "outage", worst["cause"], worst["position"]
    if summary["jumps"]:
        return "jump", "kidnapped", summary["jumps"][0]["from"]
    for area in summary["map_areas"] or ():
        return "area", {"changed": "map_changed"}.get(area["kind"], area["kind"]), area["centre"]
    return "nothing", "none", None


def is_near(place: list[float] | None, incident: Incident, step: float) -> bool:
    """The last pose before a fault is one `step` before it."""
    if place is None:
        return incident.kind == "none"
    outside = np.maximum(np.maximum(incident.low - place[:2], place[:2] - incident.high), 0)
    return bool(np.linalg.norm(outside) <= NEAR + step)


def trial(kind: str, seed: int) -> Counter[str]:
    """Half of the drives in each place have wheels, and half are severe. None has a reference."""
    place = 0 if kind == "map_changed" else seed // 4 % len(PLACES)
    scene, severe = PLACES[place](seed), seed % 4 > 1
    with tempfile.TemporaryDirectory() as name, mock.patch.object(run, "write_report"):
        folder = Path(name)
        incident = stage(kind, scene, seed, folder, wheels=seed % 2 == 0, severe=severe)
        config = Config(max_drift=SHORT_DRIFT) if severe else Config()
        summary = evaluate(Plan(folder / "bag", folder / "map.npy", config), folder / "out")
    shown, cause, position = finding(summary)
    right = cause == kind and is_near(position, incident, scene.ways.speed / 5)
    if not right:
        planted = np.round([incident.low, incident.high], 1).tolist()
        print(f"{kind}, seed {seed}: {shown} {cause} at {position}, planted at {planted}")
    clocks = len(summary["clock_offsets"])
    return Counter(
        {"drives": 1, "clocks": clocks, "cause": int(cause == kind), "right": int(right), shown: 1}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drives", type=int, default=20, help="of each kind")
    parser.add_argument("--seed", type=int, default=0, help="of the first")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.drives)
    totals = {kind: sum((trial(kind, seed) for seed in seeds), Counter()) for kind in args.kinds}
    print(machine())
    columns = "drives", "cause", "right", "outage", "jump", "area"
    print_table(
        ("Planted", "Drives", "Right cause", "And place", "Outage", "Jump only", "Map area only"),
        ([kind, *(counts[name] for name in columns)] for kind, counts in totals.items()),
    )
    print(f"\nFalse alarms about a clock: {sum(counts['clocks'] for counts in totals.values())}")


if __name__ == "__main__":
    main()
