"""Small operations on 4x4 poses."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array


def inverse(T: Array) -> Array:
    """The inverse of a rigid 4x4."""
    out = np.eye(4)
    out[:3, :3] = T[:3, :3].T
    out[:3, 3] = -T[:3, 3] @ T[:3, :3]
    return out


def moved(T: Array, points: Array) -> Array:
    """(N, 3) points, or one point, under a pose."""
    return np.einsum("ij,...j->...i", T[:3, :3], points) + T[:3, 3]


def cross_matrix(vectors: Array) -> Array:
    """(..., 3, 3) matrices that take the cross product with (..., 3) vectors."""
    out = np.zeros((*vectors.shape, 3))
    out[..., [2, 0, 1], [1, 2, 0]] = vectors
    out[..., [1, 2, 0], [2, 0, 1]] = -vectors
    return out


def turns_about(centre: Array, axes: Array, angles: Array) -> Array:
    """(A * B, 4, 4): the turns by B angles about each of (A, 3) unit axes through `centre`."""
    cross = cross_matrix(axes)[:, None]
    sine, versine = np.sin(angles)[:, None, None], 1 - np.cos(angles)[:, None, None]
    change = (sine * cross + versine * (cross @ cross)).reshape(-1, 3, 3)
    out = np.tile(np.eye(4), (len(change), 1, 1))
    out[:, :3, :3] += change
    out[:, :3, 3] = -change @ centre
    return out


def separations(first: Array, second: Array, centre: Array, covariance: Array) -> Array:
    """(A, B) root mean square distances between a cloud's images under A and under B poses."""
    gaps = first[:, None, :3] - second[None, :, :3]
    turn = gaps[..., :3]
    shift = turn @ centre + gaps[..., 3]
    return np.sqrt(np.abs((shift**2).sum(axis=-1) + (turn @ covariance * turn).sum(axis=(-1, -2))))
