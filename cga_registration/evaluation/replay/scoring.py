"""Puts each result on the trajectory and compares it with the reference."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error, rigid_fit
from cga_registration.evaluation.replay.alignment import Outcome
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.reference import Reference
from cga_registration.evaluation.replay.scans import Scan
from cga_registration.evaluation.results.frames import Frame
from cga_registration.poses import inverse, moved
from cga_registration.registration.result import Result
from cga_registration.streams.pair_motion import Motions

FITS = 4
"""Rounds, in each of which the wrong poses stand out more."""
OUTLIER = 3.0
"""Times the median error, beyond which a pose is left out of the next round."""


class Scorer:
    """Turns outcomes, in order, into frames whose poses are in the target's frame."""

    def __init__(self, plan: Plan, reference: Reference | None, held: Scan | None) -> None:
        """`held` is the fixed model, if that came from a topic."""
        self._plan, self._reference, self._held = plan, reference, held
        self._T_target_world: Array | None = None if plan.align_origin else np.eye(4)

    def score(self, pair: Pair, outcome: Outcome) -> Frame:
        """The frame of a pair."""
        frame = _unscored(pair, outcome)
        truth = self._truth(pair, frame.pose)
        if truth is not None and self._T_target_world is None and frame.accepted:
            self._T_target_world = frame.pose @ np.linalg.inv(truth)
        if truth is None:
            return frame
        if self._T_target_world is None:
            return replace(frame, right=False)
        truth = self._T_target_world @ truth
        return replace(self._judged(frame, truth), true_pose=truth)

    def rescored(self) -> list[Frame]:
        """All frames again, if their errors could only be known at the end."""
        return []

    def _truth(self, pair: Pair, estimate: Array) -> Array | None:
        if self._reference is None:
            return None
        target = pair.target or self._held
        if target and pair.motions:  # the pose of a live pair holds at the source's stamp
            target = replace(target, stamp=pair.source.stamp)
        T_world_target = self._reference.target_pose(target) if target else np.eye(4)
        if T_world_target is None:
            return None
        truth = self._reference.pose(pair.source, T_world_target @ estimate)
        return _relative(T_world_target, truth)

    def _judged(self, frame: Frame, truth: Array) -> Frame:
        if not frame.located:
            return replace(frame, right=False)
        rre, rte = pose_error(frame.pose, truth)
        right = rre <= self._plan.max_rre and rte <= self._plan.max_rte
        if self._reference and not self._reference.oriented:
            rre, right = math.nan, rte <= self._plan.max_rte
        return replace(frame, rre_deg=rre, rte_m=rte, right=right)


class FittingScorer(Scorer):
    """Lays the whole reference on the accepted poses, so it keeps the frames until the end."""

    def __init__(self, plan: Plan, reference: Reference | None, held: Scan | None) -> None:
        super().__init__(plan, reference, held)
        self._kept: list[tuple[Pair, Frame]] = []

    def score(self, pair: Pair, outcome: Outcome) -> Frame:
        """The frame of a pair, with no errors yet."""
        source, target = (
            scan and replace(scan, points=np.empty((0, 3)), times=None)
            for scan in (pair.source, pair.target)
        )
        assert source is not None
        frame = _unscored(pair, outcome)
        self._kept.append((Pair(source, target, motions=pair.motions and Motions()), frame))
        return frame

    def rescored(self) -> list[Frame]:
        """The fit leaves out wrong poses, as long as most are right."""
        T_target_world = None
        for _ in range(FITS):
            T_target_world = self._fit(T_target_world)
        frames = []
        for pair, frame in self._kept:
            if (truth := self._in_world(pair, frame, T_target_world)) is None:
                frames.append(frame)
            elif T_target_world is None:
                frames.append(replace(frame, right=False))
            else:
                truth = T_target_world @ truth
                frames.append(replace(self._judged(frame, truth), true_pose=truth))
        return frames

    def _in_world(self, pair: Pair, frame: Frame, T_target_world: Array | None) -> Array | None:
        estimate = frame.pose if T_target_world is None else inverse(T_target_world) @ frame.pose
        return self._truth(pair, estimate)

    def _fit(self, last: Array | None) -> Array | None:
        found = ((f.pose, self._in_world(pair, f, last)) for pair, f in self._kept if f.accepted)
        poses = np.array([both for both in found if both[1] is not None])
        if not len(poses):
            return None
        if last is not None:
            errors = np.linalg.norm(moved(last, poses[:, 1, :3, 3]) - poses[:, 0, :3, 3], axis=1)
            poses = poses[errors <= OUTLIER * np.median(errors)]
        points = poses[..., :3, 3]
        if self._reference and self._reference.oriented:  # a straight drive leaves the roll open
            tips = [points + poses[..., :3, axis] for axis in range(3)]
            points = np.concatenate([points, *tips])
        return rigid_fit(points[:, 1], points[:, 0])


class ChainScorer(Scorer):
    """Scores steps from scan to scan, and chains them into poses in the first scan's frame.

    Odometry's prediction, or else the last accepted step, stands in for one that was not accepted.
    """

    def __init__(self, plan: Plan, reference: Reference | None) -> None:
        super().__init__(plan, reference, None)
        self._pose, self._step = np.eye(4), np.eye(4)
        self._T_target_world = None

    def score(self, pair: Pair, outcome: Outcome) -> Frame:
        """The frame of a pair. Its errors are those of the step alone."""
        frame, truth = _unscored(pair, outcome), None
        if self._reference and pair.target:
            before, now = self._reference.pose(pair.target), self._reference.pose(pair.source)
            if (step := _relative(before, now)) is not None:
                frame = self._judged(frame, step)
            if self._T_target_world is None and before is not None:
                self._T_target_world = self._pose @ np.linalg.inv(before)
            if self._T_target_world is not None and now is not None:
                truth = self._T_target_world @ now
        proposed = self._pose @ frame.pose
        rivals = tuple(self._pose @ rival for rival in frame.rivals)
        if frame.accepted or frame.method == "odometry":
            self._step = frame.pose
        if pair.target and pair.source.usable and not pair.problem:
            self._pose = self._pose @ self._step
        return replace(frame, pose=proposed, rivals=rivals, true_pose=truth)


def _relative(T_world_a: Array | None, T_world_b: Array | None) -> Array | None:
    return None if T_world_a is None or T_world_b is None else np.linalg.inv(T_world_a) @ T_world_b


def _sigma(result: Result) -> float:
    position = result.covariance[:3, :3]
    known = result.accepted and np.isfinite(position).all()
    return math.sqrt(np.linalg.eigvalsh(position)[-1]) if known else math.nan


def _unscored(pair: Pair, outcome: Outcome) -> Frame:
    scan, result = pair.source, outcome.result
    return Frame(
        index=scan.index,
        stamp=scan.stamp,
        time=scan.time,
        source=scan.origin,
        frame_id=scan.frame_id,
        status=result.status if result else "rejected",
        reason=result.reason if result else outcome.problem,
        method=result.method if result else "none",
        fitness=float(result.fitness) if result else math.nan,
        rmse=float(result.rmse) if result else math.nan,
        margin=float(result.margin) if result else math.nan,
        points=result.source_points if result else 0,
        dropped_points=result.dropped_points if result else 0,
        latency_ms=1000 * outcome.seconds,
        pose=result.T_target_source if result else np.eye(4),
        located=result is not None and result.method != "none",
        error_bound=result.error_bound if result and result.accepted else math.nan,
        sigma_m=_sigma(result) if result else math.nan,
        rivals=tuple(result.rivals) if result else (),
        dead_reckoned=result is not None and bool(result.dead_reckoned),
    )
