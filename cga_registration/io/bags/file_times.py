"""When the files of a folder were taken: from their names, or from a list beside them."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from cga_registration.errors import FormatError
from cga_registration.io.files import contents, naming
from cga_registration.io.pose_tables import in_seconds
from cga_registration.io.text.decoding import comment_text, plain_text, shown
from cga_registration.io.text.rows import Dialect

_UNIX_TIME = re.compile(r"(?<![0-9])(1[0-9]{9}(?:[0-9]{3}){0,3})(?![0-9])(?:(\D{1,10})([0-9]+))?")
_SHORT_TIME = re.compile(r"(?<![0-9.])([0-9]{1,9})(\.(?=[0-9]{3})|_(?=[0-9]{9}$))([0-9]+)$")
_DATE = re.compile(rb"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,9})?")
_NANO_DIGITS = 9


def times_in_names(files: list[Path]) -> tuple[list[float] | None, str]:
    """The seconds, if every name holds its own, and a sentence on what is doubtful about them."""
    matches = [match for file in files if (match := _UNIX_TIME.search(file.stem))]
    if not matches:  # a simulation's clock starts at 0
        matches = [match for file in files if (match := _SHORT_TIME.search(file.stem))]
        if len(matches) < len(files) or len({len(match[3]) for match in matches}) > 1:
            return None, ""
    if len(matches) < len(files):
        odd = next(file.name for file in files if not _UNIX_TIME.search(file.stem))
        return None, f"The times in the files' names are not used, since {odd} has none."
    wholes = np.concatenate([in_seconds(np.array([float(match[1])])) for match in matches])
    fractions, caveat = _fractions(matches)
    times = (wholes + fractions).tolist()
    if len(set(times)) < len(times):
        return None, "The times in the files' names are not used, since some are the same."
    return times, caveat


def _fractions(matches: list[re.Match[str]]) -> tuple[list[float], str]:
    """What the digits after the whole seconds add to them."""
    tails = [match[3] or "" if len(match[1]) <= 10 else "" for match in matches]
    widths, nothing = {len(tail) for tail in tails}, [0.0] * len(tails)
    decimals = [float(f"0.{tail}") for tail in tails]
    # Printing a stamp's two integers drops the zeros that its nanoseconds start with.
    nanoseconds = [int(tail or 0) / 10**_NANO_DIGITS for tail in tails]
    padded = any(tail[0] == "0" for tail in tails if tail[1:])
    short = [match for match, tail in zip(matches, tails, strict=True) if 0 < len(tail) < 9]
    if all(match[2] in (".", ",", None) for match in matches):
        if max(widths) != _NANO_DIGITS or padded or not short:
            return decimals, ""
        if any(match[3][1:].endswith("0") for match in short):
            return nanoseconds, ""
        return decimals, (
            f"{shown(short[0][0])} in a file's name is read as a decimal number. If it ends in "
            "nanoseconds, pad them to nine digits."
        )
    if max(widths) == _NANO_DIGITS:
        return nanoseconds, ""
    counts = np.diff([int(tail or 0) for tail in tails])
    if widths in ({3}, {6}) and not (len(counts) and (counts == 1).all()):
        unit = "milliseconds" if widths == {3} else "microseconds"
        sure = (counts < 0).any() or matches[0].string[matches[0].end() :].startswith(("ms", "us"))
        caveat = f"The last digits of {shown(matches[0][0])} in a file's name are taken for {unit}."
        return decimals, "" if sure else caveat
    if len(set(tails)) == 1:  # such as the sensor's number
        return nothing, ""
    example = shown(next(match[0] for match in matches if match[3]))
    return nothing, (
        f"Only the whole seconds of {example} in a file's name are used. To give their fraction, "
        "write a decimal point or nine digits of nanoseconds."
    )


def times_in_list(path: Path, count: int) -> list[float]:
    """One time a line, as a number or as a date in UTC: KITTI's times.txt or timestamps.txt."""
    with naming(path):
        lines = [line.strip(b' \t\x1a";') for line in plain_text(contents(path))[:].splitlines()]
        lines = [line for line in lines if line.strip(b",") and comment_text(line) is None]
        if len(lines) == count + 1 and not re.search(rb"\d", lines[0]):  # a header
            del lines[0]
        if len(lines) != count:
            raise FormatError(f"it must hold one time for each of the {count:,} scans")
        times = np.array([_time(line) for line in lines])
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise FormatError("its times do not increase")
        return in_seconds(times).tolist()


def _time(line: bytes) -> float:
    try:
        if _DATE.fullmatch(line):
            return int(np.datetime64(line.decode(), "ns").astype(np.int64)) / 1e9
        if (number := Dialect().number(line)) is not None:
            return number
    except ValueError:
        pass
    raise FormatError(f"{shown(line)} is no time")
