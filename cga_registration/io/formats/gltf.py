"""glTF and GLB scenes, through `trimesh`. They are in metres, and their y is up."""

from __future__ import annotations

import io
import json
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.errors import FormatError
from cga_registration.io.elements import Element, Elements
from cga_registration.io.extras import require
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry
from cga_registration.io.limits import check_count
from cga_registration.io.text.decoding import plain_text
from cga_registration.io.units import METRE

SIGNATURE = rb"glTF"
Z_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
_PACKED = r"draco|meshopt"


def read(path: Path, data: Contents, max_points: int) -> Geometry:
    """Each node with a mesh is an element. The scene is turned so that z is up."""
    trimesh = require("trimesh", "reading glTF")
    binary = data[:4] == SIGNATURE
    whole = data[:] if binary else plain_text(data)[:]
    try:
        text = whole[20 : 20 + struct.unpack_from("<I", whole, 12)[0]] if binary else whole
        if packed := re.search(
            rf"\w*({_PACKED})\w*", str(json.loads(text).get("extensionsRequired"))
        ):
            raise FormatError(f"its meshes are compressed ({packed[0]}); export it without that")
        beside = trimesh.resolvers.FilePathResolver(str(path))
        scene = trimesh.load(
            io.BytesIO(whole), "glb" if binary else "gltf", beside, force="scene", process=False
        )
        parts, count = [], 0
        for node in scene.graph.nodes_geometry:
            pose, name = scene.graph[node]
            if isinstance(mesh := scene.geometry[name], trimesh.Trimesh) and len(mesh.faces):
                check_count(count := count + 3 * len(mesh.faces), max_points)
                corners = (mesh.triangles @ pose[:3, :3].T + pose[:3, 3]) @ Z_UP.T
                role = "loose" if _is_clear(mesh) else ""
                parts.append((Element(str(node), "mesh", str(name), role=role), corners))
    except FormatError:
        raise
    except Exception as error:  # the library fails in any number of ways
        raise FormatError(
            f"it is no sound glTF, or a file that it names is lost: {error}"
        ) from error
    if not parts:
        raise FormatError("it has no triangles")
    items, meshes = zip(*parts, strict=True)
    owners = np.repeat(np.arange(len(items)), [len(mesh) for mesh in meshes])
    loose = np.array([item.role == "loose" for item in items])[owners]
    return Geometry.of_triangles(
        "glTF", np.concatenate(meshes), Elements(items, owners, loose), METRE
    )


def _is_clear(mesh: Any) -> bool:
    material = getattr(mesh.visual, "material", None)
    colour = getattr(material, "baseColorFactor", None)
    return getattr(material, "alphaMode", "") == "BLEND" and colour is not None and colour[3] < 180
