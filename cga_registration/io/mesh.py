"""Points spread evenly over the faces of a mesh."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.errors import FormatError

Indices = NDArray[np.int64]

SURFACE_SAMPLES = 300_000
"""Least points spread over a mesh: about 550 across it, finer than a scan of the same surface."""
MOST_SAMPLES = 5_000_000
"""However large its area: 50,000 m² at 10 cm."""

MAX_CONCAVE_CORNERS = 500
"""Clipping ears takes cubic time at worst. Outlines in CAD exports stay well below this."""


def sample_faces(points: Array, corners: Indices, sides: Indices, spacing: float = 0.0) -> Array:
    """(N, 3) points on the faces of a Geometry."""
    triangles = triangles_of(points, corners, sides)
    return sample_triangles(triangles, sample_count(triangles, spacing))[0]


def triangles_of(points: Array, corners: Indices, sides: Indices) -> Array:
    """(T, 3, 3) corners of the triangles that cover the faces."""
    with np.errstate(all="ignore"):
        return points[_triangulate(points, corners, sides)]


def sample_count(triangles: Array, spacing: float) -> int:
    """Enough for points `spacing` apart, if that is not 0, and for a closed mesh's vertices."""
    wanted = min(_areas(triangles).sum() / spacing**2, MOST_SAMPLES) if spacing else 0
    return max(SURFACE_SAMPLES, len(triangles) // 2, int(wanted))


def unit_normals(triangles: Array) -> Array:
    """(T, 3) by the right hand, or zero for a triangle with no area."""
    return _crossed(triangles) / np.maximum(2 * _areas(triangles), 1e-300)[:, None]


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
    normals = _crossed(points[triangles])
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


def _crossed(triangles: Array) -> Array:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def _areas(triangles: Array) -> Array:
    with np.errstate(all="ignore"):
        areas = np.linalg.norm(_crossed(triangles), axis=1) / 2
    return np.where(np.isfinite(areas), areas, 0.0)


def sample_triangles(triangles: Array, count: int) -> tuple[Array, Indices]:
    """One point in each of `count` equal shares of the area, and its triangle."""
    areas = _areas(triangles)
    with np.errstate(all="ignore"):
        running = np.cumsum(areas)
        if not len(running) or not 0 < running[-1] < np.inf:
            raise FormatError("its faces have no area")
        shares = (np.arange(count) + 0.5) / count * running[-1]
        chosen = np.searchsorted(running, shares)
        # Depth from the first corner follows the share, and the golden ratio spreads points across.
        depth = np.sqrt(np.clip((running[chosen] - shares) / areas[chosen], 0, 1))[:, None]
        across = (np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)[:, None]
        a, b, c = (triangles[chosen, corner] for corner in range(3))
        return a + depth * (b - a + across * (c - b)), chosen
