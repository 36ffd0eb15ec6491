"""Weighs a pose of a part by what the camera should then have seen.

Only the patches that the pose shows to the camera count, each by the area that it would fill:

- it lands on a measured surface, which speaks for the pose;
- the camera saw through it, or saw a surface just beside it, which speaks against;
- something nearer hides it, or its pixel is empty, which says nothing.

A surface that carries on smoothly where the part would end belongs to something else,
and no part lies beneath the table.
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
"""A patch half lands at this residual, on a smooth surface. Depth cameras warp by about as much."""
PER_ROUGHNESS = 2.0
"""The tolerance grows with the thickness of the measured surface, which is mostly its noise."""
CROSSED = 0.25
"""One less the cosine between two normals, at which a patch half lands."""
EDGE = 0.2
"""A thicker patch of the part is on an edge, which cameras round off: it may miss at no cost."""
CLEAR = 2.0
"""A depth that differs by more than this is that of another thing."""
OVERRUN = (1.3, 3.5)
"""A surface this far off the part overruns it, if it is this near to a patch that lands."""
SMOOTH = 0.8
"""The cosine between the normals of one smooth surface, that far apart."""
THROUGH_COST, MISS_COST, OVERRUN_COST = 2.0, 1.0, 2.0
"""Against 1 for the same area that lands."""
PLAIN_WORTH = 0.4
"""Of an area that lands, but would on some ball, can or box too. It has only its outline to tell
it from those of other sizes, so this much needs all of that in view and in place."""
WHOLLY = 10
"""The power of the unhidden share. A tenth that is hidden may be the whole of one end."""
ASTRAY = 0.07
"""An outline is out of place if this share of the area is seen through or overruns it, or
if half as much is bare."""
USUALLY_DISTINCT = 0.6
"""The share of the landed area that a rough look takes not to be plain."""
LEAST_SHARE = 0.13
"""The total that a pose needs, as a share of the area that it shows. Wrong poses of shapely parts
in clutter reach about 0.07, and a third of such a part, seen cleanly, gives 0.18."""
LEAST_SHOWN = 300.0
"""A pose that shows a smaller area, such as a rod end on, needs as much as if it showed this."""


@dataclass(frozen=True)
class Sighting:
    """A pose, and the areas that speak for and against it, in squared voxels."""

    pose: Array
    shown: float
    landed: float
    distinct: float
    """The part of `landed` that no plain shape would fit as well."""
    through: float
    missed: float
    overrun: float
    sunk: float
    hidden: float
    bare: float
    """What juts out over a farther background, by however little."""
    rmse: float
    patches: Floats
    """(N, 7): those that land, in the part's frame."""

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
        """What ranks poses."""
        astray = (max(self.through, 2 * self.bare) + self.overrun) / (ASTRAY * self.landed or 1.0)
        outline = (1 - self.hidden / (self.shown or 1.0)) ** WHOLLY * max(1 - astray**2, 0.0)
        return self.distinct + PLAIN_WORTH * outline * (self.landed - self.distinct) - self.against

    @property
    def needed(self) -> float:
        """The total that tells the part from clutter."""
        return LEAST_SHARE * max(self.shown, LEAST_SHOWN)

    @property
    def strength(self) -> float:
        """The total, as a share of what is needed."""
        return self.total / self.needed


