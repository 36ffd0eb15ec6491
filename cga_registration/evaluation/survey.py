"""Where in a map a scan could be placed: views are cut from the map, and searched for in it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.errors import CloudError
from cga_registration.poses import Z
from cga_registration.registration.model import Model
from cga_registration.registration.surfaces.target import Target
from cga_registration.setting import check_settings, setting

OUTCOMES = FOUND, LOOK_ALIKE, SLIDES, NOT_FOUND = "found", "look-alike", "slides", "not found"
"""A view that `slides` leaves a motion free, as a bare corridor does."""

LEVEL = 0.95
"""A floor's normal has this vertical part."""
HEADROOM, HIGHEST_CEILING = 1.7, 12.0
"""Metres. An upper floor has a ceiling between the two, which a roof has not."""
CLEARANCE = 0.4
"""Metres around the sensor that are free."""
NEIGHBOURHOOD, STEEPEST = 25.0, 0.15
"""Metres, and a slope. A surface in the open is a roof if some ground so near is so much lower."""
ELEVATIONS = math.radians(-30), math.radians(30)
"""What the sensor sees, all round."""
BEAM = math.radians(1.0)
MOST_SURFELS = 500_000
"""Within the sensor's range. A denser map is viewed on a coarser level."""
SAME_PLACE = 4.0
"""Voxels between the true position and one that counts as it."""


@dataclass(frozen=True)
class Sensor:
    """What the views are made with. The map is in metres, with +z up."""

    places: int = setting(150, "About how many places are tried.", limits=(1, 100_000))
    sensor_height: float = setting(1.0, "Metres above the floor.", limits=(0.05, 10.0))
    sensor_range: float = setting(60.0, "Metres that the sensor sees.", limits=(1.0, 300.0))

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True, eq=False)
class Place:
    """What became of the view from one place."""

    position: Array
    outcome: str
    rivals: Array
    """(K, 3) other positions at which the view fits as well."""


def survey(
    model: Model, sensor: Sensor, report: Callable[[str], None] = lambda _: None
) -> list[Place]:
    """Try places that are spread evenly over the map's floors."""
    target, rng = model._target, np.random.default_rng(0)
    level = target.likely_levels()[0]
    eyes, places = _eyes(target, level, sensor, rng), []
    for number, eye in enumerate(eyes, 1):
        report(f"trying place {number:,} of {len(eyes):,}")
        position = eye + target.pyramid.origin
        try:
            result = model.register(_view(target, level, eye, sensor.sensor_range, rng), up=Z)
        except CloudError:  # nothing is in sight
            places.append(Place(position, NOT_FOUND, np.empty((0, 3))))
            continue
        fits = np.array([pose[:3, 3] for pose in (result.T_target_source, *result.rivals)])
        elsewhere = np.linalg.norm(fits - position, axis=1) > SAME_PLACE * result.voxel_size
        if result.status == "rejected":
            outcome = NOT_FOUND
        elif result.rivals or (result.accepted and elsewhere[0]):
            outcome = LOOK_ALIKE
        else:
            outcome = FOUND if result.accepted else SLIDES
        places.append(Place(position, outcome, fits[elsewhere & (outcome == LOOK_ALIKE)]))
    return places


