"""Scores a pose of a part by comparing it with the depth image.

Only the surfels that the pose shows to the camera count, each by its projected area:
- an inlier lies on a measured surface, and raises the score;
- one that the camera saw through, or that is just off a measured surface, lowers it;
- one that is occluded, or whose pixel is empty, does not count.
The score is also lowered by a measured surface that goes on smoothly past the part's edge, and by
any of the part that would lie beneath the table.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np
from scipy.spatial import cKDTree

from cga_registration.arrays import Array, Floats
from cga_registration.poses import inverse, moved
from cga_registration.registration.parts.part import Part
from cga_registration.registration.parts.view import View

# Lengths are in the part's voxels.
TOLERANCE = 0.35
"""The residual at which the inlier weight is a half. Depth cameras warp by about as much."""
PER_ROUGHNESS = 2.0
"""The tolerance grows with the thickness of the measured surface, which is mostly its noise."""
NORMAL_TOLERANCE = 0.25
"""1 - cos(angle between the normals), at which the inlier weight is a half."""
EDGE = 0.2
"""A thicker surfel of the part is on an edge, which cameras round off: it may miss at no cost."""
CLEAR = 2.0
"""A depth that differs by more than this is that of another thing."""
OVERRUN = (1.3, 3.5)
"""A measured surfel overruns the part if it is farther than the first from the part, and nearer
than the second to an inlier."""
SMOOTH = 0.8
"""The cosine between the normals of one smooth surface, that far apart."""
THROUGH_COST, MISS_COST, OVERRUN_COST = 2.0, 1.0, 2.0
"""Penalties for each unit of area. A unit of inlier area gains 1."""
PLAIN_WORTH = 0.4
"""The gain of inlier area that a sphere, cylinder or box would fit as well. Only the outline tells
such shapes apart, so the gain shrinks unless all of that is visible and in place."""
VISIBILITY_POWER = 10
"""That gain is multiplied by the visible share to this power. A hidden tenth may be a whole end."""
OUTLINE_TOLERANCE = 0.07
"""That gain is zero once this share of the inlier area is seen through or overrun, or half as much
is `bare`."""
USUALLY_DISTINCT = 0.6
"""The share of the inlier area that a rough score takes to be `distinct`."""
LEAST_SHARE = 0.13
"""The total that a pose needs, as a share of the area that it shows. Wrong poses of shapely parts
in clutter reach about 0.07, and a third of such a part, seen cleanly, gives 0.18."""
LEAST_SHOWN = 300.0
"""A pose that shows a smaller area, such as a rod end on, needs as much as if it showed this."""


@dataclass(frozen=True)
class PartScore:
    """A pose, and the areas that raise and lower its score, in squared voxels."""

    pose: Array
    shown: float
    inlier_area: float
    distinct: float
    """The part of `inlier_area` that no plain shape would fit as well."""
    through: float
    missed: float
    overrun: float
    sunk: float
    hidden: float
    bare: float
    """The area behind which the camera saw a farther background."""
    rmse: float
    surfels: Floats
    """(N, 7) inliers, in the part's frame."""

    @property
    def against(self) -> float:
        """The cost of all that conflicts."""
        return (
            THROUGH_COST * (self.through + self.sunk)
            + MISS_COST * self.missed
            + OVERRUN_COST * self.overrun
        )

    @property
    def total(self) -> float:
        """The score."""
        misplaced = (max(self.through, 2 * self.bare) + self.overrun) / (
            OUTLINE_TOLERANCE * self.inlier_area or 1.0
        )
        outline = (1 - self.hidden / (self.shown or 1.0)) ** VISIBILITY_POWER * max(
            1 - misplaced**2, 0.0
        )
        return (
            self.distinct
            + PLAIN_WORTH * outline * (self.inlier_area - self.distinct)
            - self.against
        )

    @property
    def needed(self) -> float:
        """The total that tells the part from clutter."""
        return LEAST_SHARE * max(self.shown, LEAST_SHOWN)

    @property
    def strength(self) -> float:
        """The total, as a share of what is needed."""
        return self.total / self.needed


def score_poses(
    part: Part, view: View, poses: Array, noise: float = 0.0, rough: bool = False
) -> list[PartScore]:
    """Score (K, 4, 4) poses. `noise` is the stated one. A `rough` score serves to sort them."""
    surfels, shown = part.shown(poses, coarse=rough)
    area = (part.step / part.voxel) ** 2 if rough else 1.0
    out = []
    for pose, marks in zip(poses, shown, strict=True):
        own = surfels[marks]
        points, normals = own[:, :3] @ pose[:3, :3].T + pose[:3, 3], own[:, 3:6] @ pose[:3, :3].T
        areas = area * _facing(points, normals)
        correspondences = kernels.correspondences(view.surface, own, pose[None], 1)[:, 0]
        inlier_weights = _inlier_weights(correspondences, correspondences[3], noise / part.voxel)
        pixels, depths = view.image.project(points)
        seen = view.image.depths.take(pixels)
        # At an outline, a surfel is seen through only if the pixels beside it agree.
        nearest = np.minimum(seen, view.image.around(pixels).min(axis=0))
        clear = CLEAR * part.voxel + 3 * noise
        through = np.isfinite(seen) & (nearest > depths + clear)
        beside = np.isfinite(seen) & ~through & (seen > depths - clear)
        inliers, outlying = inlier_weights > 0.5, areas * (1 - inlier_weights)
        residuals = correspondences[1, inliers]
        out.append(
            PartScore(
                pose,
                shown=float(areas.sum()),
                inlier_area=float(areas @ inlier_weights),
                distinct=float(areas @ inlier_weights) * USUALLY_DISTINCT
                if rough
                else _distinct(own, areas * inlier_weights, part.voxel, part.boxlike[marks]),
                through=float(outlying @ through),
                missed=float(outlying @ (beside & ~inliers & (own[:, 6] < EDGE))),
                overrun=0.0 if rough else _overrun(part, view, pose, noise),
                hidden=float(outlying @ ~(through | beside | inliers)),
                bare=float(areas @ (np.isfinite(seen) & (seen > depths + 2 * clear))),
                sunk=0.0 if rough else _sunk(part, view, pose, points[inliers]),
                rmse=math.sqrt(np.mean(residuals**2)) * part.voxel if inliers.any() else math.inf,
                surfels=own[inliers],
            )
        )
    return out


