"""XYZ, CSV and TXT clouds: which columns of a table are x, y and z."""

from __future__ import annotations

import re

import numpy as np

from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry
from cga_registration.io.text.decoding import shown
from cga_registration.io.text.table import Table
from cga_registration.io.units import DEGREE, DEGREES, LENGTHS, Unit

CLOCK_READING = 1e8
"""Larger than any coordinate on Earth in metres or feet, and smaller than a date in seconds."""

# In order of preference. {0} is the axis's letter and {1} its number.
_SPELLINGS = (
    "{0}",
    r"(?:pos|position|points?|coord|coordinate|p)[ ._:-]?{0}",
    r"{0}[ ._/-]?(?:m|mm|cm|ft|pos|position|coord|coordinate)",
    r"points(?:_m_xyz)?[:_]{1}",
    "{1}",
)
_SURVEY_NAMES = (
    "e|east|easting",
    "n|north|northing",
    "z|h|u|up|elev|elevation|height|alt|altitude",
)
_LABEL = re.compile(rb"|[A-Za-z_].*|\d{1,4}[-/:]\d\d?[-/:]\d.*")


def read(data: Contents, max_points: int) -> Geometry:
    """The columns that the header names or, with no header, the first three of numbers."""
    table = Table(data, _named_columns)
    columns = table.columns or _first_columns(table)
    fields = tuple(table.names) if table.names and table.columns else ("x", "y", "z")
    x, y, z = (_unit(table, column) for column in columns)
    if x and y and x is not y:
        raise FormatError(f"its header gives x the {x.name} and y the {y.name} as its unit")
    points = table.read(columns, max_points)
    return Geometry("text", points, fields, unit=x or y, height_unit=None if z is DEGREE else z)


def _unit(table: Table, column: int) -> Unit | None:
    """From `x [mm]` or from `x_mm`."""
    name = table.names[column] if table.names and table.columns else ""
    word = table.units[column] or re.sub(r"^[xyz][ ._/-]?", "", name)
    return DEGREE if word in DEGREES else LENGTHS.get(word)


def _named_columns(names: list[str]) -> list[int] | None:
    if len(names) < 3:
        return None
    spellings = [[form.format(axis, n) for n, axis in enumerate("xyz")] for form in _SPELLINGS]
    for patterns in (*spellings, _SURVEY_NAMES):
        found = [[n for n, name in enumerate(names) if re.fullmatch(p, name)] for p in patterns]
        if all(found):
            if max(map(len, found)) > 1:
                raise FormatError(f"its header names a coordinate twice: {shown(' '.join(names))}")
            return [places[0] for places in found]
    return None


def _first_columns(table: Table) -> list[int]:
    advice = "name the columns x, y and z in a header row"
    if table.names:
        listed = shown(", ".join(table.names))
        if any(re.fullmatch("lat|latitude|lon|lng|longitude", name) for name in table.names):
            raise FormatError(f"its columns {listed} are degrees; project them first, as to UTM")
        if table.width > 3 or {"x", "y", "z"} & set(table.names):
            raise FormatError(f"x, y and z are not all among its columns {listed}; {advice}")
    first = 0
    while np.isnan(table.sample(first)).all() and all(
        _LABEL.fullmatch(row[first]) and row[first].lower() != b"nan" for row in table.rows
    ):
        first += 1
    values = table.sample(first)
    if table.width > first + 3:
        whole = all(row[first].isdigit() for row in table.rows)
        numbered = whole and len(values) > 2 and bool((np.diff(values) > 0).all())
        # In any order: x would be written as finely as y and z.
        finer = all((table.sample(first + n) % 1 > 0).mean() > 0.5 for n in (1, 2))
        numbered |= finer and bool((values % 1 == 0).all()) and (whole or len(set(values)) > 9)
        if numbered or (values > CLOCK_READING).all():
            what = "point numbers" if numbered else "times"
            raise FormatError(f"column {first + 1} may hold x or {what}; {advice}")
    return [first, first + 1, first + 2]
