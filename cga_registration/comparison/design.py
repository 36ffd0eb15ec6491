"""A model's triangles, and what the beams of a scan make of them."""

from __future__ import annotations

from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.io.design import THICKEST, lacking_floors, storey_levels
from cga_registration.io.elements import Element, Elements
from cga_registration.io.geometry import Geometry
from cga_registration.io.mesh import Indices, unit_normals
from cga_registration.poses import moved

REACH = 0.2
"""Metres from a face, within which a return is of that face. A wall that is further off counts
as missing."""
SLANT = 1.0
"""The same along the beam, for one that grazes the face."""
EXACT = 0.02
"""Metres from a face, within which a return is surely of it."""
LAYERS = 12
"""Most faces that one beam is followed through."""
AXES = 3
LARGEST = 200
"""Triangles of an element, from which its axes are found."""
ALONG = 0.97
"""The cosine from which a face is across one of its element's axes."""


@dataclass(frozen=True, eq=False)
class Beams:
    """What became of N beams."""

    face: Indices
    """(N,) the triangle that each ended on, or -1."""
    deviation: Array
    """(N,) metres by which it ended in front of that, or NaN."""
    normal: Array
    """(N, 3) of that triangle, towards the sensor."""
    passed: Indices
    """(M,) the elements that beams went through, once for each beam."""
    passed_at: Array
    """(M, 3) where."""


