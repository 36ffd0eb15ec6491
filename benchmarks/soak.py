"""The real node under a 128-beam LiDAR on loopback: a long drive, kidnappings, parameter calls."""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2

from benchmarks.common import machine, print_table
from benchmarks.soak_drive import LIDAR, RATE, Driver, Shuttle
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Scene, street
from cga_registration_ros.demo.harness import NODE, Answer, Client, node_process, private_network
from cga_registration_ros.player.session import running_node

PROFILE = Path(__file__).resolve().parents[1] / "config" / "fastdds_large_clouds.xml"
RIGHT = (1.0, 0.2)
"""Degrees and metres within which a pose is right."""
LONGEST_WAY = 300
"""Scans held in memory, at 1.6 MB each."""
BROKEN_EVERY = 25
"""Scans. A broken message comes halfway between two of them."""
WARM_UP = 0.2
"""Share of the drive after which memory should be flat."""
FLAT = 1.05
"""Most growth of memory that counts as flat: the allocator holds on to a few scans or not."""
RECOVERY_LIMIT = 5.0
"""Seconds after which a kidnapping counts as never recovered from."""

Row = tuple[str, str, str, bool]
"""What was measured, its value, its goal, and whether that was met."""


class Sent(NamedTuple):
    """One scan. Its truth is None if no pose can be right."""

    at: float
    truth: Array | None
    answer: Answer

    @property
    def right(self) -> bool:
        if self.truth is None or self.answer.T_map_sensor is None:
            return False
        return bool(np.less(pose_error(self.answer.T_map_sensor, self.truth), RIGHT).all())


class Sensor:
    """Sends at the LiDAR's rate whatever the node does, and remembers every message."""

    def __init__(self, client: Client) -> None:
        self.client, self.driver = client, Driver()
        self.log: list[Sent] = []
        self._next = time.monotonic()

    def send(self, message: PointCloud2, truth: Array | None, periods: float = 1.0) -> Sent:
        self.client.idle_until(self._next)
        message.header.stamp = self.client.node.get_clock().now().to_msg()
        now = time.monotonic()
        self._next = max(self._next, now - 0.5 / RATE) + periods / RATE
        self.log.append(Sent(now, truth, self.client.send(message)))
        return self.log[-1]

    def settle(self) -> None:
        self.client.wait(lambda: self.log[-1].answer.complete, "answer the last scan")


def drive(sensor: Sensor, shuttle: Shuttle, steps: int, pid: int) -> Iterator[Row]:
    good, broken, memory = [], [], []
    for step in range(steps):
        points, truth = shuttle.at(step)
        fault = step % BROKEN_EVERY == BROKEN_EVERY // 2
        good.append(sensor.send(sensor.driver.sound(points), truth, 0.5 if fault else 1.0))
        if fault:
            broken.append(sensor.send(sensor.driver.broken(len(broken)), None, 0.5))
        memory.append(_megabytes(pid))
    sensor.settle()
    posed = [scan for scan in good if scan.answer.T_map_sensor is not None]
    share = len(posed) / len(good)
    rate = (len(good) - 1) / (good[-1].at - good[0].at)
    yield "Scans sent", f"{len(good):,} at {rate:.2f} Hz", f"{RATE:g} Hz", rate > 0.99 * RATE
    yield "Of those, posed", f"{len(posed):,} ({share:.2%})", "99%", share >= 0.99
    refused = sum(scan.answer.quality.get("status") == "rejected" for scan in broken)
    yield "Broken messages given a reason", f"{refused} of {len(broken)}", "", True
    inside = [float(scan.answer.quality.get("latency_ms", "inf")) for scan in posed]
    yield _times("Receipt to TF", inside, 100.0, percentile=99)
    slow = [
        scan.answer.quality.get("method")
        for scan, ms in zip(posed, inside, strict=True)
        if ms >= 100
    ]
    text = f"{len(slow)}, of which {len(slow) - slow.count('tracking')} located from nothing"
    yield "Scans that took 100 ms or more", text, "", True
    whole = [1e3 * (scan.answer.posed_at - scan.at) for scan in posed]
    yield _times("Publishing to a listener's TF", whole, None, percentile=99)
    parts = np.array_split(memory[int(WARM_UP * steps) :], 4)
    levels = [float(np.median(part)) for part in parts]
    text = ", ".join(f"{level:.0f}" for level in levels) + " MB"
    yield "Node's memory, by quarter after warm-up", text, "flat", max(levels) < FLAT * levels[0]


