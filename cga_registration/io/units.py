"""The units that files declare, and what they mean for a model's scale."""

from __future__ import annotations

import math
from typing import NamedTuple

SAME_SCALE = 1e-7
"""A scale typed to seven digits stands for the exact one. The two kinds of foot differ by 2e-6."""


class Unit(NamedTuple):
    """A unit of length, or the degree."""

    name: str
    metres: float
    """NaN for the degree."""


METRE, DEGREE = Unit("metre", 1.0), Unit("degree", math.nan)
FOOT, SURVEY_FOOT = Unit("foot", 0.3048), Unit("US survey foot", 1200 / 3937)
LENGTHS = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), METRE),
    **dict.fromkeys(("ft", "foot", "feet"), FOOT),
    **dict.fromkeys(("usft", "ftus"), SURVEY_FOOT),
    **dict.fromkeys(("in", "inch", "inches"), Unit("inch", 0.0254)),
    "mm": Unit("millimetre", 1e-3),
    "cm": Unit("centimetre", 1e-2),
    "km": Unit("kilometre", 1e3),
}
"""By their spellings in a table's header."""
DEGREES = ("deg", "degs", "degree", "degrees", "°")

NO_LENGTHS = (
    "its x and y are degrees of longitude and latitude, which are no lengths; project them "
    "first, as to UTM"
)


def model_scale(name: str, unit: Unit | None, scale: float, wanted: Unit) -> tuple[float, str]:
    """The scale to apply, and a warning if it does not bring a declared `unit` to `wanted`."""
    if unit is None:
        return scale, ""
    needed = unit.metres / wanted.metres
    if math.isclose(scale, needed, rel_tol=SAME_SCALE):
        return needed, ""
    return scale, (
        f"{name} declares the {unit.name} as its unit. For scans that use the {wanted.name}, give "
        f"--model-scale {needed:.10g} (model_scale), not {scale:.10g}."
    )
