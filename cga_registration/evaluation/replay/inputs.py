"""Opens and checks all that a run reads, before it writes anything."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cga_registration.arrays import Points
from cga_registration.errors import FormatError
from cga_registration.evaluation.replay import pairs
from cga_registration.evaluation.replay.aids import RobotReplay
from cga_registration.evaluation.replay.hints import HintReplay
from cga_registration.evaluation.replay.node_settings import unhonoured
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.reference import Reference
from cga_registration.evaluation.replay.scans import Recording, Scan
from cga_registration.evaluation.replay.scoring import ChainScorer, FittingScorer, Scorer
from cga_registration.evaluation.results.stored import StoredRun
from cga_registration.io.clouds import read_model
from cga_registration.io.index_file import is_index
from cga_registration.registration.maps import IndexName, open_index
from cga_registration.streams.frame_tree import frame_name
from cga_registration.streams.target_mode import HELD_BUT_FREQUENT


class Inputs:
    """The scans of a plan, their targets and their reference."""

    def __init__(self, plan: Plan) -> None:
        self.baseline = plan.baseline and StoredRun.read(plan.baseline)
        self.recording = recording = Recording(plan)
        self.plan = plan = replace(plan, topic=recording.topic, target_topic=recording.target_topic)
        self.warnings: list[str] = []
        self.first = self._first_usable((s for s in recording.scans() if not s.extra), "scan")
        self.first_target = None
        self.model: Points | IndexName | None = None
        """The fixed model: an index, a file's points, or the first cloud of a held topic."""
        if plan.target_topic:
            self.first_target = self._first_usable(recording.targets(), "target")
            self.plan = plan = replace(plan, target_mode=self._target_mode())
            self.model = None if self.target == "paired" else self.first_target.points
        if self.target in ("previous", "paired"):
            recording.extras = []
        self.robot = RobotReplay(
            plan.robot, recording, plan.scan_time_offset, plan.odometry_time_offset
        )
        self.robot.main = self.first.frame_id
        frame = plan.target_frame or (self.first_target.frame_id if self.first_target else "map")
        self.hints = hints = HintReplay(plan, recording, self.robot, frame_name(frame))
        topics = [*filter(None, (hints.hint_topic, hints.fix_topic))]
        self.warnings += unhonoured(plan, self.target, topics)
        self.reference = None
        if plan.reference:
            self.reference = Reference(plan, recording, self.first, self.first_target)
            self.warnings += self.reference.warnings
        if plan.model and is_index(plan.model):
            saved = open_index(plan.model, plan.model_scale)
            self.model = IndexName(plan.model.absolute(), saved.file.checksum)
            self.warnings += filter(None, [saved.misfit(plan.config)])
        elif plan.model:
            limits = plan.config.max_cloud_points, plan.config.voxel_size
            self.model, warning = read_model(plan.model, plan.model_scale, *limits)
            self.warnings += [warning] if warning else []

    @property
    def target(self) -> str:
        """The kind of target: model, held, paired or previous."""
        if self.plan.target_topic:
            return self.plan.target_mode
        return "model" if self.plan.model else "previous"

    def settings(self) -> dict[str, Any]:
        """The plan with its choices made."""
        settings = {"target": self.target, **self.plan.as_dict()}
        settings["extra_sources"] = " ".join(self.recording.extras)
        settings["initialpose_topic"] = self.hints.hint_topic
        settings["pose_fix_topic"] = self.hints.fix_topic
        if self.reference:
            settings |= {"world_frame": self.reference.world, "body_frame": self.reference.body}
        return settings

    def pairs(self) -> Iterator[Pair]:
        """Stream the scans with their targets, and with what the robot knows."""
        if self.target != "previous":
            return self.hints.hinting(self.robot.aiding(self._pairs()))
        singles = self._pairs()
        return pairs.with_previous(self.robot.aiding(singles) if self.plan.tracking else singles)

    def scorer(self) -> Scorer:
        """What judges the results for this kind of target."""
        if self.target == "previous":
            return ChainScorer(self.plan, self.reference)
        plan, reference = self.plan, self.reference
        fits = reference and (
            plan.align_trajectory or (plan.align_origin and not reference.oriented)
        )
        return (FittingScorer if fits else Scorer)(plan, reference, self.first_target)

    def _pairs(self) -> Iterator[Pair]:
        scans = self.recording.scans(with_targets=bool(self.first_target))
        if self.first_target is None:
            return pairs.with_model(scans)
        if self.target == "paired":
            return pairs.with_nearest(scans, self.plan.target_topic, self.plan.pair_tolerance)
        return pairs.with_held(scans, self.first_target)

    def _target_mode(self) -> str:
        plan, topic = self.plan, self.plan.target_topic
        if plan.target_mode == "paired":
            return plan.target_mode
        scans = self.recording.scans(with_targets=True)
        seen = pairs.observed_mode(scans, topic, self.recording.count(topic), plan.pair_tolerance)
        if plan.target_mode == "auto":
            return seen
        self.warnings += [f"{HELD_BUT_FREQUENT}."] * (
            seen == "paired" and self.recording.count(topic) > 1
        )
        return plan.target_mode

    def _first_usable(self, scans: Iterator[Scan], what: str) -> Scan:
        problem = ""
        for scan in scans:
            if scan.usable:
                return scan
            problem = problem or scan.problem or "they hold no valid point"
        out_of_range = f"none is in the time range; the bag lasts {self.recording.duration:.1f} s"
        cause = problem or self.recording.damage or out_of_range
        raise FormatError(f"no {what} of {self.plan.bag} can be used: {cause}")
