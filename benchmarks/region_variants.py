"""Other ways to describe and to match regions, in plain NumPy, for `benchmarks.ablation`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from cga_registration.algebra.points import eigenspheres, motors_from_points, motors_from_spheres
from cga_registration.arrays import Array, Floats
from cga_registration.registration.search import indexes, regions
from cga_registration.registration.search.regions import RegionIndex, Regions

LEAST_VARIANCE = 2e-5
"""As in the kernel, so that a flat region has a full spectrum."""
MOTORS = 600
"""Matches whose motors are tried: the most alike."""
SWING = 0.25
"""Radians by which a match's motor may be off and still gather distant matches."""


def moments(points: Floats, keypoints: Floats, radius: float) -> Array:
    """(K, 5, 5) M of each region, about its keypoint and in units of its radius."""
    near = cKDTree(keypoints).sparse_distance_matrix(cKDTree(points), radius, output_type="ndarray")
    x = (points[near["j"]] - keypoints[near["i"]]).astype(float) / radius
    squares = np.einsum("ni,ni->n", x, x)
    c = np.column_stack([np.ones(len(x)), x, squares / 2])
    sums = csr_matrix((1 - squares, (near["i"], np.arange(len(x)))), (len(keypoints), len(x)))
    M = (sums @ (c[:, :, None] * c[:, None]).reshape(-1, 25)).reshape(-1, 5, 5)
    return M / M[:, :1, :1]


@contextmanager
def pca_eigenvalues() -> Iterator[None]:
    """The three of the covariance, in place of the four conformal ones. The rest stays."""

    def describe(points: Floats, keypoints: Floats, spacing: float, threads: int) -> Regions:
        found = regions.describe(points, keypoints, spacing, threads)
        features = found.features.copy()
        for k, radius in enumerate(regions.RADII):
            M = moments(points, found.frames[:, :3], radius * spacing)
            variances = np.linalg.eigvalsh(M[:, 1:4, 1:4] - M[:, 1:4, :1] * M[:, :1, 1:4])
            features[:, 8 * k] = 0
            features[:, 8 * k + 1 : 8 * k + 4] = np.sqrt(variances.clip(0) + LEAST_VARIANCE)
        return replace(found, features=features)

    with patch.object(indexes, "describe", describe):
        yield


@contextmanager
def motors_of_matches(with_sets: bool) -> Iterator[None]:
    """Each match proposes the motor of its regions' eigenbivectors, by Algorithm 3."""
    spheres: dict[bytes, Array] = {}
    by_sets = RegionIndex.poses

    def describe(points: Floats, keypoints: Floats, spacing: float, threads: int) -> Regions:
        found = regions.describe(points, keypoints, spacing, threads)
        M = moments(points, found.frames[:, :3], regions.RADII[1] * spacing)
        for frame, each in zip(found.frames, M + LEAST_VARIANCE * np.eye(5), strict=True):
            spheres[frame.tobytes()] = eigenspheres(each)[1]
        return found

    def poses(
        index: RegionIndex, source: Regions, effort: int, threads: int, _hurried: bool = False
    ) -> tuple[Array, Array]:
        ours, theirs, distances = index._nearest(source, 1, 2 * effort, threads)
        order = np.argsort(distances)[: regions.MOST_MATCHES]
        ours, theirs = ours[order], theirs[order]
        if len(ours) < 3:
            return np.empty((0, 4, 4)), np.empty(0)
        a, b = (np.array([spheres[f.tobytes()] for f in side[:MOTORS]]) for side in (ours, theirs))
        found, votes = _grown(*_turns(a, b), ours[:, :3], theirs[:, :3], source.spacing)
        if with_sets:
            others, their_votes = by_sets(index, source, effort, threads)
            votes = np.full(len(found), their_votes.max(initial=1.0))  # so that none is outvoted
            found, votes = np.concatenate([others, found]), np.concatenate([their_votes, votes])
        return found, votes

    with patch.object(indexes, "describe", describe), patch.object(RegionIndex, "poses", poses):
        yield


def _turns(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """Rotations, and the match that gave each. The two least certain signs are tried both ways."""
    rows, weakest = np.arange(len(ours)), np.argsort(np.abs(ours[:, 1:, 0]), axis=1) + 1
    variants = np.tile(ours, (4, 1, 1, 1))
    for k, chosen in enumerate(([1, 3], [2, 3])):
        for variant in chosen:
            variants[variant, rows, weakest[:, k + 1]] *= -1
    for variant in variants:  # the weakest sign of all follows from the handedness
        variant[rows, weakest[:, 0]] *= np.sign(np.linalg.det(variant) * np.linalg.det(theirs))[
            :, None
        ]
    with np.errstate(divide="ignore", invalid="ignore"):
        motors = motors_from_spheres(variants.reshape(-1, 5, 5), np.tile(theirs, (4, 1, 1)))
    return motors[:, :3, :3], np.tile(rows, 4)


def _grown(
    turns: Array, seeds: Array, ours: Floats, theirs: Floats, spacing: float
) -> tuple[Array, Array]:
    """The motors with which most matches agree, fitted again to those, and their votes."""
    tolerance = 2 * regions.LENGTH_TOLERANCE * spacing

    def agreeing(rows: Array) -> Array:
        arms, images = (side - side[seeds[rows], None] for side in (ours, theirs))
        misses = arms @ turns[rows].transpose(0, 2, 1).astype(np.float32) - images
        lengths, misses = (np.sqrt(np.einsum("kni,kni->kn", it, it)) for it in (arms, misses))
        as_long = np.abs(lengths - np.sqrt(np.einsum("kni,kni->kn", images, images))) < tolerance
        return as_long & (misses < tolerance + SWING * lengths)

    blocks = np.array_split(np.arange(len(turns)), len(turns) // 64 + 1)
    counts = np.concatenate([agreeing(rows).sum(axis=1) for rows in blocks])
    weights = agreeing(np.argsort(-counts)[: 2 * regions.SETS]).astype(float)
    a, b = (
        np.broadcast_to(side.astype(float), (len(weights), *side.shape)) for side in (ours, theirs)
    )
    for _ in range(3):
        poses = motors_from_points(a, b, weights + 1e-9)
        misses = a @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3] - b
        weights = (1 - np.einsum("kni,kni->kn", misses, misses) / tolerance**2).clip(0)
    order = np.argsort(-weights.sum(axis=1))[: regions.SETS]
    return poses[order], weights.sum(axis=1)[order]


SHIPPED = "Conformal eigenvalues and consistent sets, as shipped"
VARIANTS = {
    SHIPPED: nullcontext,
    "PCA eigenvalues": pca_eigenvalues,
    "A motor from each match, in place of the sets": partial(motors_of_matches, False),
    "A motor from each match, beside the sets": partial(motors_of_matches, True),
}
