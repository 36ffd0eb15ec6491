"""Which separator and decimal mark a table uses, judged from its first rows."""

from __future__ import annotations

import re
from collections import Counter
from itertools import islice

from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.text.decoding import comment_text, line_at, lines
from cga_registration.io.text.rows import Dialect

SAMPLE_ROWS = 100
"""Rows of numbers that settle a table's dialect. Every later row must keep to it."""

MAX_COLUMNS = 1000
"""Far more than a point with its features has. A wider table is transposed or something else."""

MAX_PREAMBLE = 5000
"""Lines of titles and comments above a table."""

_DIALECTS = [Dialect(separator, mark) for separator in ";\t|, " for mark in ".,"]
_DIGITS = re.compile(rb"\d+")
_BADLY_SPLIT = re.compile(rb"[-+\d.,eE]+[\s;|]+[-+\d.,eE]+(?:[\s;|].*)?")


def sniff(data: Contents) -> tuple[Dialect, list[list[bytes]], list[tuple[bytes, int]]]:
    """The dialect, the fields of the first rows, and all first lines with their offsets."""
    head, numeric = _first_lines(data)
    dialect = max(_DIALECTS, key=lambda dialect: _score(dialect, numeric, head))
    rows = _full_rows(dialect, numeric)
    if not rows:
        raise _no_rows(data, head, numeric)
    return dialect, rows, head


def used(fields: list[bytes]) -> int:
    """How many fields there are, without the empty ones at the end."""
    return max((n + 1 for n, field in enumerate(fields) if field), default=0)


def _first_lines(data: Contents) -> tuple[list[tuple[bytes, int]], list[bytes]]:
    """The first lines with their offsets, and those among them that hold several numbers."""
    head, numeric = [], []
    for line, at, _ in islice(lines(data), MAX_PREAMBLE + SAMPLE_ROWS):
        head.append((line, at))
        if comment_text(line) is None and len(list(islice(_DIGITS.finditer(line), 3))) == 3:
            numeric.append(line)
            if len(numeric) == SAMPLE_ROWS:
                break
    return head, numeric


def _full_rows(dialect: Dialect, numeric: list[bytes]) -> list[list[bytes]]:
    """The fields of the lines that are rows in this dialect and have the commonest width."""
    rows = [
        fields
        for fields in map(dialect.split, numeric)
        if len(fields) <= MAX_COLUMNS
        and sum(dialect.number(field) is not None for field in fields) >= 3
        and not any(map(_BADLY_SPLIT.fullmatch, fields[:3]))
    ]
    widths = Counter(len(row) for row in reversed(rows)).most_common(1)
    return [row for row in rows if len(row) == widths[0][0]]


def _score(
    dialect: Dialect, numeric: list[bytes], head: list[tuple[bytes, int]]
) -> tuple[int, ...]:
    """Higher for the dialect that explains more rows, then the header, then more fields."""
    rows = _full_rows(dialect, numeric)
    if not rows:
        return (0,)
    headed = any(
        len(dialect.split(line)) == len(rows[0]) for line, _ in head[:20] if line not in numeric
    )
    unread = sum(dialect.number(field) is None for row in rows for field in row)
    return len(rows), headed, -unread


def _no_rows(data: Contents, head: list[tuple[bytes, int]], numeric: list[bytes]) -> FormatError:
    rows = [(line, at) for line, at in head if comment_text(line) is None]
    suspects = [at for line, at in rows if line in numeric[:1]] or [at for _, at in rows[-1:]]
    if not suspects:
        return FormatError("it has no rows of numbers near its start")
    return FormatError(
        f"it has no rows of 3 to {MAX_COLUMNS} plain numbers, without units or thousands "
        f"separators; see {line_at(data, suspects[0])}"
    )
