"""The real node under a 128-beam LiDAR on loopback: a robot's tour of a building, with faults."""

from __future__ import annotations

import argparse
import itertools
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2

from benchmarks.common import machine, print_table
from benchmarks.soak_drive import MOUNTING, RATE, ROUND, Driver, Step, Tour
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error
from cga_registration_ros.demo.harness import NODE, Answer, node_process, private_network
from cga_registration_ros.demo.rover import PARAMETERS, Rover
from cga_registration_ros.player.session import running_node

PROFILE = Path(__file__).resolve().parents[1] / "config" / "fastdds_large_clouds.xml"
RIGHT = (1.0, 0.2)
"""Degrees and metres within which a pose is right."""
BROKEN_EVERY = 25
"""Scans. A broken message comes halfway between two of them."""
FLAT = 1.05
"""Most growth of memory that counts as flat: the allocator holds on to a few scans or not."""

Row = tuple[str, str, str, bool]
"""What was measured, its value, its goal, and whether that was met."""


class Sent(NamedTuple):
    """One scan, and what the node has said about it."""

    at: float
    step: Step
    answer: Answer

    @property
    def posed(self) -> bool:
        return self.answer.T_map_sensor is not None

    @property
    def right(self) -> bool:
        if self.step.truth is None or self.answer.T_map_sensor is None:
            return False
        return bool(np.less(pose_error(self.answer.T_map_sensor, self.step.truth), RIGHT).all())


class Run:
    """Sends at the LiDAR's rate whatever the node does, and remembers every message."""

    def __init__(self, rover: Rover, pid: int) -> None:
        self._rover, self._pid, self._driver = rover, pid, Driver()
        self._service = rover.node.create_client(SetParameters, f"{NODE}/set_parameters")
        rover.wait(self._service.service_is_ready, "offer its parameters")
        self.scans: list[Sent] = []
        self.broken: list[Answer] = []
        self.memory: list[float] = []
        self.calls: list[float] = []
        """Milliseconds that each parameter call took."""
        self.health: list[DiagnosticArray] = []
        rover.node.create_subscription(DiagnosticArray, "/diagnostics", self.health.append, 100)

    def play(self, tour: Tour) -> None:
        self._rover.switch_on(tour.odometry[0])
        due = time.monotonic()
        for k, (step, odometry) in enumerate(zip(tour.steps, tour.odometry, strict=False)):
            due = max(due + 1 / RATE, time.monotonic() - 0.5 / RATE)
            self.scans.append(self._send(self._driver.sound(step.points), step, odometry, due))
            self.memory.append(_megabytes(self._pid))
            if step.kind == "elsewhere":
                self._call(due + 0.3 / RATE)
            elif k % BROKEN_EVERY == BROKEN_EVERY // 2:
                message = self._driver.broken(len(self.broken))
                self.broken.append(self._send(message, step, odometry, due + 0.5 / RATE).answer)
        self._rover.wait(lambda: self.scans[-1].answer.complete, "answer the last scan")

    def _send(self, message: PointCloud2, step: Step, odometry: Array, due: float) -> Sent:
        self._rover.idle_until(due)
        message.header.stamp = self._rover.node.get_clock().now().to_msg()
        return Sent(time.monotonic(), step, self._rover.drive(message, odometry))

    def _call(self, due: float) -> None:
        self._rover.idle_until(due)
        change = Parameter("stale_after", value=2.0 + len(self.calls) % 2).to_parameter_msg()
        start = time.monotonic()
        call = self._service.call_async(SetParameters.Request(parameters=[change]))
        self._rover.wait(call.done, "answer a parameter call")
        self.calls.append(1e3 * (time.monotonic() - start))
        if not call.result().results[0].successful:
            raise SystemExit(f"The node refused the parameter: {call.result().results[0].reason}")


def flow(run: Run) -> Iterator[Row]:
    """Whether the node keeps up."""
    scans = run.scans
    rate = (len(scans) - 1) / (scans[-1].at - scans[0].at)
    yield "Scans sent", f"{len(scans):,} at {rate:.2f} Hz", f"{RATE:g} Hz", rate > 0.99 * RATE
    yield _share("Given a quality message", [bool(scan.answer.quality) for scan in scans], 0.99)
    refused = [answer.quality.get("status") == "rejected" for answer in run.broken]
    yield _share("Broken messages given a reason", refused)
    reports = [report.status[0] for report in run.health]
    blaming = [
        r for r in reports if any(v.key == "input_problems" and int(v.value) for v in r.values)
    ]
    print(*sorted({report.message for report in blaming}), sep="\n", end="\n" * bool(blaming))
    yield (
        "Health reports that blame an input",
        f"{len(blaming)} of {len(reports)}",
        "0",
        not blaming,
    )
    posed = [scan for scan in scans if scan.posed]
    yield _times("Receipt to TF", _latencies(posed), 100.0, percentile=99)
    whole = [1e3 * (scan.answer.posed_at - scan.at) for scan in posed]
    yield _times("Publishing to a listener's TF", whole, None, percentile=99)
    lost = _latencies([scan for scan in scans if not scan.posed])
    yield _times("Receipt to a verdict without a pose", lost, None, percentile=99)
    yield _times(f"{len(run.calls)} parameter calls while lost", run.calls, 100.0, percentile=100)
    # The first round builds what each kind of search needs, so the second sets the level.
    peaks = [max(run.memory[k : k + ROUND]) for k in range(0, len(run.memory), ROUND)]
    text = ", ".join(f"{peaks[k]:.0f}" for k in (0, 1, -1))
    name = "Node's peak memory in the first, second and last round"
    yield name, f"{text} MB", "flat", max(peaks) < FLAT * max(peaks[:2])


