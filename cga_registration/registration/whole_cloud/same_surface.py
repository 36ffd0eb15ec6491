"""The paper's case, two clouds of one whole surface: finds the pose and checks it as a density."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import offset_covariance, turns_about
from cga_registration.registration.surfaces.cloud import LEAST_POINTS, Cloud
from cga_registration.registration.surfaces.moments import Summary
from cga_registration.registration.whole_cloud.closed_form import cga_poses, spectral_gap, vga_poses
from cga_registration.registration.whole_cloud.density import Density
from cga_registration.registration.whole_cloud.outliers import without_outliers
from cga_registration.registration.whole_cloud.polish import polish

SAME_SPECTRUM = 0.012
"""Clouds of one surface, sampled alike, have a smaller spectral gap than this."""
CHANCE_GAP = 1.3
"""Times the root of 1/n + 1/m: the most by which random samples of n and m points differ. Their
mean gap is a quarter of that."""
UNDISTURBED = 0.002
"""Below this gap, outliers do less harm than the search for them could."""
RIVAL_TURNS = np.radians(np.arange(20, 360, 20))
"""Turns about each principal axis that are tried as rivals, to expose any axis of symmetry."""
RIVAL_COSINE = math.cos(math.radians(15))
"""Poses are rivals when they differ by a turn of more than this."""
RECHECKED = 2
CHANCE_MISFIT = 2.0
"""Densities match if they differ by less than this many times what sampling alone gives."""
EVEN_MISFIT = 1.0
"""The same for voxel centroids, which scatter less than random samples."""
SYMMETRIC_MISFIT = 1.5
"""A rival with a smaller misfit is a symmetry of the shape."""
ROUND = (0.01, 7.0)
"""Variances are equal within this share, plus this over the root of the count: five sigmas."""
COPY_MISFIT = 0.2
"""A smaller misfit means that the clouds hold the very same points."""


@dataclass(frozen=True)
class WholeClouds:
    """Two clouds as the moments see them."""

    source: Cloud
    target: Cloud
    config: Config
    even: bool = False

    @property
    def summaries(self) -> tuple[Summary, Summary]:
        """Those of the source and of the target."""
        return (
            self.source.summary(self.config.source_sigma, self.config.threads),
            self.target.summary(self.config.target_sigma, self.config.threads),
        )

    @property
    def gap(self) -> float:
        """How much their spectra differ."""
        return spectral_gap(*self.summaries)

    @property
    def could_be_samples(self) -> bool:
        """Whether the spectra differ by no more than those of two samples of one surface."""
        return self.gap < CHANCE_GAP * math.sqrt(sum(1 / each.count for each in self.summaries))

    def cover_the_same(self, T: Array) -> bool:
        """Whether the clouds fill the same space under a pose, however densely each is sampled."""
        return any(
            it.density(T).misfits(T[None])[0] < it.most_misfit for it in (self, self.evened())
        )

    def density(self, T: Array) -> Density:
        """For poses like `T`. Two samples differ in spread by chance, which is not noise."""
        blurred = Density(self.source, self.target, self.config.threads)
        if (misfit := blurred.misfits(T[None])[0]) < self.most_misfit:
            return blurred
        plain = Density(self.source, self.target, self.config.threads, blur=False)
        return plain if plain.misfits(T[None])[0] < misfit else blurred

    @property
    def most_misfit(self) -> float:
        """Below this, their densities are the same."""
        return EVEN_MISFIT if self.even else CHANCE_MISFIT

    @property
    def is_round(self) -> bool:
        """Whether two principal variances are equal but for chance. Every symmetry other than a
        half turn makes them so, and its axis may be none of the principal axes."""
        summary = self.summaries[0]
        variances = np.linalg.eigvalsh(summary.moments[1:4, 1:4])
        chance = ROUND[0] + ROUND[1] / math.sqrt(summary.count)
        return bool((np.diff(variances) < chance * variances[1:]).any())

    def poses(self) -> Array:
        """(K, 4, 4): the method's own answer, then its alternatives."""
        return (vga_poses if self.config.method == "vga" else cga_poses)(*self.summaries)

    def polished(self, T: Array) -> tuple[Array, Array]:
        """A better pose near `T`, and its covariance."""
        return polish(
            self.source.points, self.target.points, T, self.summaries[1], self.config.threads
        )

    def cleaned(self) -> WholeClouds:
        """Without outliers, unless the spectra agree far better with them."""
        if not self.config.reject_outliers or self.gap < UNDISTURBED:
            return self
        source, target = (
            without_outliers(c, self.config.threads) for c in (self.source, self.target)
        )
        clean = WholeClouds(source, target, self.config)
        return self if 3 * self.gap < clean.gap else clean

    def evened(self) -> WholeClouds:
        """With one point per voxel, so that dense areas weigh no more than sparse ones."""
        voxel = max(self.source.scale, self.target.scale) / 2
        clouds = []
        for cloud in (self.source, self.target):
            origin = cloud.centre - 0.37 * voxel
            points = kernels.voxelise(cloud.points, origin, voxel)[0] + origin
            clouds.append(Cloud(points, cloud.name) if len(points) > LEAST_POINTS else cloud)
        return WholeClouds(clouds[0], clouds[1], self.config, even=True)


