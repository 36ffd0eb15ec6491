"""Tables of numbers as people save them: any usual separator, with titles, headers and comments."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.limits import check_count
from cga_registration.io.text.decoding import comment_text, line_at, lines, plain_text, shown
from cga_registration.io.text.rows import Dialect, too_few_rows
from cga_registration.io.text.sniffing import sniff, used
from cga_registration.io.units import DEGREES, LENGTHS

ColumnFinder = Callable[[list[str]], "list[int] | None"]
"""Gives the wanted columns among a header's lower-case names, or None if they are not all there."""

_LEAD_IN = re.compile(rb"(?i)^(?:columns|fields|format)\s*:\s*")
_THOUSANDS = re.compile(rb"[-+]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(rb"\([^()]{0,20}\)|\[[^\[\]]{0,20}\]")
_COUNT = re.compile(rb'[\s"]*(\d{1,19})[\s",;|]*')


class Table:
    """The layout of a text table, worked out from its first rows."""

    def __init__(self, data: Contents, find_columns: ColumnFinder) -> None:
        self._data = plain_text(data)
        self.dialect, self.rows, head = sniff(self._data)
        self.width = max(used(row) for row in self.rows)
        self._widths = range(self.width, len(self.rows[0]) + 1)
        self.names: list[str] | None = None
        """The header, if there is one."""
        self.columns: list[int] | None = None
        """What `find_columns` made of it."""
        self.units = [""] * len(self.rows[0])
        """Each column's, from brackets in the header or from a row of units below it."""
        self.above: list[list[str]] = []
        """The words of each line above the data, understood or not."""
        self._header_line = b""
        self._declared: int | None = None
        self._start = self._read_preamble(head, find_columns)

    @property
    def commented(self) -> bool:
        """Whether the header stands in a comment."""
        return not self._header_line or comment_text(self._header_line) is not None

    def sample(self, column: int) -> Array:
        """A column of the first rows, with NaN for what is no number."""
        return np.array([self.dialect.number(row[column]) for row in self.rows], np.float64)

    def read(self, columns: Sequence[int], max_rows: int, gaps: bool = False) -> Array:
        """(N, columns) values of all rows. A number alone on a line counts the rows below it.

        With `gaps`, any empty cell is NaN. Without, only a row's cells together may be empty.
        """
        self._check_commas(columns)
        blocks, at, room = [], self._start, max_rows + 1
        declared, found = self._declared, 0
        while True:
            block, at = self.dialect.read(self._data, at, room, columns, self._widths, gaps)
            blocks.append(block)
            room, found = room - len(block), found + len(block)
            if room == 0:
                check_count(max_rows + 1, max_rows)
            if at == len(self._data):
                _check_declared(declared, found)
                return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
            line, _, end = next(lines(self._data, at), (None, 0, 0))
            if declared is not None and (count := _COUNT.fullmatch(line or b"")):
                _check_declared(declared, found)
                declared, found = int(count[1]), 0
            elif line != self._header_line:  # which joined files repeat
                raise self.dialect.fault(self._data, at, columns, self._widths)
            at = end

    def _read_preamble(self, head: list[tuple[bytes, int]], find_columns: ColumnFinder) -> int:
        """Take the header from the lines above the data, and return where the data starts."""
        for line, at in head:
            comment = comment_text(line)
            fields = self.dialect.split(line)
            if not comment and self._is_data(fields) and not self._is_numbering(fields):
                return at
            if count := _COUNT.fullmatch(line):
                _check_declared(self._declared, 0)
                self._declared = int(count[1])
            text = _LEAD_IN.sub(b"", comment or line)
            names, units = self._names(text, self.dialect)
            if comment and len(names) != self.width:
                names, units = self._names(re.sub(rb"[,;|]", b" ", text), Dialect())
            self.above.append(names)
            if self.columns and (row := self._row_of_units(text)):
                self.units[: len(row)] = row
            elif len(names) == self.width or (len(names) in self._widths and not comment):
                if (columns := find_columns(names)) or not (comment or self.columns):
                    self.names, self.columns, self._header_line = names, columns, line
                    self.units[: len(units)] = units
            elif self.columns is None:
                prose = bool(comment) or (self.dialect.separator == " " and len(names) > self.width)
                self._read_mention(names, units, at, prose, find_columns)
        raise FormatError("it has a header, but no rows of numbers")

    def _row_of_units(self, text: bytes) -> list[str]:
        words = [_word(field).strip("[]()") for field in self.dialect.split(text)]
        known = sum(word in LENGTHS or word in DEGREES for word in words)
        return words if len(words) in self._widths and known >= 3 else []

    def _read_mention(
        self, words: list[str], units: list[str], at: int, prose: bool, find: ColumnFinder
    ) -> None:
        """A line of another width than the rows may still say in which order they are."""
        words = [word.strip(":;,.") for word in words]
        try:
            columns = find(words)
        except FormatError:
            return
        if columns is None or (prose and max(columns) - min(columns) >= len(columns)):
            return
        if prose and len(columns) == self.width:
            self.names = words[min(columns) : max(columns) + 1]
            self.units[: self.width] = units[min(columns) : max(columns) + 1]
            self.columns = [column - min(columns) for column in columns]
        elif not prose or columns != sorted(columns):
            raise FormatError(
                f"{line_at(self._data, at)} names {len(words)} columns, but the rows have "
                f"{self.width}; name each one, and keep decimal commas apart from separators"
            )

    def _is_data(self, fields: list[bytes]) -> bool:
        """Whether a line is a row, even a damaged one, and not a title with numbers in it."""
        numbers = [self.dialect.number(field) is not None for field in fields]
        expected = [self.dialect.number(field) is not None for field in self.rows[-1]]
        shared = sum(map(min, numbers, expected))
        if len(fields) in self._widths and shared >= max(2, sum(expected) - 1):
            return True
        return shared > 0 and numbers[0] and used(fields) > 1 and 2 * sum(numbers) > used(fields)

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
    def _names(text: bytes, dialect: Dialect) -> tuple[list[str], list[str]]:
        """The names in a line, and the unit in brackets after each."""

        def joined(unit: re.Match[bytes]) -> bytes:  # so that nothing in it separates
            return b"\0" + unit[1][1:-1].hex().encode() + b"\0"

        marked = re.sub(rb" *(%s)" % _UNIT.pattern, joined, text.replace(b"\0", b""))
        fields = [field.split(b"\0") for field in dialect.split(marked)]
        names = [b"".join(parts[::2]) for parts in fields]
        units = [bytes.fromhex(b"".join(parts[1:2]).decode()) for parts in fields]
        return [*map(_word, names[: used(names)])], [*map(_word, units[: used(names)])]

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


def _word(field: bytes) -> str:
    text = "°" if field == b"\xb0" else field.decode(errors="replace")  # in legacy code pages
    return text.strip("'\" ").lower()


def _check_declared(declared: int | None, found: int) -> None:
    if declared is not None and found < declared:
        raise too_few_rows(declared, found)
    if declared is not None and found > declared:
        raise FormatError(f"a line declares {declared:,} rows, but {found:,} follow it")