def finding(scans: list[Sent], strays: int) -> Iterator[Row]:
    """Whether its poses are right, and how soon it has one after each fault."""
    visits = np.cumsum([scan.step.kidnapped for scan in scans])
    delays: dict[str, list[float]] = {"kidnappings": [], "covers": [], "stretches off the map": []}
    followed: list[bool] = []
    before = ""
    for (_, kind), group in itertools.groupby(
        zip(visits, scans, strict=True), lambda pair: (pair[0], pair[1].step.kind)
    ):
        stretch = [scan for _, scan in group]
        if kind == "on the map":
            cause = "covers" if before == "covered" else "stretches off the map"
            found = next((k for k, scan in enumerate(stretch) if scan.right), len(stretch))
            followed += [scan.posed for scan in stretch[found:]]
            fixed = stretch[found].answer.posed_at if stretch[found:] else np.inf
            cause = "kidnappings" if stretch[0].step.kidnapped else cause
            delays[cause].append(1e3 * (fixed - stretch[0].at))
        before = kind
    yield _share("Posed on the map, once found", followed, 0.99)
    yield _share("Posed off the map", [s.posed for s in scans if s.step.kind == "off the map"])
    for cause, values in delays.items():
        times = [value for value in values if value < np.inf]
        name = f"Found again after {len(times)} of {len(values)} {cause}"
        yield _times(name, times, None, percentile=100)
    posed = [scan for scan in scans if scan.posed]
    wrong = sum(not scan.right for scan in posed) + strays
    yield "Wrong poses on TF", f"{wrong} of {len(posed) + strays:,}", "0", wrong == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300.0, help="Length of the tour.")
    parser.add_argument("--seed", type=int, default=200)
    parser.add_argument("--no-profile", action="store_true", help="Leave DDS at its defaults.")
    args = parser.parse_args()
    if not 130 <= args.seconds <= 86_400:
        parser.error("--seconds must be between 130 and 86400")
    os.environ.update(private_network())
    if not args.no_profile:
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(PROFILE)
    tour = Tour(int(args.seconds * RATE), args.seed)
    print(machine())
    with node_process(PARAMETERS) as process, running_node("soak") as node:
        rover = Rover(node, process, MOUNTING)
        rover.set_model(tour.map)
        run = Run(rover, process.pid)
        run.play(tour)
    rows = [*flow(run), *finding(run.scans, rover.stray_corrections)]
    cells = [(*row[:3], ("yes" if row[3] else "NO") if row[2] else "") for row in rows]
    print_table(["", "Measured", "Goal", "Met"], cells)
    return int(not all(row[3] for row in rows))


def _share(name: str, flags: list[bool], goal: float = 0.0) -> Row:
    share = sum(flags) / max(len(flags), 1)
    text = f"{sum(flags):,} of {len(flags):,} ({share:.2%})"
    return name, text, f"{goal:.0%}" if goal else "", share >= goal


def _latencies(scans: list[Sent]) -> list[float]:
    return [float(scan.answer.quality["latency_ms"]) for scan in scans if scan.answer.quality]


def _times(name: str, milliseconds: list[float], goal: float | None, percentile: int) -> Row:
    ordered = sorted(milliseconds) or [np.inf]
    high = ordered[int(np.ceil(len(ordered) * percentile / 100)) - 1]
    label = "worst" if percentile == 100 else f"p{percentile}"
    text = f"median {np.median(ordered):.0f} ms, {label} {high:.0f} ms"
    return name, text, f"{label} under {goal:g} ms" if goal else "", goal is None or high < goal


def _megabytes(pid: int) -> float:
    """Resident memory without DDS's shared segments, which are mapped in as they get used."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    sizes = [int(line.split()[1]) for line in lines if line.startswith("RssAnon:")]
    if not sizes:
        raise SystemExit("The node has exited.")
    return sizes[0] / 1024


if __name__ == "__main__":
    sys.exit(main())
