"""Puts the start of a bag to the checks of `streams`, and describes what they find."""

from __future__ import annotations

import heapq
import math
import shlex
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.config import Config
from cga_registration.evaluation.inspection.set_up import SECONDS, UNNAMED, SetUp, Source
from cga_registration.evaluation.replay.aids import RobotReplay
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording
from cga_registration.streams.checks.upright import LEANING, lean
from cga_registration.streams.imu import Inertial

Facts = dict[str, Any]

IMUS = 3
"""Most IMU topics that are tried."""


def inspect(bag: str, cloud_topics: list[str], config: Config) -> Facts | None:
    """The robot's inputs, their problems and the commands that suit it. None with no scan."""
    trial, failed = _best_trial(Plan(Path(bag), config=config), cloud_topics)
    if trial is None:
        return None
    return {
        **trial.facts(),
        "problems": list(dict.fromkeys([*failed, *trial.problems()])),
        "map": shlex.join(["cga-registration", "map", bag, "--out", "map.pcd"]),
        "launch": trial.set_up.launch_line(),
        "evaluate": trial.set_up.evaluate_line(bag),
    }


def suited_plan(plan: Plan, cloud_topics: list[str]) -> tuple[Plan, list[str]]:
    """A plan with the topics and frames that `inspect` chooses, and why IMUs were passed over."""
    trial, failed = _best_trial(plan, cloud_topics)
    if trial is None:
        return replace(plan, topic=cloud_topics[0]), []
    set_up = trial.set_up
    plan = replace(plan, topic=set_up.lidars[0].topic, recording_time=set_up.on_receipt)
    others = " ".join(source.topic for source in set_up.lidars[1:])
    return replace(plan, robot=set_up.options, extra_sources=others), list(dict.fromkeys(failed))


def _best_trial(plan: Plan, cloud_topics: list[str]) -> tuple[_Trial | None, list[str]]:
    """With the first IMU that serves, and the problems of those before it."""
    plan = replace(plan, end=SECONDS)
    sources = [
        source for topic in cloud_topics if (source := Source.of(replace(plan, topic=topic)))
    ]
    if not sources:
        return None, []
    set_up = SetUp.of(sources)
    failed: list[str] = []
    for topic in [*set_up.imus[:IMUS], ""]:
        trial = _Trial(plan, replace(set_up, options=replace(set_up.options, imu_topic=topic)))
        if not topic or trial.imu_serves:
            break
        failed += trial.problems()
    return trial, failed


class _Trial:
    def __init__(self, plan: Plan, set_up: SetUp) -> None:
        self.set_up = set_up
        plan = replace(plan, recording_time=set_up.on_receipt)
        plan = replace(plan, source_frame="" if set_up.lidars[0].frame else UNNAMED)
        topics = [source.topic for source in (*set_up.lidars, *set_up.twins)]
        recordings = [Recording(replace(plan, topic=topic)) for topic in topics]
        self._replay = RobotReplay(set_up.options, recordings[0])
        self._stamps: dict[str, list[float]] = defaultdict(list)
        self._lidars: dict[str, Facts] = {}
        self._imu: Inertial | None = None
        self._leans: list[float] = []
        self._admitted = self._with_imu = 0
        self._sensor = ""
        scans = heapq.merge(*(each.scans() for each in recordings), key=lambda scan: scan.recorded)
        for pair in self._replay.aiding(map(Pair, scans)):
            self._take(pair)

    @property
    def imu_serves(self) -> bool:
        """Whether most scans had its samples, and it feels the robot to be upright."""
        return 2 * self._with_imu >= self._admitted and not self._leans_over

    def facts(self) -> Facts:
        options, robot = self.set_up.options, self._replay.robot
        lidars = {source.topic: self._lidars.get(source.topic, {}) for source in self.set_up.lidars}
        for topic, lidar in lidars.items():
            lidar["rate_hz"] = _rate(self._stamps[topic])
        facts: Facts = {"lidars": lidars, "base_frame": robot.body(self._sensor)}
        if self._replay.counts["odometry"]:
            edge = robot.tree.odometry_above(self._sensor, by_name=True)
            stamps = robot.wheels.stamps if options.odometry_topic else edge and edge.stamps
            facts["odometry"] = {
                "topic": options.odometry_topic or "TF",
                "frame": robot.wheels.odom or options.odom_frame,
                "rate_hz": _rate(stamps),
            }
        if imu := self._imu:
            facts["imu"] = {
                "topic": options.imu_topic,
                "frame": robot.imu.frame,
                "rate_hz": _rate(imu.rows[:, 0]),
                "units": imu.units,
                "orientation": bool(np.isfinite(imu.rows[:, -1]).any()),
                "fits_scans": self._replay.gate.gyroscope.confirmed,
            }
        return facts

    def problems(self) -> Iterator[str]:
        yield from self._replay.warnings(None, "")
        if self._leans_over:
            yield (
                f"The IMU on {self.set_up.options.imu_topic} feels the robot's base "
                f"lean by {math.degrees(np.median(self._leans)):.0f}°; check its axes in TF."
            )
        if self.set_up.on_receipt:
            yield "The scans' stamps are zero, repeated or on another clock, so they are replaced."
        yield from (f"{note}." for note in self.set_up.notes)

    @property
    def _leans_over(self) -> bool:
        return bool(self._leans) and bool(np.median(self._leans) > LEANING)

    def _take(self, pair: Pair) -> None:
        scan, aids = pair.source, pair.aids
        self._stamps[scan.origin].append(scan.stamp)
        if pair.problem:
            return
        self._sensor = self._sensor or scan.frame_id
        lidar = self._lidars.setdefault(scan.origin, {"frame": scan.frame_id, "point_times": False})
        if scan.times is not None:
            lidar |= {"point_times": True, "sweep_s": round(float(np.ptp(scan.times)), 4)}
        self._admitted += 1
        self._with_imu += aids.imu is not None
        self._imu = aids.imu or self._imu
        # A sensor may be mounted in any way, but a robot's base is about level.
        if aids.up is not None and aids.mounting is not None and aids.body.endswith("base_link"):
            self._leans.append(lean(aids.up, aids))


def _rate(stamps: Any) -> float | None:
    """Messages a second, with no regard to gaps."""
    steps = np.diff([] if stamps is None else stamps)
    steps = steps[steps < 3 * np.mean(steps)] if len(steps) else steps
    return round(1 / float(np.mean(steps)), 1) if len(steps) and np.mean(steps) > 0 else None
