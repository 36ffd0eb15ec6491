"""The units of a coordinate reference system, from well-known text or from GeoTIFF keys."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from cga_registration.io.units import DEGREE, LENGTHS, SAME_SCALE, Unit

Units = tuple[Unit | None, Unit | None]
"""Of x and y, and of z."""

_PLANE = ("PROJCS", "PROJCRS", "PROJECTEDCRS", "LOCAL_CS", "ENGCRS", "GEOCCS")
_SPHERE = ("GEOGCS", "GEOGCRS", "GEOGRAPHICCRS")
_HEIGHT = ("VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS")
_WRAPPERS = ("COMPD_CS", "COMPOUNDCRS", "BOUNDCRS", "SOURCECRS")
_TOKEN = re.compile(r'"[^"]*"|[\[\]()]|[^\s,"\[\]()]+')

_MODEL_KEY, _PLANE_UNIT_KEY, _HEIGHT_UNIT_KEY = 1024, 3076, 4099
_GEOGRAPHIC_MODEL = 2
_EPSG_UNITS = {9001: "m", 9002: "ft", 9003: "usft", 9036: "km", 1025: "mm", 1033: "cm"}


def from_geo_keys(directory: bytes) -> Units:
    """From a GeoKeyDirectory: rows of a key, a location, a count and a value."""
    rows = np.frombuffer(directory, "<u2", len(directory) // 8 * 4).reshape(-1, 4)[1:].tolist()
    keys = {key: value for key, location, _, value in rows if location == 0}
    plane, height = (
        LENGTHS.get(_EPSG_UNITS.get(keys.get(key, 0), ""))
        for key in (_PLANE_UNIT_KEY, _HEIGHT_UNIT_KEY)
    )
    return DEGREE if keys.get(_MODEL_KEY) == _GEOGRAPHIC_MODEL else plane, height


def from_wkt(text: str) -> Units:
    """From either version of WKT. What cannot be parsed declares nothing."""
    plane = height = None
    systems = _parsed(text)
    while systems:
        keyword, *items = systems.pop()
        if keyword in _WRAPPERS:
            systems += _nodes(items)
        elif keyword in _HEIGHT:
            height = _length_unit(items)
        elif keyword in _PLANE:
            plane = _length_unit(items)
        elif keyword in _SPHERE or any(n[:2] == ["CS", "ELLIPSOIDAL"] for n in _nodes(items)):
            plane = DEGREE
    return plane, height


def _parsed(text: str) -> list[list[Any]]:
    """Each KEYWORD[a, b] as the list [KEYWORD, a, b]."""
    stack: list[list[Any]] = [[]]
    for token in _TOKEN.findall(text):
        if token in "[(" and stack[-1] and isinstance(stack[-1][-1], str):
            node = [stack[-1].pop()]
            stack[-1].append(node)
            stack.append(node)
        elif token in "])" and len(stack) > 1:
            stack.pop()
        else:
            stack[-1].append(token.strip('"') if token[0] == '"' else token.upper())
    return _nodes(stack[0])


def _nodes(items: list[Any]) -> list[list[Any]]:
    return [item for item in items if isinstance(item, list) and item]


def _length_unit(items: list[Any]) -> Unit | None:
    """The system's own unit, or its first axis's. Deeper ones belong to other things."""
    nodes = _nodes(items)
    nodes += [inner for node in nodes if node[0] == "AXIS" for inner in _nodes(node)]
    for keyword, *values in nodes:
        if keyword in ("UNIT", "LENGTHUNIT"):
            try:
                unit = Unit(str(values[0])[:40], float(values[1]))
            except (IndexError, TypeError, ValueError):
                return None
            for known in LENGTHS.values():
                if math.isclose(known.metres, unit.metres, rel_tol=SAME_SCALE):
                    return known
            return unit if 0 < unit.metres < math.inf else None
    return None