class Design:
    """The elements of a mesh. One more, the last, holds the floors that the model lacks."""

    def __init__(self, geometry: Geometry, scale: float, name: str) -> None:
        """A mesh with no elements is one, called `name`."""
        triangles = scale * geometry.triangles()
        sound = np.asarray(np.isfinite(triangles).all(axis=(1, 2)))
        whole = (Element("", "mesh", name),), np.zeros(sound.sum(), np.int64), ~sound[sound]
        elements, triangles = geometry.elements or Elements(*whole), triangles[sound]
        self.items, self.levels = elements.items, storey_levels(triangles, elements)
        floors = lacking_floors(triangles, elements)
        signs = np.r_[_windings(triangles, elements), np.zeros(len(floors))]
        signs *= geometry.elements is not None
        order, self._solid = np.argsort(signs == 0, kind="stable"), np.count_nonzero(signs)
        triangles = np.concatenate([triangles, floors])
        triangles[signs < 0] = triangles[signs < 0, ::-1]
        self.triangles = triangles[order]
        """Those of solids come first, and face outwards."""
        self.owners = np.r_[elements.owners, np.full(len(floors), len(self.items))][order]
        self.loose = np.r_[elements.loose, np.zeros(len(floors), bool)][order]
        self.count = len(self.items) + 1
        self._tree, self._normals = kernels.Triangles(self.triangles), unit_normals(self.triangles)
        self.axes = self._principal_normals()
        """(count, AXES, 3): the directions that each element's faces have, the main one first."""
        cosines = abs(np.einsum("tij,tj->ti", self.axes[self.owners], self._normals))
        across = (cosines.max(axis=1) > ALONG) & ~self.loose
        self.sides = np.where(across, AXES * self.owners + cosines.argmax(axis=1), -1)
        """(T,) numbers each element's axes. -1 for a face that is across none, or loose."""

    def cast(self, points: Array, pose: Array, reach: float = REACH) -> Beams:
        """For (N, 3) returns in the sensor's frame, none of which is zero."""
        ranges = np.linalg.norm(points, axis=1)
        directions, origin = points / ranges[:, None] @ pose[:3, :3].T, pose[:3, 3]
        face, last = np.full((2, len(points)), -1)
        deviation, normal = np.full(len(points), np.nan), np.zeros((len(points), 3))
        beams, gone = np.arange(len(points)), np.zeros(len(points))
        passed, passed_at = [np.empty(0, np.int64)], [np.empty((0, 3))]
        for _ in range(LAYERS):
            if not len(beams):
                break
            ahead = directions[beams]
            # Only a face by which a beam enters a solid can return it.
            steps, met = self._tree.cast(origin + gone[:, None] * ahead, ahead, 1e9, self._solid)
            gone, cosines = gone + steps, np.einsum("ij,ij->i", self._normals[met], ahead)
            short = gone - ranges[beams]
            values, owners = short * abs(cosines), self.owners[met]
            near, earlier = (met >= 0) & (abs(values) < reach) & (abs(short) < SLANT), face[beams]
            # A return behind one element, and right on the next, has passed the first.
            better = (
                near & (earlier >= 0) & (abs(values) < EXACT) & (owners != self.owners[earlier])
            )
            ends = better | (near & (earlier < 0))
            face[beams[ends]], deviation[beams[ends]] = met[ends], values[ends]
            normal[beams[ends]] = -np.sign(cosines[ends, None]) * self._normals[met[ends]]
            crossed = (met >= 0) & (short < 0) & (face[beams] < 0) & (owners != last[beams])
            for some, faces in ((crossed, met), (better, earlier)):
                some = some & ~self.loose[faces]
                passed.append(self.owners[faces[some]])
                passed_at.append(origin + gone[some, None] * ahead[some])
            last[beams] = owners
            onward = (met >= 0) & (short < 0) & ~(deviation[beams] > -EXACT)
            beams, gone = beams[onward], gone[onward] + 1e-4
        return Beams(face, deviation, normal, np.concatenate(passed), np.concatenate(passed_at))

    def offsets(self, beams: Beams) -> tuple[Mask, Indices, Array]:
        """Which beams ended on a side of an element, that side, and their offset along its axis."""
        on = (beams.face >= 0) & (self.sides[beams.face] >= 0)
        sides = self.sides[beams.face[on]]
        cosines = np.einsum("ij,ij->i", beams.normal[on], self.axes.reshape(-1, 3)[sides])
        return on, sides, beams.deviation[on] / cosines

    def unmodelled(self, points: Array, pose: Array) -> Array:
        """The returns that are on nothing in the model, in its frame."""
        return moved(pose, points[self.cast(points, pose).face < 0])

    def _principal_normals(self) -> Array:
        """The normal with the most area, then the same among those across it."""
        edges = self.triangles[:, 1:] - self.triangles[:, :1]
        areas = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
        order = np.lexsort((-areas, self.owners))
        axes = np.tile(np.eye(3), (self.count, 1, 1))
        for faces in np.split(order, np.flatnonzero(np.diff(self.owners[order])) + 1):
            normals, weights = self._normals[faces[:LARGEST]], areas[faces[:LARGEST]]
            found: list[Array] = []
            for _ in range(2):
                best = normals[
                    ((abs(normals @ normals.T) > ALONG) @ weights * (weights > 0)).argmax()
                ]
                if not weights.any():
                    best = np.eye(3)[abs(found[0]).argmin() if found else 2]
                best = best - sum(it * (it @ best) for it in found)
                found.append(best / np.linalg.norm(best))
                weights = weights * (abs(normals @ found[0]) < 0.5)
            own = np.array([*found, np.cross(found[0], found[1])])
            # Each points the way of its largest coordinate, so that an offset's sign is readable.
            axes[self.owners[faces[0]]] = (
                own * np.sign(own[range(3), abs(own).argmax(axis=1)])[:, None]
            )
        return axes


def _windings(triangles: Array, elements: Elements) -> Array:
    """(T,): 1 on a solid whose faces point outwards, -1 if inwards, and 0 on any other element.

    A solid is closed and thin. A thick closed shell may be a room, which is seen from inside.
    """
    owners, count = elements.owners, len(elements.items)
    anchors = np.zeros((count, 3))
    anchors[owners] = triangles[:, 0]
    a, b, c = (triangles - anchors[owners, None]).transpose(1, 0, 2)
    vectors = np.cross(b - a, c - a) / 2
    area = np.bincount(owners, np.linalg.norm(vectors, axis=1), count)
    volume = np.bincount(owners, np.einsum("ij,ij->i", a, vectors) / 3, count)
    opening = np.linalg.norm([np.bincount(owners, it, count) for it in vectors.T], axis=0)
    thickness = 2 * abs(volume) / np.maximum(area, 1e-12)
    solid = (opening < 1e-4 * area) & (thickness > 1e-4) & (thickness < THICKEST / 2)
    return (np.sign(volume) * solid)[owners]
