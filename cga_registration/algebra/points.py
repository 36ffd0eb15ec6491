"""Algorithms 2 and 3 for points, where the algebra shrinks to 5x5 and 4x4 matrices.

A vector is five numbers on (e_o, e1, e2, e3, e_inf). The point x is c = (1, x, |x|²/2), and on
vectors the paper's F is 2 M η, with M = mean(c cᵀ).
"""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array

METRIC = np.diag([0.0, 1, 1, 1, 0]) - np.eye(5, k=4) - np.eye(5, k=-4)
"""η: the inner product of two vectors is a η b."""
RANK_FLOOR = 1e-11
"""Least eigenvalue of a centred, unit-scale M. Coplanar or cospherical points would give zero."""
FIRST, SECOND = np.triu_indices(5, 1)
"""The ten eigenbivectors are p[FIRST] ∧ p[SECOND]."""


def eigenspheres(moments: Array) -> tuple[Array, Array]:
    """Algorithm 2: the eigenvalues of Mη, rising, and its (5, 5) eigenvectors as rows.

    The first has p² = -1 and the others p² = 1. The reference e_inf gives only their signs:
    dividing by it, as the paper does, would magnify the noise of the flattest sphere.
    """
    sizes, axes = np.linalg.eigh(moments)
    root = axes * np.sqrt(sizes.clip(RANK_FLOOR))
    values, turned = np.linalg.eigh(root.T @ METRIC @ root)
    spheres = (root @ turned / np.sqrt(np.abs(values).clip(RANK_FLOOR**2))).T
    return values, np.where(spheres[:, :1] < 0, -spheres, spheres)


def motors_from_spheres(source: Array, target: Array) -> Array:
    """Algorithm 3 on the eigenbivectors of (K, 5, 5) matched eigenspheres: (K, 4, 4) poses.

    The translation is the exact one of the imaginary sphere, whose weight never vanishes.
    """
    R = _rotations(_first_coefficients(source), _first_coefficients(target))
    return _poses(
        R, source[..., 0, 1:4] / source[..., 0, :1], target[..., 0, 1:4] / target[..., 0, :1]
    )


def motors_from_points(source: Array, target: Array, weights: Array) -> Array:
    """Algorithm 3 on (K, n, 3) matched points with (K, n) weights: (K, 4, 4) poses.

    It runs on the point pairs mean ∧ point, whose first coefficient is the step between the two.
    """
    shares = weights[:, None, :] / weights.sum(axis=1)[:, None, None]
    ours, theirs = shares @ source, shares @ target
    R = _rotations((source - ours) * weights[..., None], target - theirs)
    return _poses(R, ours[:, 0], theirs[:, 0])


def eigenrotors(source: Array, target: Array) -> Array:
    """The top eigenrotor of L(R) = Σ B R A† + B† R A, for (K, n, 3) vectors A and B.

    Returns (K, 4) quaternions, in the order wxyz.
    """
    products = (np.swapaxes(source, -1, -2) @ target).reshape(-1, 9)
    return np.linalg.eigh((products @ _SANDWICH).reshape(-1, 4, 4))[1][:, :, -1]


def _rotations(source: Array, target: Array) -> Array:
    rotors = eigenrotors(source, target)
    squares = (rotors[:, :, None] * rotors[:, None, :]).reshape(-1, 16)
    return (squares @ _SANDWICH.T).reshape(-1, 3, 3).transpose(0, 2, 1)


def _first_coefficients(spheres: Array) -> Array:
    """C1 of each eigenbivector: the axis of its circle, which no translation changes."""
    a, b = spheres[..., FIRST, :], spheres[..., SECOND, :]
    return a[..., :1] * b[..., 1:4] - b[..., :1] * a[..., 1:4]


def _poses(R: Array, ours: Array, theirs: Array) -> Array:
    poses = np.tile(np.eye(4), (len(R), 1, 1))
    poses[:, :3, :3] = R
    poses[:, :3, 3] = theirs - (R @ ours[..., None])[..., 0]
    return poses


def _sandwich() -> Array:
    """(9, 16): row (i, j) is e_j · (R e_i R†) as a quadratic form in the rotor's four numbers."""
    eye, forms = np.eye(3), np.zeros((3, 3, 4, 4))
    forms[:, :, 0, 0] = eye
    forms[:, :, 0, 1:] = forms[:, :, 1:, 0] = np.cross(eye[:, None], eye[None])
    outer = np.einsum("ia,jb->ijab", eye, eye)
    forms[:, :, 1:, 1:] = outer + outer.transpose(1, 0, 2, 3) - eye[:, :, None, None] * eye
    return forms.reshape(9, 16)


_SANDWICH = _sandwich()