def _inlier_weights(correspondences: Floats, thickness: Floats, noise: float) -> Floats:
    """From 0 to 1 for each surfel. `thickness` is that of the measured surface."""
    distance, residual, cosine = correspondences[:3]
    roughness = PER_ROUGHNESS * np.where(np.isfinite(thickness), thickness, 0)
    variance = TOLERANCE**2 + noise**2 + np.minimum(roughness, TOLERANCE) ** 2
    misfit = residual**2 / variance + ((1 - cosine) / NORMAL_TOLERANCE) ** 2
    return (distance < 1.5) / (1 + misfit**2)


def _distinct(surfels: Floats, areas: Array, voxel: float, boxlike: np.ndarray) -> float:
    """The area that lies off the quadric that fits best, by Taubin's method, and is not boxlike.
    Clutter is full of quadrics and boxes, and some piece of a part fits each by chance."""
    if areas.sum() < 1:
        return 0.0
    x = np.column_stack([surfels[:, :3] / voxel, np.ones(len(surfels))])
    x[:, :3] -= areas @ x[:, :3] / areas.sum()
    i, j = (index[:-1] for index in np.triu_indices(4))
    terms = x[:, i] * x[:, j]
    terms -= areas @ terms / areas.sum()
    slopes = np.array([(i == k) * x[:, j] + (j == k) * x[:, i] for k in range(3)])
    steepness = sum((slope.T * areas) @ slope for slope in slopes)
    white = np.linalg.inv(np.linalg.cholesky(steepness + 1e-6 * areas.sum() * np.eye(9)))
    quadric = np.linalg.eigh(white @ (terms.T * areas) @ terms @ white.T)[1][:, 0] @ white
    misfit = (terms @ quadric) ** 2 / (np.square(slopes @ quadric).sum(axis=0) + 1e-12)
    return float(areas @ (~boxlike * misfit / (misfit + TOLERANCE**2)))


def _facing(points: Array, normals: Array) -> Array:
    return np.abs(np.einsum("ni,ni->n", points, normals)) / np.linalg.norm(points, axis=1)


def _sunk(part: Part, view: View, pose: Array, inliers: Array) -> float:
    """The part's area that would lie beneath the table or the wall before which it is seen.

    A solid fills a quarter of its area in an image, on average.
    """
    plane = view.plane_near(moved(pose, part.centre), 0.8 * part.diameter)
    if plane is None or not len(inliers):
        return 0.0
    normal, level = plane[1], plane[0] @ plane[1] - CLEAR * part.voxel
    if (
        inliers @ normal < level
    ).mean() > 0.02:  # it is seen beyond the plane, as over a bin's wall
        return 0.0
    points = moved(pose, part.surfels[::4, :3].astype(np.float64))
    return float(np.count_nonzero(points @ normal < level))


def _overrun(part: Part, view: View, pose: Array, noise: float) -> float:
    """The measured area that is off the part, and yet one surface with some that is on it."""
    arms = view.surfels[:, :3] - pose[:3, 3].astype(np.float32)
    near = view.surfels[np.einsum("ni,ni->n", arms, arms) < (0.75 * part.diameter) ** 2]
    correspondences = kernels.correspondences(part.surface, near, inverse(pose)[None], 1)[:, 0]
    on = near[_inlier_weights(correspondences, near[:, 6], noise / part.voxel) > 0.5]
    off = near[correspondences[0] > OVERRUN[0] + noise / part.voxel]
    if not len(on) or not len(off):
        return 0.0
    tree = cKDTree(on[:, :3], balanced_tree=False)
    gaps, rows = tree.query(off[:, :3], distance_upper_bound=OVERRUN[1] * part.voxel)
    off, on = off[np.isfinite(gaps)], on[rows[np.isfinite(gaps)]]
    step = np.einsum("ni,ni->n", off[:, :3] - on[:, :3], off[:, 3:6] + on[:, 3:6]) / 2
    smooth = np.einsum("ni,ni->n", off[:, 3:6], on[:, 3:6]) > SMOOTH
    smooth &= np.abs(step) < 1.5 * TOLERANCE * part.voxel
    return float(_facing(off[:, :3], off[:, 3:6]) @ smooth)