def kidnap(sensor: Sensor, scene: Scene, count: int, seed: int) -> Row:
    """From the first scan at a new place to the first right pose there."""
    delays = []
    for truth in scene.random_poses(count, seed):
        scans = [scene.sweep(truth, LIDAR, k).points for k in range(3)]
        sent: list[Sent] = []
        while not any(scan.right for scan in sent) and len(sent) < RECOVERY_LIMIT * RATE:
            sent.append(sensor.send(sensor.driver.sound(scans[len(sent) % 3]), truth))
        found = min((scan.answer.posed_at for scan in sent if scan.right), default=np.inf)
        delays.append(1e3 * (found - sent[0].at))
    return _times(f"Recovery from {count} kidnappings", delays, 1000.0, percentile=100)


def call_while_lost(sensor: Sensor, elsewhere: Scene, count: int) -> Row:
    """Scans of another street keep the node searching, while a parameter is set."""
    client = sensor.client
    service = client.node.create_client(SetParameters, f"{NODE}/set_parameters")
    client.wait(service.service_is_ready, "offer its parameters")
    scans = [elsewhere.sweep(T, LIDAR, 0).points for T in elsewhere.random_poses(3, 0)]
    delays = []
    for step in range(count):
        sent = sensor.send(sensor.driver.sound(scans[3 * step // count]), None)
        client.idle_until(sent.at + 0.3 / RATE)
        change = Parameter("stale_after", value=2.0 + step % 2).to_parameter_msg()
        start, call = (
            time.monotonic(),
            service.call_async(SetParameters.Request(parameters=[change])),
        )
        client.wait(call.done, "answer a parameter call")
        delays.append(1e3 * (time.monotonic() - start))
        if not call.result().results[0].successful:
            raise SystemExit(f"The node refused the parameter: {call.result().results[0].reason}")
    sensor.settle()
    return _times(f"{count} parameter calls while relocalising", delays, 100.0, percentile=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300.0, help="Length of the drive.")
    parser.add_argument("--seed", type=int, default=200)
    parser.add_argument("--no-profile", action="store_true", help="Leave DDS at its defaults.")
    args = parser.parse_args()
    if not 2 <= args.seconds <= 86_400:
        parser.error("--seconds must be between 2 and 86400")
    os.environ.update(private_network())
    if not args.no_profile:
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(PROFILE)
    steps, trials = int(args.seconds * RATE), int(np.clip(args.seconds / 10, 5, 30))
    scene = street(args.seed)
    shuttle = Shuttle(scene, min(steps // 2 + 1, LONGEST_WAY), args.seed)
    print(machine())
    with node_process({}) as process, running_node("soak") as node:
        client = Client(node, process)
        client.set_model(scene.map())
        sensor = Sensor(client)
        rows = list(drive(sensor, shuttle, steps, process.pid))
        rows.append(kidnap(sensor, scene, trials, args.seed))
        rows.append(call_while_lost(sensor, street(args.seed + 1), 5 * trials))
    posed = [scan for scan in sensor.log if scan.answer.T_map_sensor is not None]
    wrong = sum(not scan.right for scan in posed)
    rows.append(("Wrong poses on TF", f"{wrong} of {len(posed):,}", "0", wrong == 0))
    cells = [(*row[:3], ("yes" if row[3] else "NO") if row[2] else "") for row in rows]
    print_table(["", "Measured", "Goal", "Met"], cells)
    return int(not all(row[3] for row in rows))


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
