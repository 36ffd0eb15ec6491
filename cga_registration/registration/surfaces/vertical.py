"""Finds which way is up in a map, from its surfaces alone.

Walls are vertical, a place is wider than it is high, and things stand on floors. None of these
always holds, and most maps are level, so the answer is +z unless the surfaces clearly deny it.
"""

from __future__ import annotations

import itertools
import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import Z, levelling
from cga_registration.registration.surfaces.directions import SAME_WAY, main_normals
from cga_registration.registration.surfaces.floors import Floors
from cga_registration.registration.surfaces.surfels import has_normal

SURFELS, FEWEST_PLANES = 6000, 200
"""How many surfels are looked at, and how many of them must be planar."""
SMALLEST_PLACE = 3.0
"""Metres across. A smaller target is an object, whose shape says nothing about gravity."""
PLANAR = 0.25
"""Voxels. A thicker surfel is an edge or foliage, and its normal says little."""
PLUMB = math.radians(3)
"""Standard deviation of the tilt of a wall's measured normals."""
LEVEL = math.radians(2)
"""A map that is tilted by less counts as level."""
STEEPEST_GROUND = math.radians(18)
"""Ground alone shows a tilt only beyond this. Below it, the map may be that of a slope."""
LEAST_STRUCTURE = 0.5
"""The share of a place's planar surfels that are walls or ground, at least. Objects have less."""
ALIKE = 0.8
"""An axis with this share of the best one's walls and ground may be the vertical as well."""
FEW_WALLS = 0.01
"""A smaller share of the planar surfels is too little to find a vertical by."""
SIGNIFICANT = 3.0
"""Standard deviations by which the count of upright surfels must rise, for a tilt to count."""
FLATTER = 2.0
"""An axis at right angles to z must make the map this much lower than z does, and twice that if
nothing stands on its floor: a corridor may well be higher than it is wide."""
STANDING, OPEN_AIR = 0.05, 0.7
"""The least `Floors.standing` that hints at a floor, and the least that shows open ground."""
LEAST_LEVEL = 0.2
"""With a smaller share of level surfels, a map has tables and shelves, but no floor or ceiling."""
OVERHEAD = 0.4
"""The least `Floors.overhead` that hints at a floor above the origin."""
SIDEWAYS = 0.35
"""An axis with a smaller z component points up in the sense of +x or +y, as a rule."""
GIVEN = {
    f"{name}_{way}": sign * axis + 0.0
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for way, sign in (("up", 1), ("down", -1))
}
"""The verticals that `Config.target_up` can name."""


def find_vertical(surface: kernels.Surface, origin: Array) -> Array:
    """The unit vector against gravity. `origin` is that of the map's frame, in the surface's."""
    surfels = surface.surfels(SURFELS).astype(np.float64)
    normals = surfels[has_normal(surfels) & (surfels[:, 6] < PLANAR), 3:6]
    if len(normals) < FEWEST_PLANES or np.ptp(surfels[:, :3], axis=0).max() < SMALLEST_PLACE:
        return Z
    axes = sorted(_structural_axes(surface, normals), key=lambda axis: -axis[2])
    if not axes:
        return Z
    axis = _lowest_axis(axes, surfels, surface.voxel, origin)
    if _height(surfels, origin, axis) > FLATTER * _height(surfels, origin, Z):
        return Z  # every plane of a round tunnel contains its length
    if _is_inverted(Floors(surfels, axis, surface.voxel), axis, origin):
        return -axis
    return axis if _is_tilted(normals, axis) else Z


def direction_name(direction: Array) -> str:
    """Such as +y, or else its three components."""
    row = int(np.abs(direction).argmax())
    if abs(direction[row]) > math.cos(LEVEL):
        return "-+"[int(direction[row] > 0)] + "xyz"[row]
    return "({:.2f}, {:.2f}, {:.2f})".format(*(direction.round(2) + 0.0))


def tilt_note(vertical: Array) -> str:
    """What to tell the user of a map with this vertical. Nothing if it is level."""
    if vertical[2] == 1:
        return ""
    return (
        f"The map is not level: its vertical is {direction_name(vertical)}, "
        f"{math.degrees(math.acos(vertical[2])):.0f}° from +z. The search uses that vertical, and "
        "poses stay in the map's own frame. If it is wrong, set target_up."
    )