def _eyes(target: Target, level: int, sensor: Sensor, rng: np.random.Generator) -> list[Floats]:
    """Sensor positions in the pyramid's frame: one for each storey in each cell of a grid."""
    surfels = _surface(target, level, 1.0).surfels(MOST_SURFELS)
    flat = surfels[np.abs(surfels[:, 5]) > LEVEL, :3]
    if not len(flat):
        return []
    edge = float(np.ptp(flat[:, :2], axis=0).max()) + 1.0
    while True:
        cells = np.floor((flat[:, :2] - flat[:, :2].min(axis=0)) / edge).astype(np.int64)
        numbers = np.unique(cells[:, 0] << 32 | cells[:, 1], return_inverse=True)[1]
        if numbers.max() + 1 >= 0.8 * sensor.places or edge < 2 * CLEARANCE:
            break
        edge *= max(0.5, min(0.9, math.sqrt((numbers.max() + 1) / sensor.places)))
    groups = np.split(flat[np.argsort(numbers)], np.cumsum(np.bincount(numbers))[:-1])
    eyes: list[Floats] = []
    for group in groups:
        middle = np.square(group[:, :2] - group[:, :2].mean(axis=0)).sum(axis=1)
        tried = group[
            np.argsort(middle * rng.uniform(0.01, 1, len(group)))[:: len(group) // 40 + 1]
        ]
        choices = (list(_standing(target, level, spot, flat, sensor)) for spot in tried)
        eyes += next(filter(None, choices), [])
    return eyes


def _standing(
    target: Target, level: int, spot: Floats, flat: Floats, sensor: Sensor
) -> Iterator[Floats]:
    """The sensor on each floor above and below a spot, where it has room."""
    surface = _surface(target, level, HIGHEST_CEILING)
    width = max(CLEARANCE, 1.5 * surface.voxel)
    nearby = flat[(np.abs(flat[:, :2] - spot[:2]) < NEIGHBOURHOOD).all(axis=1)]
    steps = np.arange(nearby[:, 2].min() - width, nearby[:, 2].max() + 2 * width, width)
    centres = np.column_stack([np.tile(spot[:2], (len(steps), 1)), steps])
    column = np.concatenate([surface.around(centre, 1.2 * width) for centre in centres])
    heights = np.unique(column[:, 2])
    layers = np.unique(column[np.abs(column[:, 5]) > LEVEL, 2])
    for floor in layers[np.diff(layers, append=np.inf) > HEADROOM]:
        above = heights[heights > floor + max(0.25, surface.voxel / 2)] - floor
        if len(above) and above[0] < max(HEADROOM, sensor.sensor_height + CLEARANCE):
            continue
        indoors = ((layers > floor) & (layers < floor + HIGHEST_CEILING)).any()
        drops = floor - nearby[:, 2] - STEEPEST * np.hypot(*(nearby[:, :2] - spot[:2]).T)
        if indoors or np.quantile(drops, 0.98) < 0.5:
            yield np.array([*spot[:2], floor + sensor.sensor_height], np.float32)


def _view(target: Target, level: int, eye: Floats, reach: float, rng: np.random.Generator) -> Array:
    """What a level sensor at `eye` sees, under a random heading."""
    while (
        len(surfels := (surface := _surface(target, level, reach)).around(eye, reach))
        > MOST_SURFELS
    ):
        level += 1
    ranges = np.linalg.norm(surfels[:, :3] - eye, axis=1) + 1e-6
    visible = ~kernels.blocked(surface, surfels, eye, np.eye(4)[None], target.config.threads)[0]
    surfels, ranges = surfels[visible], ranges[visible]
    # A near surfel takes many beams, so it is spread over its voxel.
    copies = np.clip(2 * (surface.voxel / ranges / BEAM) ** 2, 1, 300).astype(int)
    surfels = surfels.repeat(copies, axis=0)
    shifts, normals = rng.uniform(-0.6, 0.6, (len(surfels), 3)) * surface.voxel, surfels[:, 3:6]
    shifts -= normals * (shifts * normals).sum(axis=1, keepdims=True)
    points = surfels[:, :3] - eye + shifts * normals.any(axis=1, keepdims=True)
    ranges = np.linalg.norm(points, axis=1)
    up, around = np.arcsin(points[:, 2] / (ranges + 1e-9)), np.arctan2(points[:, 1], points[:, 0])
    beams = np.floor(up / BEAM) * 1000 + np.floor(around / BEAM)
    order = np.argsort(ranges)
    order = order[(up[order] > ELEVATIONS[0]) & (up[order] < ELEVATIONS[1])]
    points = points[order[np.unique(beams[order], return_index=True)[1]]]
    cosine, sine = math.cos(heading := rng.uniform(0, math.tau)), math.sin(heading)
    return points @ np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def _surface(target: Target, level: int, reach: float) -> kernels.Surface:
    """The first from `level` up that can be searched so far round."""
    while reach > 1000 * target.pyramid.voxel(level):
        level += 1
    return target.pyramid.surface(level)