def sightings(
    part: Part, view: View, poses: Array, noise: float = 0.0, rough: bool = False
) -> list[Sighting]:
    """Weigh (K, 4, 4) poses. `noise` is the stated one. A `rough` look serves to sort them."""
    patches, shown = part.shown(poses, coarse=rough)
    area = (part.step / part.voxel) ** 2 if rough else 1.0
    out = []
    for pose, marks in zip(poses, shown, strict=True):
        own = patches[marks]
        points, normals = own[:, :3] @ pose[:3, :3].T + pose[:3, 3], own[:, 3:6] @ pose[:3, :3].T
        areas = area * _facing(points, normals)
        contacts = kernels.contacts(view.surface, own, pose[None], 1)[:, 0]
        landing = _landing(contacts, contacts[3], noise / part.voxel)
        pixels, depths = view.image.project(points)
        seen = view.image.depths.take(pixels)
        # At an outline the pixels beside a patch get the benefit of doubt.
        nearest = np.minimum(seen, view.image.around(pixels).min(axis=0))
        clear = CLEAR * part.voxel + 3 * noise
        through = np.isfinite(seen) & (nearest > depths + clear)
        beside = np.isfinite(seen) & ~through & (seen > depths - clear)
        landed, doubted = landing > 0.5, areas * (1 - landing)
        residuals = contacts[1, landed]
        out.append(
            Sighting(
                pose,
                shown=float(areas.sum()),
                landed=float(areas @ landing),
                distinct=float(areas @ landing) * USUALLY_DISTINCT
                if rough
                else _distinct(own, areas * landing, part.voxel, part.boxlike[marks]),
                through=float(doubted @ through),
                missed=float(doubted @ (beside & ~landed & (own[:, 6] < EDGE))),
                overrun=0.0 if rough else _overrun(part, view, pose, noise),
                hidden=float(doubted @ ~(through | beside | landed)),
                bare=float(areas @ (np.isfinite(seen) & (seen > depths + 2 * clear))),
                sunk=0.0 if rough else _sunk(part, view, pose, points[landed]),
                rmse=math.sqrt(np.mean(residuals**2)) * part.voxel if landed.any() else math.inf,
                patches=own[landed],
            )
        )
    return out


def _landing(contacts: Floats, thickness: Floats, noise: float) -> Floats:
    """From 0 to 1: how well each patch lands. `thickness` is that of the measured surface."""
    distance, residual, cosine = contacts[:3]
    roughness = PER_ROUGHNESS * np.where(np.isfinite(thickness), thickness, 0)
    variance = TOLERANCE**2 + noise**2 + np.minimum(roughness, TOLERANCE) ** 2
    misfit = residual**2 / variance + ((1 - cosine) / CROSSED) ** 2
    return (distance < 1.5) / (1 + misfit**2)


def _distinct(patches: Floats, areas: Array, voxel: float, boxlike: np.ndarray) -> float:
    """The area that lies off the quadric that fits best, by Taubin's method, and is not boxlike.
    Clutter is full of quadrics and boxes, and some piece of a part fits each by chance."""
    if areas.sum() < 1:
        return 0.0
    x = np.column_stack([patches[:, :3] / voxel, np.ones(len(patches))])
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


def _sunk(part: Part, view: View, pose: Array, landed: Array) -> float:
    """The part's area that would lie beneath the table or the wall before which it is seen.

    A solid fills a quarter of its area in an image, on average.
    """
    plane = view.plane_near(moved(pose, part.centre), 0.8 * part.diameter)
    if plane is None or not len(landed):
        return 0.0
    normal, level = plane[1], plane[0] @ plane[1] - CLEAR * part.voxel
    if (landed @ normal < level).mean() > 0.02:  # it is seen beyond the plane, as over a bin's wall
        return 0.0
    points = moved(pose, part.patches[::4, :3].astype(np.float64))
    return float(np.count_nonzero(points @ normal < level))


def _overrun(part: Part, view: View, pose: Array, noise: float) -> float:
    """The measured area that is off the part, and yet one surface with some that is on it."""
    arms = view.patches[:, :3] - pose[:3, 3].astype(np.float32)
    near = view.patches[np.einsum("ni,ni->n", arms, arms) < (0.75 * part.diameter) ** 2]
    contacts = kernels.contacts(part.surface, near, inverse(pose)[None], 1)[:, 0]
    on = near[_landing(contacts, near[:, 6], noise / part.voxel) > 0.5]
    off = near[contacts[0] > OVERRUN[0] + noise / part.voxel]
    if not len(on) or not len(off):
        return 0.0
    tree = cKDTree(on[:, :3], balanced_tree=False)
    gaps, rows = tree.query(off[:, :3], distance_upper_bound=OVERRUN[1] * part.voxel)
    off, on = off[np.isfinite(gaps)], on[rows[np.isfinite(gaps)]]
    step = np.einsum("ni,ni->n", off[:, :3] - on[:, :3], off[:, 3:6] + on[:, 3:6]) / 2
    smooth = np.einsum("ni,ni->n", off[:, 3:6], on[:, 3:6]) > SMOOTH
    smooth &= np.abs(step) < 1.5 * TOLERANCE * part.voxel
    return float(_facing(off[:, :3], off[:, 3:6]) @ smooth)