def _structural_axes(surface: kernels.Surface, normals: Array) -> list[Array]:
    """The directions, with z >= 0, to which most planes are either parallel or perpendicular."""
    main = [normal.astype(np.float64) for normal in main_normals(surface, 4) if normal.any()]
    edges = [np.cross(a, b) for a, b in itertools.combinations(main, 2)]
    starts = [Z, *main, *(edge / np.linalg.norm(edge) for edge in edges if edge @ edge > 0.25)]
    axes = [_plumbed(normals, start) for start in starts]
    shares = [_walls(normals, it) + np.mean(np.abs(normals @ it) > SAME_WAY) for it in axes]
    kept = [axes[0]] if axes[0][2] > math.cos(LEVEL) and _has_corners(normals) else []
    for row in np.argsort(np.negative(shares), kind="stable"):
        distinct = all(abs(axes[row] @ other) < SAME_WAY for other in kept)
        if distinct and shares[row] >= max(LEAST_STRUCTURE, ALIKE * max(shares)):
            kept.append(axes[row] * math.copysign(1, axes[row][2]))
    return kept


def _has_corners(normals: Array) -> bool:
    """Whether walls of two headings contain z. Then z is a candidate, however steep the ground."""
    walls = normals[np.abs(normals[:, 2]) < PLUMB, :2]
    return bool(np.linalg.eigvalsh(walls.T @ walls)[0] > 5 * FEW_WALLS * len(normals))


def _plumbed(normals: Array, start: Array) -> Array:
    """The nearby direction that most walls contain. Where they leave it free, it stays."""
    axis = start
    for width in PLUMB * np.array([4, 3, 2, 1, 1, 1]):
        weights = np.exp(-0.5 * (normals @ axis / width) ** 2) / len(normals)
        scatter = np.einsum("n,ni,nj->ij", weights, normals, normals)
        axis = np.linalg.solve(scatter + FEW_WALLS * np.eye(3), axis)
        axis /= np.linalg.norm(axis)
    return axis if _walls_prefer(normals, axis, start) else start


def _walls(normals: Array, axis: Array) -> float:
    """The share of the planes that stand upright, if `axis` is the vertical."""
    return float(np.exp(-0.5 * (normals @ axis / PLUMB) ** 2).mean())


def _walls_prefer(normals: Array, axis: Array, other: Array) -> bool:
    ours, theirs = _walls(normals, axis), _walls(normals, other)
    return ours - theirs > max(FEW_WALLS, SIGNIFICANT * math.sqrt((ours + theirs) / len(normals)))


def _is_tilted(normals: Array, axis: Array) -> bool:
    """A slight tilt needs walls that show it. A steep one holds unless they deny it."""
    tilt = math.acos(min(axis[2], 1.0))
    if tilt < STEEPEST_GROUND:
        return tilt > LEVEL and _walls_prefer(normals, axis, Z)
    return tilt > 2 * STEEPEST_GROUND or not _walls_prefer(normals, Z, axis)


def _lowest_axis(axes: list[Array], surfels: Array, voxel: float, origin: Array) -> Array:
    """The first axis, which is nearest to z, unless another makes the map far lower."""
    costs = [_height(surfels, origin, axis) / FLATTER ** axis[2] for axis in axes]
    nearest, lowest = axes[0], axes[int(np.argmin(costs))]
    if lowest is not nearest and _is_wide(surfels, origin, lowest):
        standing, other = (Floors(surfels, it, voxel).standing() for it in (nearest, lowest))
        clearly = costs[0] > FLATTER ** (nearest[2] - lowest[2]) * min(costs)
        if standing < OPEN_AIR and (clearly or abs(other) > STANDING):
            nearest = lowest
    return nearest if nearest[2] > SIDEWAYS else nearest * np.sign(nearest[abs(nearest).argmax()])


def _is_wide(surfels: Array, origin: Array, axis: Array) -> bool:
    """Whether the map is wider than it is high in every direction. A tower on its side is not."""
    across = levelling(axis)[:2, :3]
    narrowest = np.linalg.eigh(np.cov(across @ surfels[:, :3].T))[1][:, 0] @ across
    return _height(surfels, origin, narrowest) > FLATTER * _height(surfels, origin, axis)


def _is_inverted(floors: Floors, axis: Array, origin: Array) -> bool:
    """Whether things hang, and so does the origin: in a SLAM map it is the first sensor pose.

    Neither is enough. A map may lack its floor, and a sensor may pass just under a ceiling.
    """
    if floors.share < LEAST_LEVEL:
        return False
    overhead = floors.overhead(origin)
    if overhead > OVERHEAD and overhead * floors.standing() < -STANDING:
        return True
    return bool(axis[2] <= SIDEWAYS) and floors.standing() < -OPEN_AIR


def _height(surfels: Array, origin: Array, axis: Array) -> float:
    """The extent along an axis. A view of a façade is as deep as its sensor is far from it."""
    points = surfels[:, :3]
    low, high = np.percentile(points @ axis, [10, 90])
    if np.linalg.norm(origin - points.mean(axis=0)) < np.linalg.norm(np.ptp(points, axis=0)):
        low, high = min(low, origin @ axis), max(high, origin @ axis)
    return float(high - low)
