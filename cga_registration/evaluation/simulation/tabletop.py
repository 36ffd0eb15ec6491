"""Cluttered tables in front of a depth camera."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation.depth_camera import Placed
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.poses import Z, inverse, moved

SPREAD = 0.33
"""Metres from the table's middle within which things stand."""
SQUARE = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])


def tabletop(parts: Sequence[Mesh], seed: int = 0, clutter: int = 14) -> list[Placed]:
    """The `parts`, turned at random, then the clutter, the table and the floor.

    Parts are in metres and 0.1 to 0.25 across. The camera looks down on them from about 0.9 m.
    """
    rng = np.random.default_rng(seed)
    placed: list[Placed] = []
    taken: list[tuple[Array, float]] = []
    for index, mesh in enumerate([*parts, *(_household(rng) for _ in range(clutter))]):
        pose = random_pose(rng, 0.0)
        if index >= len(parts) and rng.random() < 0.7:  # it stands upright
            angle = rng.uniform(0, 2 * math.pi)
            pose = np.eye(4)
            pose[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
        corners = moved(pose, mesh.triangles[:: len(mesh.triangles) // 4000 + 1].reshape(-1, 3))
        middle = corners[:, :2].mean(axis=0)
        radius = float(np.percentile(np.linalg.norm(corners[:, :2] - middle, axis=1), 75))
        for tried in range(1000 if index < len(parts) else 60):
            place = rng.uniform(-1, 1, 2) * SPREAD * min(0.4 + tried / 60, 1 + tried / 500)
            if all(np.linalg.norm(place - other) > radius + size for other, size in taken):
                pose[:3, 3] = *(place - middle), -corners[:, 2].min()
                taken.append((place, radius))
                placed.append((mesh, pose))
                break
    for corners in (0.6 * SQUARE, 5 * SQUARE - 0.7 * Z):
        placed.append((Mesh.from_faces(corners, [[0, 1, 2], [0, 2, 3]]), np.eye(4)))
    to_camera = inverse(_viewpoint(rng))
    return [(mesh, to_camera @ pose) for mesh, pose in placed]


def rounded_solid(sizes: Sequence[float], across: float, along: float) -> Mesh:
    """A superellipsoid with these three edges. Exponents of 1 are round, and near 0 square:
    `across` shapes its section in x and y, and `along` its profile."""
    from scipy.spatial import ConvexHull

    turn, rise = np.meshgrid(np.linspace(0, 2 * math.pi, 33)[1:], np.linspace(-1.5, 1.5, 14))

    def power(values: Array, exponent: float) -> Array:
        return np.sign(values.round(9)) * np.abs(values) ** exponent

    width = power(np.cos(rise), along)
    x, y = width * power(np.cos(turn), across), width * power(np.sin(turn), across)
    points = np.stack([x, y, power(np.sin(rise), along)], -1).reshape(-1, 3) * sizes / 2
    return Mesh.from_faces(points, ConvexHull(points).simplices)


def _household(rng: np.random.Generator) -> Mesh:
    """A box, a can, a fruit or something between."""
    shapes = np.array([(0.05, 0.05), (1.0, 0.05), (1.0, 1.0), rng.uniform(0.3, 1.3, 2)])
    across, along = shapes[rng.integers(4)]
    return rounded_solid([*rng.uniform(0.04, 0.13, 2), rng.uniform(0.05, 0.24)], across, along)


def _viewpoint(rng: np.random.Generator) -> Array:
    heading, rise = rng.uniform(0, 2 * math.pi), math.radians(rng.uniform(12, 45))
    back = np.array([math.cos(heading), math.sin(heading), math.tan(rise)]) * math.cos(rise)
    right = np.cross(Z, back) / math.cos(rise)
    pose = np.eye(4)
    pose[:3] = np.column_stack([right, np.cross(right, back), -back, back * rng.uniform(0.75, 1.1)])
    pose[2, 3] += 0.05
    return pose


@cache
def toy() -> Mesh:
    """A part with no symmetry, about 0.16 across: a body with a head, an arm and a foot."""
    pieces = [
        ([0.12, 0.07, 0.05], 0.4, (0, 0, 0)),
        ([0.055, 0.055, 0.055], 1.0, (0.055, 0.02, 0.03)),
        ([0.025, 0.09, 0.025], 0.6, (-0.035, 0.05, 0.01)),
        ([0.04, 0.03, 0.07], 0.3, (-0.04, -0.025, -0.04)),
    ]
    triangles = np.concatenate(
        [rounded_solid(sizes, power, power).triangles + place for sizes, power, place in pieces]
    )
    return Mesh(triangles, np.zeros(len(triangles)))
