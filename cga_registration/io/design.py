"""The surfaces of a designed model that a scanner can expect to see.

A model has faces inside its walls and above its ceilings, shows its doors shut, and often lacks
its floors. Left as it is, those would decide between poses.
"""

from __future__ import annotations

from collections import defaultdict

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.io.elements import Elements
from cga_registration.io.mesh import sample_count, sample_triangles, unit_normals

SKIN = 0.002
"""Metres in front of a face, from where it is tested."""
THICKEST = 0.8
"""Metres. A ray that leaves a solid within this distance started in it."""
LEAST_WALLS = 4
"""That stand at one height, for that to be a storey's floor."""
FLOORED = 0.3
"""A storey lacks its slab if less of it has something to stand on."""
ASKEW = np.array([0.55, 0.6, 0.2])
"""Added to a normal, so that a ray does not run along the inside of a wall that ends there."""
DOWN = np.array([0.0, 0.0, -1.0])
_BLOCK = 1 << 19


def visible_points(triangles: Array, elements: Elements, spacing: float) -> Array:
    """(N, 3) points on what is neither hidden nor loose, and on the floors that are lacking."""
    firm = ~elements.loose if not elements.loose.all() else elements.loose
    if not elements.solids:
        return sample_triangles(triangles[firm], sample_count(triangles[firm], spacing))[0]
    floors = lacking_floors(triangles, elements)
    ceilings = np.r_[elements.with_role("ceiling")[firm], np.zeros(len(floors) + 1, bool)]
    triangles = np.concatenate([triangles[firm], floors])
    tree, normals = kernels.Triangles(triangles), unit_normals(triangles)
    points, faces = sample_triangles(triangles, sample_count(triangles, spacing))
    seen = np.ones(len(points), bool)
    for start in range(0, len(points), _BLOCK):
        block = slice(start, start + _BLOCK)
        outward = normals[faces[block]]
        starts = points[block] + SKIN * outward
        rays = (outward + ASKEW) / np.linalg.norm(outward + ASKEW, axis=1, keepdims=True)
        met = tree.cast(starts, rays, THICKEST)[1]
        buried = (met >= 0) & (np.einsum("ij,ij->i", normals[met], rays) > 0)
        below = tree.cast(starts + 10 * SKIN * outward, np.tile(DOWN, (len(starts), 1)), 1e3)[1]
        seen[block] = ~buried & ~ceilings[below]
    # A model whose faces are turned inwards would lose them all.
    return points[seen] if seen.mean() > 0.1 else points


def storey_levels(triangles: Array, elements: Elements) -> dict[str, float]:
    """By name, the height at which most of each storey's walls stand."""
    bottoms = np.full(len(elements.items), np.inf)
    np.minimum.at(bottoms, elements.owners, triangles[..., 2].min(axis=1))
    heights = defaultdict(list)
    for item, bottom in zip(elements.items, bottoms, strict=True):
        if item.role == "wall":
            heights[item.storey].append(round(float(bottom), 2))
    levels = {name: max(sorted(set(it)), key=it.count) for name, it in heights.items()}
    return {name: z for name, z in levels.items() if heights[name].count(z) >= LEAST_WALLS}


def lacking_floors(triangles: Array, elements: Elements) -> Array:
    """(F, 3, 3) triangles that face up, within the walls of each storey that has no slab."""
    from scipy.spatial import ConvexHull

    tree, floors = kernels.Triangles(triangles), [np.empty((0, 3, 3))]
    walls, storeys = elements.with_role("wall"), np.array([it.storey for it in elements.items])
    for name, level in storey_levels(triangles, elements).items():
        corners = triangles[walls & (storeys == name)[elements.owners]].reshape(-1, 3)[:, :2]
        if np.ptp(corners, axis=0).min() < 1:
            continue
        ring = corners[ConvexHull(corners - corners[0], qhull_options="QJ").vertices]
        ring = np.column_stack([ring, np.full(len(ring), level)])
        fan = np.stack([np.tile(ring[0], (len(ring) - 2, 1)), ring[1:-1], ring[2:]], axis=1)
        above = sample_triangles(fan, 500)[0] - DOWN / 2
        if np.mean(tree.cast(above, np.tile(DOWN, (len(above), 1)), 0.8)[1] >= 0) < FLOORED:
            floors.append(fan)
    return np.concatenate(floors)