@dataclass(frozen=True)
class WholeMatch:
    """The best of the poses that two spectra allow."""

    wholes: WholeClouds
    pose: Array
    misfit: float
    separation: float
    rival_misfit: float
    polish_covariance: Array | None
    """None if the pose is unpolished."""

    def covariance(self) -> Array:
        """An unpolished pose is as uncertain as the polished one, plus its distance from that."""
        if self.polish_covariance is not None:
            return self.polish_covariance
        polished, covariance = self.wholes.polished(self.pose)
        return covariance + offset_covariance(self.pose, polished)

    def margin(self, surfaces: bool) -> float:
        """The separation from the best rival. A symmetric shape has none, even if its two clouds
        share their sample. Only points that form no `surfaces` may be told apart one by one."""
        copied = self.misfit < COPY_MISFIT and not surfaces
        symmetric = self.rival_misfit < SYMMETRIC_MISFIT or self.wholes.is_round
        return self.separation if copied or not symmetric else 0.0

    @property
    def matches(self) -> bool:
        """Whether the two densities are the same under the pose."""
        return self.misfit < self.wholes.most_misfit


def match_wholes(source: Cloud, target: Cloud, config: Config) -> WholeMatch:
    """Algorithm 1 with its traps handled. `auto` polishes the pose; `cga` and `vga` do not."""
    wholes = WholeClouds(source, target, config).cleaned()
    if config.weighting == "voxels":
        return _best_match(wholes.evened())
    match = _best_match(wholes)
    if match.matches or config.weighting == "points" or config.method == "auto":
        return match
    even = _best_match(wholes.evened())
    return even if even.matches else match


def _best_match(wholes: WholeClouds) -> WholeMatch:
    poses = wholes.poses()
    density = wholes.density(poses[0])
    rough = density.misfits(poses, roughly=True)
    distinct = np.flatnonzero(~_alike(poses, poses[0]))
    poses = poses[[0, *distinct[np.argsort(rough[distinct], kind="stable")[:RECHECKED]]]]
    misfits = density.misfits(poses)
    pose, misfit = poses[misfits.argmin()], float(misfits.min())
    covariance = None
    if wholes.config.method == "auto":
        pose, covariance = wholes.polished(pose)
        misfit = float(density.misfits(pose[None])[0])

    summary = wholes.summaries[0]
    axes = np.linalg.eigh(summary.moments[1:4, 1:4])[1].T
    turned = pose @ turns_about(summary.centroid, axes, RIVAL_TURNS)
    turned = turned[np.argsort(density.misfits(turned, roughly=True), kind="stable")[:RECHECKED]]
    rival = float(min([*density.misfits(turned), *misfits[~_alike(poses, pose)]]))
    return WholeMatch(wholes, pose, misfit, density.separation(misfit, rival), rival, covariance)


def _alike(poses: Array, pose: Array) -> NDArray[np.bool_]:
    return (np.einsum("kij,ij->k", poses[:, :3, :3], pose[:3, :3]) - 1) / 2 > RIVAL_COSINE
