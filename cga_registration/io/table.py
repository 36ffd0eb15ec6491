"""Tables of numbers as people save them: any usual separator, with titles, headers and comments."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.limits import check_count
from cga_registration.io.text import Dialect, comment_text, line_at, lines, plain_text, shown

SAMPLE_ROWS = 100
"""Rows of numbers that settle a table's dialect. Every later row must keep to it."""

MAX_COLUMNS = 1000
"""Far more than a point with its features has. A wider table is transposed or something else."""

ColumnFinder = Callable[[list[str]], "list[int] | None"]
"""Gives the wanted columns among a header's lower-case names, or None if they are not all there."""

_DIALECTS = [Dialect(separator, mark) for separator in ";\t|, " for mark in ".,"]
_LEAD_IN = re.compile(rb"(?i)^(?:columns|fields|format)\s*:\s*")
_DIGITS = re.compile(rb"\d+")
_BADLY_SPLIT = re.compile(rb"[-+\d.,eE]+[\s;|]+[-+\d.,eE]+(?:[\s;|].*)?")
_THOUSANDS = re.compile(rb"[-+]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(rb"\s*(?:\([^()]{0,20}\)|\[[^\[\]]{0,20}\])")


class Table:
    """The layout of a text table, worked out from its first rows."""

    def __init__(self, data: Contents, find_columns: ColumnFinder) -> None:
        self._data = plain_text(data)
        head, numeric = _first_lines(self._data)
        self.dialect = max(_DIALECTS, key=lambda dialect: _score(dialect, numeric, head))
        self.rows = _full_rows(self.dialect, numeric)
        """The fields of the first rows."""
        if not self.rows:
            raise self._no_rows(head, numeric)
        self.width = max(_used(row) for row in self.rows)
        self._widths = range(self.width, len(self.rows[0]) + 1)
        self.names: list[str] | None = None
        """The header, if there is one."""
        self.columns: list[int] | None = None
        """What `find_columns` made of it."""
        self._header_line = b""
        self._start = self._read_preamble(head, find_columns)

    def sample(self, column: int) -> Array:
        """A column of the first rows, with NaN for what is no number."""
        return np.array([self.dialect.number(row[column]) for row in self.rows], np.float64)

    def read(self, columns: Sequence[int], max_rows: int) -> Array:
        """(N, columns) values of all rows."""
        self._check_commas(columns)
        blocks, at, room = [], self._start, max_rows + 1
        while True:
            block, at = self.dialect.read(self._data, at, room, columns, self._widths)
            blocks.append(block)
            room -= len(block)
            if room == 0:
                check_count(max_rows + 1, max_rows)
            if at == len(self._data):
                return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
            line, _, end = next(lines(self._data, at), (None, 0, 0))
            if line != self._header_line:  # which joined files repeat
                raise self.dialect.fault(self._data, at, columns, self._widths)
            at = end

    def _read_preamble(self, head: list[tuple[bytes, int]], find_columns: ColumnFinder) -> int:
        """Take the header from the lines above the data, and return where the data starts."""
        for line, at in head:
            comment = comment_text(line)
            fields = self.dialect.split(line)
            if not comment and self._is_data(fields) and not self._is_numbering(fields):
                return at
            text = _UNIT.sub(b"", _LEAD_IN.sub(b"", comment or line))
            names = self._names(text, self.dialect)
            if comment and len(names) != self.width:
                names = self._names(re.sub(rb"[,;|]", b" ", text), Dialect())
            columns = find_columns(names)
            fits = len(names) == self.width or (len(names) in self._widths and not comment)
            if columns is not None and fits:
                self.names, self.columns, self._header_line = names, columns, line
            elif columns is not None and not comment and not self._is_title(names):
                raise FormatError(
                    f"{line_at(self._data, at)} names {len(names)} columns, but the rows have "
                    f"{self.width}; name each one, and keep decimal commas apart from separators"
                )
            elif fits and not comment and self.columns is None:
                self.names, self._header_line = names, line
        raise FormatError("it has a header, but no rows of numbers")

    def _is_title(self, names: list[str]) -> bool:
        """Whether a line that mentions the columns may be a sentence about them."""
        return self.dialect.separator == " " and len(names) > self.width

    def _is_data(self, fields: list[bytes]) -> bool:
        """Whether a line is a row, even a damaged one, and not a title with numbers in it."""
        numbers = [self.dialect.number(field) is not None for field in fields]
        expected = [self.dialect.number(field) is not None for field in self.rows[-1]]
        shared = sum(map(min, numbers, expected))
        if len(fields) in self._widths and shared >= max(2, sum(expected) - 1):
            return True
        return shared > 0 and numbers[0] and _used(fields) > 1 and 2 * sum(numbers) > _used(fields)

    def _is_numbering(self, fields: list[bytes]) -> bool:
        """Whether a line is the header 0, 1, 2 that pandas writes above unnamed floats."""
        labels = fields[1:] if fields[:1] == [b""] else fields
        counts = labels == [b"%d" % n for n in range(len(labels))] and len(labels) > 2
        below = [field for row in self.rows[1:] for field in row[-len(labels) :]]
        if counts and below and not any(map(bytes.isdigit, below)) and fields == self.rows[0]:
            del self.rows[0]
            return True
        return False

    @staticmethod
    def _names(text: bytes, dialect: Dialect) -> list[str]:
        fields = dialect.split(text)
        names = fields[: _used(fields)]
        return [name.decode(errors="replace").strip("'\" ").lower() for name in names]

    def _check_commas(self, columns: Sequence[int]) -> None:
        """Refuse the two spellings in which a comma can be read in two ways."""
        if self.dialect.marks == "," and self.dialect.separator != ";":
            marked = [row[n] for row in self.rows for n in columns if b"," in row[n]]
            if marked and all(map(_THOUSANDS.fullmatch, marked)):
                raise FormatError(
                    f"the comma in {shown(marked[0])} may mark decimals or thousands; save the "
                    "file with decimal points, or with semicolons between the columns"
                )
        if self.dialect.separator == "," and self.names is None and self.width >= 2 * len(columns):
            pairs = re.compile(rb"[-+]?\d+,\d+(?:,[-+]?\d+,\d+){%d}" % (len(columns) - 1))
            starts = [b",".join(row[: 2 * len(columns)]) for row in self.rows]
            if all(map(pairs.fullmatch, starts)):
                raise FormatError(
                    f"the commas in {shown(starts[0])} may mark decimals or columns; add a header "
                    "that names the columns, or save the file with decimal points"
                )

    def _no_rows(self, head: list[tuple[bytes, int]], numeric: list[bytes]) -> FormatError:
        rows = [(line, at) for line, at in head if comment_text(line) is None]
        suspects = [at for line, at in rows if line in numeric[:1]] or [at for _, at in rows[-1:]]
        if not suspects:
            return FormatError("it has no rows of numbers within its first 1 MB")
        return FormatError(
            f"it has no rows of 3 to {MAX_COLUMNS} plain numbers, without units or thousands "
            f"separators; see {line_at(self._data, suspects[0])}"
        )


def _first_lines(data: Contents) -> tuple[list[tuple[bytes, int]], list[bytes]]:
    """The first lines with their offsets, and those among them that hold several numbers."""
    head, numeric = [], []
    for line, at, _ in lines(data):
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


def _used(fields: list[bytes]) -> int:
    """How many fields there are, without the empty ones at the end."""
    return max((n + 1 for n, field in enumerate(fields) if field), default=0)
