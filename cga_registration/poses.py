"""Small operations on 4x4 poses."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array

Z = np.array([0.0, 0.0, 1.0])
_EYE = np.eye(3)
_GENERATORS = np.cross(_EYE[None], _EYE[:, None]).reshape(3, 9)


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
    return (vectors @ _GENERATORS).reshape(*vectors.shape, 3)


def turns_about(centre: Array, axes: Array, angles: Array) -> Array:
    """(A * B, 4, 4): the turns by B angles about each of (A, 3) unit axes through `centre`."""
    cross = cross_matrix(axes)[:, None]
    sine, versine = np.sin(angles)[:, None, None], 1 - np.cos(angles)[:, None, None]
    change = (sine * cross + versine * (cross @ cross)).reshape(-1, 3, 3)
    out = np.tile(np.eye(4), (len(change), 1, 1))
    out[:, :3, :3] += change
    out[:, :3, 3] = -change @ centre
    return out


def rotations_of(turns: Array) -> Array:
    """(K, 3, 3) from (K, 3) rotation vectors. SciPy has this too, but takes long to import."""
    if len(turns) == 1:
        return rotation_of(turns[0])[None]
    halves = np.sqrt((turns * turns).sum(axis=1) + 1e-60)[:, None, None] / 2
    cross = cross_matrix(turns) * (np.sin(halves) / halves)
    return _EYE + np.cos(halves) * cross + cross @ cross / 2


def rotation_of(turn: Array) -> Array:
    """The same for one rotation vector, in a fifth of the time."""
    x, y, z = turn.tolist()
    angle = math.sqrt(x * x + y * y + z * z) or 1e-30
    s, v = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    return np.array(
        [
            [1 - v * (y * y + z * z), v * x * y - s * z, v * x * z + s * y],
            [v * x * y + s * z, 1 - v * (x * x + z * z), v * y * z - s * x],
            [v * x * z - s * y, v * y * z + s * x, 1 - v * (x * x + y * y)],
        ]
    )


def turns_of(rotations: Array) -> Array:
    """The reverse. A half turn has the right angle, about any axis."""
    if len(rotations) == 1:
        return _turn_of(rotations[0])[None]
    sines = (rotations - rotations.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2 + 1e-30
    sine = np.linalg.norm(sines, axis=1)
    angles = np.arctan2(sine, (np.trace(rotations, axis1=1, axis2=2) - 1) / 2)
    return sines * (angles / sine)[:, None]


def _turn_of(R: Array) -> Array:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = R.tolist()
    x, y, z = zy - yz + 1e-30, xz - zx + 1e-30, yx - xy + 1e-30
    length = math.hypot(x, y, z)
    scale = math.atan2(length, xx + yy + zz - 1) / length
    return np.array([x * scale, y * scale, z * scale])


def separations(first: Array, second: Array, centre: Array, covariance: Array) -> Array:
    """(A, B) root mean square distances between a cloud's images under A and under B poses."""
    gaps = (first[:, None, :3] - second[None, :, :3]).reshape(-1, 4)
    turn, shift = gaps[:, :3], gaps[:, :3] @ centre + gaps[:, 3]
    squares = shift * shift + np.einsum("ki,ki->k", turn @ covariance, turn)
    return np.sqrt(np.abs(squares.reshape(len(first), len(second), 3) @ np.ones(3)))


def lever(arm: Array) -> Array:
    """6x6 that restates a shift and a turn for a point `arm` away."""
    out = np.eye(6)
    out[:3, 3:] = -cross_matrix(arm)
    return out


def both_axes(R: Array) -> Array:
    """6x6 that turns both a shift and a turn by the 3x3 `R`."""
    out = np.zeros((6, 6))
    out[:3, :3] = out[3:, 3:] = R
    return out


def displaced(T: Array, change: Array) -> Array:
    """A pose after a shift of its origin, and a turn about that origin, in its parent's axes."""
    out = T.copy()
    out[:3, :3] = rotation_of(change[3:]) @ T[:3, :3]
    out[:3, 3] += change[:3]
    return out


def difference(T: Array, reference: Array) -> Array:
    """The reverse: the shift and the turn from `reference` to `T`, in the order of a covariance."""
    turn = _turn_of(T[:3, :3] @ reference[:3, :3].T)
    return np.concatenate([T[:3, 3] - reference[:3, 3], turn])


def distances(T: Array, reference: Array) -> Array:
    """The lengths of that shift and of that turn, in radians."""
    return np.linalg.norm(difference(T, reference).reshape(2, 3), axis=1)


def about(covariance: Array, arm: Array) -> Array:
    """The covariance at a point that lies `arm` away from the one it was given for."""
    change = lever(arm)
    moved = change @ covariance @ change.T
    # The last term keeps it positive definite through rounding, however long the lever.
    return (moved + moved.T) / 2 + np.diag(1e-13 * np.diag(moved))


def offset_covariance(T: Array, better: Array) -> Array:
    """What a pose's covariance gains by its distance from a better one."""
    offset = difference(T, better)
    return np.outer(offset, offset)


def flattened(T: Array, point: Array) -> Array:
    """The nearest pose with only x, y and a heading, which takes `point` to the same x and y."""
    heading = np.arctan2(T[1, 0] - T[0, 1], T[0, 0] + T[1, 1])
    out = np.eye(4)
    out[:3, :3] = rotation_of(heading * Z)
    out[:2, 3] = (moved(T, point) - moved(out, point))[:2]
    return out


def levelling(up: Array) -> Array:
    """A 4x4 that turns the unit vector `up` to +z. For +z it is the identity."""
    across = np.cross(np.eye(3)[1 if abs(up[1]) < 0.9 else 2], up)
    across /= np.linalg.norm(across)
    T = np.eye(4)
    T[:3, :3] = across, np.cross(up, across), up
    return T
