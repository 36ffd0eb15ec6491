"""The acceptance test for a part: a high score, no degeneracy, and no close rival."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse
from cga_registration.registration.parts.part import DISTINCT, Part
from cga_registration.registration.parts.scoring import PartScore, score_poses
from cga_registration.registration.parts.symmetry import Symmetries
from cga_registration.registration.parts.view import View
from cga_registration.registration.verdict.judging import Verdict, margin_of

DECISIVE = 0.3
"""The share of its score by which a pose must beat a rival in the same place."""
SHARED = 0.25
"""A pose that shares less of its inliers with the best is in another place. If its score is high
enough it is a copy, and a rival however much of it is hidden."""
LOOSE = 0.05
"""A motion may be degenerate if the inliers' mean squared slope along it is below this."""
TRAVEL = 3.0
"""Voxels by which the pose is moved to test such a motion."""
MOST_RIVALS = 16


@dataclass(frozen=True)
class Decision:
    """The chosen pose, the verdict on it, and the poses that it does not rule out."""

    best: PartScore
    verdict: Verdict
    rivals: tuple[Array, ...] = ()


@dataclass(frozen=True)
class Judge:
    """Decides between the poses of one part in one view."""

    part: Part
    view: View
    symmetries: Symmetries
    config: Config

    @property
    def noise(self) -> float:
        """The stated noise, of which a centroid averages about half away."""
        return math.hypot(self.config.source_sigma, self.config.target_sigma) / 2

    @property
    def _turns(self) -> Array:
        """The symmetries that make a pose ambiguous."""
        return self.symmetries.listed[1 : 1 if self.config.accept_symmetric else None]

    def decide(self, found: list[PartScore], hint: Array | None) -> Decision:
        """Judge refined poses, of which there must be one. A `hint` decides between equals."""
        strong = sorted((it for it in found if it.strength >= 1), key=lambda it: -it.total)
        if not strong:
            best = max(found, key=lambda it: it.total + it.against / 2)
            return Decision(best, Verdict("rejected", _shortfall(best), 0.0))
        hinted = None if hint is None else self._nearest(strong, hint)
        best = hinted or strong[0]
        others = self._others(best, found)
        copies = [it.pose for it in others if it.strength >= 1 and self._elsewhere(best, it)]
        significances = [(0.0, pose) for pose in copies] + [
            (_significance(best, it), it.pose) for it in others
        ]
        slides = [
            (_significance(best, it), it.pose) for it in self._others(best, self._perturbed(best))
        ]
        every = sorted(
            [*((0.0, best.pose @ it) for it in self._turns), *significances, *slides], key=_first
        )
        margin = margin_of(every[0][0]) if every else 1.0
        poses = np.array([pose for significance, pose in every if significance < 1]).reshape(
            -1, 4, 4
        )
        rivals = tuple(poses[np.unique(self.part.groups(poses, DISTINCT))][:MOST_RIVALS])
        share = best.inlier_area / best.shown
        seen = f"Verified: {share:.0%} of the part's near side is seen in place"
        if not rivals:
            alike = len(self.symmetries.listed) + len(self.symmetries.nearly) > 1
            but = " but its symmetries" if alike and self.config.accept_symmetric else ""
            reason = f"{seen}, and nothing{but} rivals it."
            return Decision(best, Verdict("accepted", reason, margin))
        slides_freely = any(significance < 1 for significance, _ in slides)
        if hinted and not slides_freely:
            reason = f"{seen}. The initial pose ruled out another that fits as well."
            return Decision(best, Verdict("accepted", reason, margin), rivals)
        reason = self._ambiguity(best, rivals, copies, slides_freely)
        return Decision(best, Verdict("ambiguous", reason, margin), rivals)

    def _others(self, best: PartScore, found: list[PartScore]) -> list[PartScore]:
        """Those that are distinct from the best."""
        found = [it for it in found if it.total > 0]
        poses = np.array([it.pose for it in found]).reshape(-1, 4, 4)
        other = self.part.apart(best.pose[None], poses)[0] > DISTINCT
        if self.config.accept_symmetric and other.any():
            tolerance = self.config.symmetry_tolerance
            other[other] = ~self.symmetries.equate(best.pose, poses[other], tolerance)
        return [it for it, differs in zip(found, other, strict=True) if differs]

    def _elsewhere(self, best: PartScore, other: PartScore) -> bool:
        between = inverse(best.pose) @ other.pose
        distances = kernels.correspondences(self.part.surface, other.surfels, between[None], 1)[0]
        return bool((distances < 1.5).mean() < SHARED)

    def _nearest(self, strong: list[PartScore], hint: Array) -> PartScore | None:
        """The pose that the hint clearly means, unless another in its place beats it."""
        gaps = self.part.apart(hint[None], np.array([it.pose for it in strong]))[0]
        own = strong[int(gaps.argmin())]
        others = self._others(own, strong)
        if any(_significance(it, own) >= 1 and not self._elsewhere(it, own) for it in strong):
            return None
        poses = np.array([*(it.pose for it in others), *(own.pose @ self._turns)]).reshape(-1, 4, 4)
        return own if (self.part.apart(hint[None], poses) > 2 * gaps.min()).all() else None

    def _perturbed(self, best: PartScore) -> list[PartScore]:
        """The pose moved each way along the motions that its surfaces hardly constrain. Its outline
        may still constrain them."""
        part, surfels = self.part, best.surfels.astype(np.float64)
        moments, axes = np.linalg.eigh(np.trace(part.spread) * np.eye(3) - part.spread)
        per_travel = axes / np.sqrt(moments.clip(part.voxel**2))
        levers = np.cross(surfels[:, :3] - part.centre, surfels[:, 3:6]) @ per_travel
        slopes = np.hstack([surfels[:, 3:6], levers])
        stiffness, motions = np.linalg.eigh(slopes.T @ slopes / max(len(slopes), 1))
        loose = motions.T[stiffness < LOOSE] * TRAVEL * part.voxel
        steps = np.tile(np.eye(4), (2 * len(loose), 1, 1))
        for step, twist in zip(steps, [*loose, *-loose], strict=True):
            half = Rotation.from_rotvec(per_travel @ twist[3:] / 2).as_matrix()
            step[:3, :3] = half @ half
            step[:3, 3] = part.centre - step[:3, :3] @ part.centre + half @ twist[:3]
        return score_poses(part, self.view, best.pose @ steps, self.noise)

    def _ambiguity(
        self, best: PartScore, rivals: tuple[Array, ...], copies: list[Array], slides: bool
    ) -> str:
        if copies:
            away = np.linalg.norm((copies[0] - best.pose)[:3] @ [*self.part.centre, 1])
            return (
                f"Rival pose: the part fits in another place too, {away:.3g} away. There may "
                "be several copies in view; give an initial pose, or crop the view."
            )
        if len(self._turns):
            return (
                "Symmetric part: it looks the same when turned, so its pose is not unique. Set "
                "accept_symmetric if any of those poses will do."
            )
        if slides:
            return (
                "Unconstrained: what is seen of the part lets it slide or turn and still fit. "
                "Look from where more of its features show."
            )
        cosine = (np.vdot(best.pose[:3, :3], rivals[0][:3, :3]) - 1) / 2
        return (
            f"Rival pose: the part fits about as well when turned by "
            f"{math.degrees(math.acos(np.clip(cosine, -1, 1))):.0f}°. Look from where more of its "
            "features show, or give an initial pose."
        )


def _significance(best: PartScore, rival: PartScore) -> float:
    """The score difference, scaled so that 1 rules the rival out."""
    return (best.total - rival.total) / max(DECISIVE * best.total, best.needed / 2)


def _first(row: tuple[float, Array]) -> float:
    return row[0]


def _shortfall(best: PartScore) -> str:
    seen = f"at best {best.inlier_area / best.shown:.0%} of its near side is seen in place"
    if best.against > best.inlier_area / 4:
        return (
            f"Part not found: {seen}, and too much conflicts with that. Check that the part is in "
            "view and that the model's unit is right, or move the camera closer."
        )
    return (
        f"Part not found: {seen}, which is too little to tell it from other things. Look from "
        "where more of it shows."
    )
