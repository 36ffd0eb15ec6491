"""How well poses lay a source's patches on a target's surface."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array, Floats
from cga_registration.registration.surfaces.patches import has_normal

# Lengths are in voxels, which are far coarser than a sensor's noise.
LANDING_DEPTH = 0.2
"""A patch lands within this of the target's plane, plus half its own thickness."""
LANDING_REACH = 1.5
"""It must also be this near a target point: the next centroid on a surface always is."""
LANDING_COSINE = 0.85
"""The normals of a flat patch and of the surface that it lands on agree to about 30°."""
CLASH_DEPTH = 0.3
"""A patch clashes if it hovers this far off a nearby plane, plus the mean of their thicknesses.
One that neither lands nor clashes says nothing: the target may not have seen that place."""
ROUGH = 0.25
"""A thicker patch, such as an edge or foliage, has no normal worth comparing."""
SHAPELESS = 0.5
"""A patch this thick counts half as evidence, and a thicker one soon not at all."""
PLANE_WORTH = 0.005
"""The most that one plane counts, as a share of the patches. Some wrong pose can always be made to
fit the ground and two walls, so the evidence lies in the number of things that fit."""
DOUBT = (2.0, 0.07)
"""Clashes assumed in each direction before any is seen: so many, and so many per root patch."""


@dataclass(frozen=True)
class Fit:
    """The evidence for one pose."""

    support: float
    """Share of the source's evidence that lands."""
    agreement: float
    """Where the clouds meet, the share that lands rather than clashes."""
    weakest: float
    """The same among the surfaces that face the direction in which it is lowest."""
    landed: NDArray[np.bool_]
    contacts: Floats
    """(7, N): distance, residual, cosine, and the thickness and normal of the target's plane."""

    @property
    def score(self) -> float:
        """One number to rank poses by."""
        return self.support * self.agreement * self.weakest

    @property
    def fitness(self) -> float:
        """Share of the patches that land."""
        return np.count_nonzero(self.landed) / len(self.landed)

    @property
    def rmse(self) -> float:
        """Root mean square residual of the patches that land, in voxels."""
        residuals = self.contacts[1][self.landed]
        return math.sqrt(residuals @ residuals / len(residuals)) if len(residuals) else math.inf


@dataclass(frozen=True)
class Witnesses:
    """Patches of the source, each with its weight as evidence."""

    patches: Floats
    """(N, 7): point, normal and thickness."""
    weights: Floats

    @classmethod
    def from_surface(cls, surface: kernels.Surface, most: int, threads: int) -> Witnesses:
        """Take up to `most` patches, spread evenly."""
        patches = surface.patches(most)
        shares = kernels.plane_shares(patches, surface.voxel, threads)
        roughness = np.square(np.square(patches[:, 6] / SHAPELESS))
        return cls(patches, 1 / ((1 + roughness) * (1 + shares / PLANE_WORTH)))

    def thinned(self, most: int) -> Witnesses:
        """About `most` of them, for a first look. The weightier are likelier to stay."""
        if len(self.weights) <= most:
            return self
        chances = np.sqrt(self.weights) * np.where(has_normal(self.patches), 1, 0.2)
        bounds = np.cumsum(chances)
        rows = np.searchsorted(bounds, np.linspace(0, bounds[-1], most, endpoint=False))
        weights = self.weights[rows] / chances[rows] * (bounds[-1] / len(bounds))
        return Witnesses(self.patches.take(rows, axis=0), weights.astype(np.float32))

    def fits(self, target: kernels.Surface, poses: Array, threads: int) -> list[Fit]:
        """Weigh each of (K, 4, 4) poses."""
        contacts = kernels.contacts(target, self.patches, poses, threads)
        distance, residual, cosine, plane = contacts[:4]
        depth, thickness = np.abs(residual), self.patches[:, 6]
        landed = (distance < LANDING_REACH) & (depth < LANDING_DEPTH + thickness / 2)
        landed &= (cosine > LANDING_COSINE) | (thickness > ROUGH)
        met = landed | (depth > CLASH_DEPTH + (thickness + plane) / 2)

        # Evidence is summed as n nᵀ, so that it can be read along any direction.
        normals = np.ascontiguousarray(self.patches[:, 3:6].T)
        weighted = normals * self.weights
        landing, meeting = ((mask[:, None] * weighted) @ normals.T for mask in (landed, met))
        doubt = DOUBT[0] + DOUBT[1] * math.sqrt(len(thickness))
        white = np.linalg.inv(np.linalg.cholesky(meeting + doubt * np.eye(3)))
        weakest = np.linalg.eigvalsh(white @ landing @ white.transpose(0, 2, 1))[:, 0]
        amount = np.einsum("kii->k", landing)
        support = amount / (np.vdot(weighted, normals) + 1e-9)
        agreement = amount / (np.einsum("kii->k", meeting) + doubt)
        figures = zip(support.tolist(), agreement.tolist(), weakest.tolist(), strict=True)
        return [Fit(*row, landed[k], contacts[:, k]) for k, row in enumerate(figures)]
