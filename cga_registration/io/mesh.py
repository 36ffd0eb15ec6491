"""Points spread evenly over the faces of a mesh."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.errors import FormatError

Indices = NDArray[np.int64]

SURFACE_SAMPLES = 300_000
"""Least points spread over a mesh: about 550 across it, finer than a scan of the same surface."""

MAX_CONCAVE_CORNERS = 500
"""Clipping ears takes cubic time at worst. Outlines in CAD exports stay well below this."""


def sample_faces(points: Array, corners: Indices, sides: Indices) -> Array:
    """(N, 3) points on the faces of a Geometry, at least as many as a closed mesh has vertices."""
    with np.errstate(all="ignore"):
        triangles = _triangulate(points, corners, sides)
        return _sample(points, triangles, max(SURFACE_SAMPLES, len(triangles) // 2))


def counting(lengths: Indices) -> Indices:
    """0 to length - 1 for each length, end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def _triangulate(points: Array, corners: Indices, sides: Indices) -> Indices:
    """(T, 3) triangles that cover the faces: fans, or clipped ears where a face is concave."""
    if (sides == 3).all():
        return corners.reshape(-1, 3)
    starts, fans = np.cumsum(sides) - sides, np.maximum(sides - 2, 0)
    face = np.repeat(np.arange(len(sides)), fans)
    second = starts[face] + counting(fans) + 1
    triangles = corners[np.stack([starts[face], second, second + 1], axis=1)]
    normals = _normals(points, triangles)
    face_normals = np.zeros((len(sides), 3))
    np.add.at(face_normals, face, normals)
    folded = np.einsum("ij,ij->i", normals, face_normals[face]) < 0
    first_triangles = np.cumsum(fans) - fans
    for n in np.unique(face[folded]):
        ring = corners[starts[n] : starts[n] + sides[n]]
        place = slice(first_triangles[n], first_triangles[n] + fans[n])
        triangles[place] = ring[_clip_ears(points[ring], face_normals[n])]
    return triangles


def _clip_ears(ring: Array, normal: Array) -> Indices:
    """(n - 2, 3) triangles of a flat polygon with (n, 3) corners that turn about `normal`."""
    if len(ring) > MAX_CONCAVE_CORNERS:
        raise FormatError(f"it has a concave face of {len(ring):,} corners; export it as triangles")
    axis = int(np.argmax(np.abs(normal)))
    flat = ring[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * ring[:, (axis + 2) % 3]
    left, triangles, misses = np.arange(len(ring)), [], 0
    while len(left) > 3:
        ear = flat[left[:3]]
        edges = np.roll(ear, -1) - ear
        others = flat[left[3:], None]
        inside = ((edges.conj() * (others - ear)).imag >= 0).all(1) & (others != ear).all(1)
        convex = (edges[0].conj() * edges[1]).imag >= 0
        # A face that crosses itself has no ear; once that is plain, any corner will do.
        if (convex and not inside.any()) or misses > len(left):
            triangles.append(left[:3])
            left, misses = np.delete(left, 1), misses if misses > len(left) else 0
        else:
            left, misses = np.roll(left, -1), misses + 1
    return np.array([*triangles, left])


def _normals(points: Array, triangles: Indices) -> Array:
    first = points[triangles[:, 0]]
    return np.cross(points[triangles[:, 1]] - first, points[triangles[:, 2]] - first)


def _sample(points: Array, triangles: Indices, count: int) -> Array:
    """One point in each of `count` equal shares of the area."""
    areas = np.linalg.norm(_normals(points, triangles), axis=1)
    running = np.cumsum(np.where(np.isfinite(areas), areas, 0.0))
    if not len(running) or not 0 < running[-1] < np.inf:
        raise FormatError("its faces have no area")
    shares = (np.arange(count) + 0.5) / count * running[-1]
    chosen = np.searchsorted(running, shares)
    # Depth from the first corner follows the share, and the golden ratio spreads points across.
    depth = np.sqrt(np.clip((running[chosen] - shares) / areas[chosen], 0, 1))[:, None]
    across = (np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)[:, None]
    a, b, c = (points[triangles[chosen, corner]] for corner in range(3))
    return a + depth * (b - a + across * (c - b))
