"""Which columns of a table hold a pose, by the names in its header."""

from __future__ import annotations

import re
from dataclasses import dataclass

from cga_registration.errors import FormatError
from cga_registration.io.text.decoding import shown
from cga_registration.io.units import DEGREES, LENGTHS

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "usecs", "microseconds"), 1e6),
    **dict.fromkeys(("ns", "nsec", "nsecs", "nanosec", "nanosecs", "nanoseconds"), 1e9),
}
"""How many of each unit make a second."""
RADIANS = ("rad", "rads", "radian", "radians")

_UNITS = {*SECONDS, *LENGTHS, *DEGREES, *RADIANS}
_OWNER = r"(?:(?:gt|ref|true|truth|pose|odom|utm|enu|map|world|local|global)_)?"
_TIMES = (r".*stamp", rf"{_OWNER}(?:t|ts|time)|", r".*time")
_POSITIONS = (
    [
        rf"(?:{_OWNER}[tp]?|p_rs_r|(?:.*_)?(?:pos|position|trans|translation|point))_?{axis}"
        for axis in "xyz"
    ],
    [r"e|east|easting", r"n|north|northing", r"z|u|up|h|height|elevation|alt|altitude"],
)
_TURN = r"(?:[ro]|q_rs|(?:.*_)?(?:q|quat|quaternion|rot|rotation|ori|orient|orientation))_?"
_QUATERNIONS = (
    [f"{_TURN}x", f"{_TURN}y", f"{_TURN}z", f"(?:{_TURN})?w"],
    ["q?_?i", "q?_?j", "q?_?k", "q?_?[wr]"],
)
_ANGLES = ([rf"(?:.*_)?{name}" for name in ("roll", "pitch", "yaw")],)
_COUNTER = r"|(?:.*_)?(?:id|idx|index|frame|seq|scan|n|no|nr|number|i|k)|unnamed_0"
_ON_GLOBE = r"(?:.*_)?(?:lat|latitude|lon|lng|longitude)"
_ALL = [form for group in (*_POSITIONS[:1], *_QUATERNIONS[:1], *_ANGLES) for form in group]


@dataclass(frozen=True)
class Layout:
    """Lists of columns. Those that a table lacks are empty."""

    time: list[int]
    """One, or the whole seconds and their fraction."""
    position: list[int]
    rotation: list[int]
    """qx qy qz qw, or roll pitch yaw."""

    @property
    def columns(self) -> list[int]:
        """All of them, in the order of the fields."""
        return [*self.time, *self.position, *self.rotation]


def named_layout(names: list[str]) -> Layout | None:
    """None unless the names hold a position. A first column of another name is the time."""
    stems = [split_unit(name)[0] for name in names]
    position = _group(stems, _POSITIONS, names)
    if not position:
        return None
    rotation = _group(stems, _QUATERNIONS, names) or _group(stems, _ANGLES, names)
    time = _time(names)
    if not time and 0 not in (*position, *rotation) and not re.fullmatch(_COUNTER, stems[0]):
        time = [0]
    return Layout(time, position, rotation)


def rotation_names(names: list[str]) -> list[str]:
    """Those that name a part of a rotation."""
    forms = "|".join(_ALL[3:])
    return [name for name in names if re.fullmatch(forms, split_unit(name)[0])]


def split_unit(name: str) -> tuple[str, str]:
    """A name with `_` for any punctuation, and apart from it the unit in which it ends."""
    words = re.findall(r"[^\W_]+|°", name)
    unit = words.pop() if words and words[-1] in _UNITS else ""
    return "_".join(words), unit


def check_unnamed(lines: list[list[str]], width: int) -> None:
    """Refuse to read a table in TUM's order if a line above it says otherwise."""
    for names in lines:
        stems = [split_unit(name)[0] for name in names]
        listed = shown(" ".join(names))
        turns = [stem[-1] for stem in stems if re.fullmatch(f"{_TURN}[xyzw]", stem)]
        if turns[:2] == ["w", "x"] or re.search(r"\bw[ ,_]*x[ ,_]*y[ ,_]*z\b", " ".join(names)):
            raise FormatError(f"{listed} puts w first; name each column, as in t x y z qw qx qy qz")
        if len(names) != width:
            continue
        if any(re.fullmatch(_ON_GLOBE, stem) for stem in stems):
            raise FormatError(
                f"its columns {listed} are degrees; convert them to metres in the map's frame"
            )
        for place, form in enumerate([*_ALL, "theta|heading"], 1):
            found = [n for n, stem in enumerate(stems) if re.fullmatch(form, stem)]
            if found and (found != [place] or place > 7) and _names_a_pose(stems):
                raise FormatError(f"its columns {listed} are no whole pose; {ADVICE}")


ADVICE = (
    "a pose is `time x y z qx qy qz qw` (TUM) or a 3x4 matrix by rows (KITTI), and a header may "
    "name those, or roll, pitch and yaw, in any order"
)


def _names_a_pose(stems: list[str]) -> bool:
    """A sentence may hold one of the names by chance."""
    return sum(any(re.fullmatch(form, stem) for form in _ALL) for stem in stems) > 1


def _group(stems: list[str], spellings: tuple[list[str], ...], names: list[str]) -> list[int]:
    for forms in spellings:
        found = [[n for n, stem in enumerate(stems) if re.fullmatch(f, stem)] for f in forms]
        if all(found):
            if max(map(len, found)) > 1:
                listed = shown(" ".join(names))
                raise FormatError(f"its header names a part of the pose twice: {listed}")
            return [places[0] for places in found]
    return []


def _time(names: list[str]) -> list[int]:
    """A message's stamp comes before the time at which it was logged."""
    parts = [split_unit(name) for name in names]
    for form in _TIMES:
        found = [
            n
            for n, (stem, unit) in enumerate(parts)
            if re.fullmatch(form, stem) and (unit in SECONDS or (stem and not unit))
        ]
        whole = [n for n in found if SECONDS.get(parts[n][1], 1) == 1]
        fine = [n for n, (_, unit) in enumerate(parts) if SECONDS.get(unit, 1) > 1]
        for first in whole:
            if pair := [n for n in fine if parts[n][0] in ("", parts[first][0])]:
                return [first, pair[0]]
        if found:
            return found[:1]
    return []
