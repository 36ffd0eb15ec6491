"""Opens and checks all that a run reads, before it writes anything."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cga_registration.arrays import Points
from cga_registration.errors import FormatError
from cga_registration.evaluation.replay import pairs
from cga_registration.evaluation.replay.aids import RobotReplay
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.reference import Reference
from cga_registration.evaluation.replay.scans import Recording, Scan
from cga_registration.evaluation.replay.scoring import ChainScorer, Scorer
from cga_registration.io.clouds import read_model
from cga_registration.io.index_file import is_index
from cga_registration.registration.maps import IndexName, open_index

LIVE_SHARE = 0.25
"""A target topic with this many clouds for each scan is a second sensor, and not a map."""


class Inputs:
    """The scans of a plan, their targets and their reference."""

    def __init__(self, plan: Plan) -> None:
        self.recording = recording = Recording(plan)
        self.plan = plan = _resolved(plan, recording)
        self.first = self._first_usable(recording.scans(), "scan")
        self.first_target = None
        self.model: Points | IndexName | None = None
        """The fixed model: an index, a file's points, or the first cloud of a held topic."""
        if plan.target_topic:
            self.first_target = self._first_usable(recording.targets(), "target")
            self.model = None if self.target == "paired" else self.first_target.points
        self.robot = RobotReplay(plan.robot, recording)
        self.reference = None
        if plan.reference:
            self.reference = Reference(plan, recording, self.first, self.first_target)
        self.warnings = list(self.reference.warnings) if self.reference else []
        if plan.model and is_index(plan.model):
            saved = open_index(plan.model, plan.model_scale)
            self.model = IndexName(plan.model.expanduser().absolute(), saved.file.checksum)
            self.warnings += filter(None, [saved.misfit(plan.config)])
        elif plan.model:
            limit = plan.config.max_cloud_points
            self.model, warning = read_model(plan.model, plan.model_scale, limit)
            self.warnings += [warning] if warning else []

    @property
    def target(self) -> str:
        """The kind of target: model, held, paired or previous."""
        if self.plan.target_topic:
            return self.plan.target_mode
        return "model" if self.plan.model else "previous"

    @property
    def fixed(self) -> bool:
        """Whether the target stands still, so that odometry and the vertical apply to it."""
        return self.target in ("model", "held")

    def settings(self) -> dict[str, Any]:
        """The plan with its choices made."""
        settings = {"target": self.target, **self.plan.as_dict()}
        if self.reference:
            settings |= {"world_frame": self.reference.world, "body_frame": self.reference.body}
        return settings

    def pairs(self) -> Iterator[Pair]:
        """Stream the scans with their targets, and with what the robot knows."""
        return self.robot.aiding(self._pairs()) if self.fixed else self._pairs()

    def scorer(self) -> Scorer:
        """What judges the results for this kind of target."""
        if self.target == "previous":
            return ChainScorer(self.plan, self.reference)
        return Scorer(self.plan, self.reference, self.first_target)

    def _pairs(self) -> Iterator[Pair]:
        scans = self.recording.scans(with_targets=bool(self.first_target))
        if self.first_target is None:
            return pairs.with_model(scans) if self.plan.model else pairs.with_previous(scans)
        if self.target == "paired":
            return pairs.with_nearest(scans, self.plan.target_topic, self.plan.pair_tolerance)
        return pairs.with_held(scans, self.first_target)

    def _first_usable(self, scans: Iterator[Scan], what: str) -> Scan:
        problem = ""
        for scan in scans:
            if scan.usable:
                return scan
            problem = problem or scan.problem or "they hold no valid point"
        out_of_range = f"none is in the time range; the bag lasts {self.recording.duration:.1f} s"
        cause = problem or self.recording.damage or out_of_range
        raise FormatError(f"no {what} of {self.plan.bag} can be used: {cause}")


def _resolved(plan: Plan, recording: Recording) -> Plan:
    plan = replace(plan, topic=recording.topic, target_topic=recording.target_topic)
    if plan.target_topic and plan.target_mode == "auto":
        live = recording.count(plan.target_topic) >= max(
            2, LIVE_SHARE * recording.count(plan.topic)
        )
        plan = replace(plan, target_mode="paired" if live else "held")
    return plan
