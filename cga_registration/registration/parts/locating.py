"""Finds a part in a view, from raw points to a Result."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse, moved
from cga_registration.registration.parts.deciding import Decision, Judge
from cga_registration.registration.parts.part import DISTINCT, Part, diameter_of
from cga_registration.registration.parts.scoring import PartScore, score_poses
from cga_registration.registration.parts.symmetry import Symmetries
from cga_registration.registration.parts.view import DepthImage, View
from cga_registration.registration.parts.voting import coarse_icp, fine_icp, voted_poses
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.covariance import (
    INFLATION,
    reversed_covariance,
    unknown,
)
from cga_registration.registration.verdict.hypotheses import MOST_TILT

ROUNDS = ((900, 30), (4000, 120))
"""Voters, and the poses that get a closer look. A round runs if those before found nothing."""
NEARBY_ROUNDS = ((150, 12),)
"""The same around the place where a tracker expects the part."""
NEARBY = 1.5
"""Diameters from that place to the edge of what is looked at."""
FINALISTS = (3, 16)
"""Poses of a round that are refined and weighed in full: always, and while they look likely."""
WARP = 0.25
"""Voxels. The error that no number of points averages out."""


@dataclass(frozen=True)
class PartSearch:
    """One part in one view."""

    source: Cloud
    target: Target
    config: Config
    part: Part
    image: DepthImage

    @classmethod
    def of(cls, source: Cloud, target: Target, config: Config) -> PartSearch | None:
        """None unless the source is a camera's view, from farther than the target is wide."""
        if config.method != "auto":
            return None
        distance = float(np.linalg.norm(source.centre))
        if not 0 < 2 * target.cloud.radius < distance or diameter_of(target.cloud) > distance:
            return None
        if not DepthImage.could_show(source):
            return None
        part = Part.of(target)
        if not part.is_solid and 2 * part.diameter > distance:  # another view of the place
            return None
        image = DepthImage.of(source, part.voxel) if len(part.keypoints) else None
        return None if image is None else cls(source, target, config, part, image)

    def locate(
        self,
        watch: Stopwatch,
        hint: Array | None = None,
        last: Array | None = None,
        up: Array | None = None,
    ) -> Result:
        """Search the whole view. `last` breaks no ties, but keeps a symmetric choice steady."""
        view = View(self.source, self.image, self.part)
        return self._search(view, ROUNDS, hint, last if hint is None else hint, up, watch)

    def follow(self, expected: Array, watch: Stopwatch) -> Result:
        """Search around an expected `T_target_source`, which decides between equal poses."""
        centre = moved(self._local(expected), self.part.centre)
        view = View(self.source, self.image, self.part, (centre, NEARBY * self.part.diameter))
        return self._search(view, NEARBY_ROUNDS, expected, expected, None, watch, "tracking")

    def _search(
        self,
        view: View,
        rounds: tuple[tuple[int, int], ...],
        hint: Array | None,
        guess: Array | None,
        up: Array | None,
        watch: Stopwatch,
        method: str = "part",
    ) -> Result:
        part, config = self.part, self.config
        judge = Judge(part, view, Symmetries.of(self.target), config)
        hint, guess = (None if T is None else self._local(T) for T in (hint, guess))
        watch.lap("prepare")
        found: list[PartScore] = []
        for voters, most in rounds:
            poses = voted_poses(part, view, voters, most)
            watch.lap("match")
            found += self._scored(judge, poses, guess, up)
            watch.lap("refine")
            if any(it.strength >= 1 for it in found) or voters > len(view.keypoints):
                break
        if not found:
            return self._refusal(view, watch)
        decision = judge.decide(found, hint)
        pose, information = fine_icp(part, view, decision.best.pose)
        if guess is not None and config.accept_symmetric:
            pose = judge.symmetries.nearest(pose, guess)
        watch.lap("refine")
        return self._result(view, decision, pose, information, method, watch)

    def _scored(
        self, judge: Judge, poses: Array, guess: Array | None, up: Array | None
    ) -> list[PartScore]:
        """The likeliest of rough poses, and what the guess leads to, refined and weighed."""
        part, view = self.part, judge.view
        poses = coarse_icp(part, view, poses)
        poses = poses[np.unique(part.groups(poses, DISTINCT))]
        turns = judge.symmetries.listed
        if up is not None:  # a vote may have gone to the part's image upside down
            every = poses[:, None] @ turns
            poses = every[np.arange(len(poses)), (every[..., :3, 2] @ up).argmax(axis=1)]
            poses = poses[poses[:, :3, 2] @ up > math.cos(2 * MOST_TILT)]
        rough = score_poses(part, view, poses, judge.noise, rough=True)
        rough.sort(key=lambda it: -it.total)
        likely = [it for k, it in enumerate(rough) if k < FINALISTS[0] or it.strength > 0.5]
        starts = [it.pose for it in likely[: FINALISTS[1]]]
        if guess is not None:
            starts += [*coarse_icp(part, view, guess[None])]
            starts += [judge.symmetries.nearest(T, guess) for T in starts[: len(turns) > 1]]
        found = self._weighed(judge, starts, up)
        best = max(found, key=lambda it: it.total, default=None)
        if best is None or best.strength < 1:
            return found
        twins = best.pose @ judge.symmetries.nearly
        tried = part.apart(twins, np.array([it.pose for it in found])).min(axis=1) < DISTINCT
        return found + self._weighed(judge, list(twins[~tried]), up)

    def _weighed(self, judge: Judge, starts: list[Array], up: Array | None) -> list[PartScore]:
        part, view = self.part, judge.view
        poses = np.array([fine_icp(part, view, start)[0] for start in starts]).reshape(-1, 4, 4)
        if up is not None:
            poses = poses[poses[:, :3, 2] @ up > math.cos(MOST_TILT)]
        return [it for it in score_poses(part, view, poses, judge.noise) if len(it.surfels)]

    def _local(self, T_target_source: Array) -> Array:
        pose = inverse(T_target_source)
        pose[:3, 3] = moved(pose, self.part.origin)
        return pose

    def _world(self, pose: Array) -> Array:
        T = inverse(pose)
        T[:3, 3] += self.part.origin
        return T

    def _result(
        self,
        view: View,
        decision: Decision,
        pose: Array,
        information: Array,
        method: str,
        watch: Stopwatch,
    ) -> Result:
        part, best, verdict = self.part, decision.best, decision.verdict
        size = math.sqrt(np.trace(part.spread))
        wide, units = unknown(size), np.array([part.voxel] * 3 + [1.0] * 3)
        information = information / np.outer(units, units) / INFLATION + np.linalg.inv(wide)
        share = (WARP * part.voxel / size) ** 2 if verdict.status == "accepted" else 1.0
        return Result(
            T_target_source=self._world(pose),
            status=verdict.status,
            reason=verdict.reason,
            fitness=best.inlier_area / best.shown,
            rmse=best.rmse,
            margin=verdict.margin,
            covariance=reversed_covariance(np.linalg.inv(information) + share * wide, pose),
            method=method,
            timings=watch.timings(),
            voxel_size=part.voxel,
            source_points=view.count,
            target_points=part.count,
            dropped_points=self.source.given - view.count,
            rivals=tuple(map(self._world, decision.rivals)),
        )

    def _refusal(self, view: View, watch: Stopwatch) -> Result:
        return Result(
            T_target_source=np.eye(4),
            status="rejected",
            reason=(
                "Part not found: nothing in view could be the part. Check that it stands out from "
                "the table, and `up` if it is given."
            ),
            fitness=0.0,
            rmse=math.inf,
            margin=0.0,
            covariance=unknown(self.part.diameter),
            method="part",
            timings=watch.timings(),
            voxel_size=self.part.voxel,
            source_points=view.count,
            target_points=self.part.count,
            dropped_points=self.source.given - view.count,
        )
