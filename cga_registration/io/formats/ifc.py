"""IFC building models, through `ifcopenshell`: in metres, with each element in its place."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.errors import FormatError
from cga_registration.io.elements import Element, Elements
from cga_registration.io.extras import require
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry
from cga_registration.io.limits import check_count
from cga_registration.io.units import METRE

NOT_BUILT = (
    *("IfcSpace", "IfcSpatialZone", "IfcExternalSpatialElement", "IfcFeatureElementSubtraction"),
    *("IfcVirtualElement", "IfcAnnotation", "IfcGrid"),
)
LOOSE = ("IfcDoor", "IfcWindow", "IfcPlate")
"""A curtain wall's panes are plates."""
CLEAR = 0.3
"""The transparency from which a face is glass."""


def read(path: Path, data: Contents, max_points: int) -> Geometry:
    """Every element with a body. Spaces and openings are left out."""
    library = require("ifcopenshell", "reading IFC")
    geom = require("ifcopenshell.geom", "reading IFC")
    if b"END-ISO-10303-21" not in data[-4096:]:
        raise FormatError("it is truncated, or no IFC file in STEP's text form")
    try:
        file = library.open(os.fspath(path))
        wanted = [it for it in file.by_type("IfcProduct") if it.Representation and _is_built(it)]
        settings = geom.settings()
        settings.set("use-world-coords", True)
        threads, found, count = os.cpu_count() or 1, {}, 0
        for shape in geom.iterate(settings, file, threads, include=wanted) if wanted else ():
            found[shape.id] = _triangles(shape.geometry)
            check_count(count := count + 3 * len(found[shape.id][0]), max_points)
        numbers = sorted(number for number in found if len(found[number][0]))
        items = tuple(_element(file.by_id(number)) for number in numbers)
        lost = len({it.id() for it in wanted if _has_body(it)} - set(numbers))
        mapped = file.schema != "IFC2X3" and bool(file.by_type("IfcMapConversion"))
    except FormatError:
        raise
    except Exception as error:  # the library fails in any number of ways
        raise FormatError(f"it is no sound IFC model: {error}") from error
    if not items:
        raise FormatError("none of its elements has a solid body")
    triangles, clear = (np.concatenate(it) for it in zip(*(found[n] for n in numbers), strict=True))
    owners = np.repeat(np.arange(len(items)), [len(found[number][0]) for number in numbers])
    loose = clear | np.array([item.role == "loose" for item in items])[owners]
    notes = [f"the shapes of {lost} elements cannot be made, and are left out"] * bool(lost)
    notes += ["its map conversion is not applied, so poses are in the project's frame"] * mapped
    return Geometry.of_triangles(
        "IFC", triangles, Elements(items, owners, loose, True), METRE, notes
    )


def _is_built(product: Any) -> bool:
    return not any(map(product.is_a, NOT_BUILT))


def _has_body(product: Any) -> bool:
    return any(
        it.RepresentationIdentifier == "Body" for it in product.Representation.Representations
    )


def _triangles(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    """(T, 3, 3) corners, and which are of glass."""
    corners = np.reshape(mesh.verts, (-1, 3))[np.array(mesh.faces, int).reshape(-1, 3)]
    clear = np.array([*(style.transparency > CLEAR for style in mesh.materials), False])
    return corners, clear[np.array(mesh.material_ids, int)]


def _element(product: Any) -> Element:
    util = require("ifcopenshell.util.element", "reading IFC")
    storey = util.get_container(product, ifc_class="IfcBuildingStorey")
    role = "wall" if product.is_a("IfcWall") else "loose" if any(map(product.is_a, LOOSE)) else ""
    if product.is_a("IfcCovering") and util.get_predefined_type(product) == "CEILING":
        role = "ceiling"
    storey_name = (storey.Name or storey.GlobalId) if storey else ""
    return Element(product.GlobalId or "", product.is_a(), product.Name or "", storey_name, role)
