"""Hands a run's frames and inputs to the diagnosis."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.evaluation.changes import MapSurfaces
from cga_registration.evaluation.changes.surfaces import thinned
from cga_registration.evaluation.diagnosis import clock_advice, clocks
from cga_registration.evaluation.diagnosis.findings import Findings
from cga_registration.evaluation.diagnosis.journal import FrameInputs, Journal
from cga_registration.evaluation.replay.alignment import Outcome
from cga_registration.evaluation.replay.inputs import Inputs
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.results.frames import Frame
from cga_registration.poses import inverse
from cga_registration.streams.timeline import as_xyz_xyzw

LEAST_MAP = 1000
"""Points, once thinned. A smaller model is an object, and no place."""
OF_OBJECTS = ("part", "cga", "vga")
"""Methods whose poses are not those of a sensor in a map."""


class Review:
    """Takes each frame, and explains the drive at its end."""

    def __init__(self, inputs: Inputs, file: IO[bytes]) -> None:
        """`file` takes the scans that are kept."""
        self._inputs, self.journal = inputs, Journal(file)
        self._mounting: Array = np.eye(4)
        self._one_map = inputs.target in ("model", "held")
        self._lag = 0.0

    def add(self, pair: Pair, outcome: Outcome, frame: Frame) -> None:
        """A LiDAR that TF does not join to the main one says nothing about the robot's pose."""
        scan, aids = pair.source, pair.aids
        if (T_source_main := pair.T_source_main if scan.extra else np.eye(4)) is None:
            return
        if not scan.extra and not scan.problem:
            self._lag = scan.stamp - scan.recorded
            self._mounting = self._mounting if aids.mounting is None else aids.mounting
        self._one_map &= pair.target is None and frame.method not in OF_OBJECTS
        motion = aids.odometry, outcome.odometry, outcome.track
        seen = FrameInputs(
            scan.points, scan.times, T_source_main, *motion, outcome.result is not None
        )
        sensor = 1 + self._inputs.recording.extras.index(scan.origin) if scan.extra else 0
        self.journal.add(frame, sensor, seen)

    def findings(self, summary: dict[str, Any], points: Points | None, vertical: Array) -> Findings:
        """`points` are those of the fixed map around the drive."""
        inputs = self._inputs
        scored, reference = summary["reference"], inputs.reference
        sound = bool(reference and reference.oriented and scored) and not summary["clock_offsets"]
        sound = sound and scored["wrongly_accepted"] <= scored["successes"]
        whole = summary["complete"] and not inputs.plan.end and inputs.plan.stride == 1
        end = inputs.recording.end - (inputs.first.recorded - inputs.first.time) if whole else 0.0
        with _reporting_errors(summary["warnings"], "comparing the scans with the map"):
            if self._one_map and points is not None and len(kept := thinned(points)) >= LEAST_MAP:
                return Findings(self.journal, MapSurfaces(kept, vertical), sound, end)
        return Findings(self.journal, None, sound, end)

    def clock_offsets(self, settings: dict[str, Any], warnings: list[str]) -> dict[str, float]:
        """The seconds by which inputs are late. Adds to `warnings` what to do about that."""
        with _reporting_errors(warnings, "checking the clocks"):
            found = self._matches()
            late = clock_advice.offsets(found, self._lag)
            warnings += [clock_advice.advice(late, found, settings)] if late else []
            return late
        return {}

    def _matches(self) -> dict[str, clocks.Match | None]:
        inputs, records = self._inputs, self.journal.records()
        sure = records[(records["verified"] > 0) & (records["sensor"] == 0)]
        if inputs.target == "paired" or not inputs.recording.stamped or not len(sure):
            return {}
        own, base = (
            clocks.most_excited(np.column_stack([sure["stamp"], as_xyz_xyzw(sure["pose"] @ T)]))
            for T in (np.eye(4), inverse(self._mounting))
        )
        rows, lag = inputs.robot.odometry_log(clocks.WIDEST)
        found = {"odometry": clocks.match(base, rows, around=np.nan_to_num(lag - self._lag))}
        if reference := inputs.reference:
            plan, reach = inputs.plan, clocks.WIDEST + 1
            own_frame = plan.align_origin or plan.align_trajectory or inputs.target == "previous"
            rows = reference.motion(own[0, 0] - reach, own[-1, 0] + reach)
            within = 0.0 if own_frame else plan.max_rte
            found["reference"] = clocks.match(own, rows, oriented=reference.oriented, within=within)
        return found


@contextmanager
def _reporting_errors(warnings: list[str], step: str) -> Iterator[None]:
    """A long run must not lose its summary to a fault in its explanation."""
    try:
        yield
    except Exception as error:
        warnings.append(f"Internal error in {step}: {error!r}. Please report it.")
