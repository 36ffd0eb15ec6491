"""Rows of numbers in text, and what is wrong with a line that is none."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import cga_registration_kernels as kernels

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.text.decoding import line_at, lines, shown


@dataclass(frozen=True)
class Dialect:
    """How a table's rows are written."""

    separator: str = " "
    """A space stands for any run of blanks."""
    marks: str = ".,"
    """The decimal marks that are allowed."""

    def split(self, line: bytes) -> list[bytes]:
        """The fields of a line, trimmed and unquoted."""
        return kernels.split_fields(line, self.separator)

    def number(self, field: bytes) -> float | None:
        """The value of a field, or None if it is no number."""
        return kernels.parse_number(field, self.marks)

    def read(
        self,
        data: Contents,
        start: int,
        limit: int,
        columns: Sequence[int],
        widths: range,
        gaps: bool = False,
    ) -> tuple[Array, int]:
        """(rows, columns) values up to `limit` rows or the first odd line, and where that is."""
        values, end = kernels.read_columns(
            data, start, limit, self.separator, self.marks, columns, widths[0], widths[-1], gaps
        )
        return values.reshape(-1, len(columns)), end

    def fault(self, data: Contents, at: int, columns: Sequence[int], widths: range) -> FormatError:
        """Why `read` stopped at the line that starts at `at`."""
        line, _, end = next(lines(data, at), (None, 0, 0))
        if line is None:
            return FormatError(f"{line_at(data, at)} is longer than 1 MB")
        fields = self.split(line)
        for column in columns if len(fields) in widths else ():
            if self.number(fields[column]) is None:
                what = f"{shown(fields[column])}" if fields[column] else "nothing"
                cause = f"has {what} in column {column + 1}, where a number belongs"
                if re.fullmatch(rb"[-+]?\d+([,.' \xc2\xa0]+\d+)+", fields[column]):
                    cause += "; use one decimal mark throughout, and no thousands separators"
                break
        else:
            cause = f"has {len(fields)} values where {widths[0]} are expected"
            if not any(self.number(field) is not None for field in fields):
                cause = "is no row of numbers; remove it or start it with #"
            elif end == len(data) and len(fields) < widths[0]:
                cause += "; the file may be truncated"
        return FormatError(f"{line_at(data, at)} {cause}")


def declared_rows(
    data: Contents, start: int, count: int, columns: Sequence[int], width: int
) -> tuple[Array, int]:
    """Exactly the `count` rows of `width` numbers that a header declares, and their end."""
    widths = range(width, width + 1)
    values, end = Dialect().read(data, start, count, columns, widths)
    if len(values) < count:
        if end < len(data):
            raise Dialect().fault(data, end, columns, widths)
        raise too_few_rows(count, len(values))
    return values, end


def too_few_rows(declared: int, found: int) -> FormatError:
    """The error for text that ends early."""
    return FormatError(
        f"it is truncated or its header is wrong: {declared:,} rows are declared, "
        f"but only {found:,} follow"
    )


def check_no_more_rows(data: Contents, end: int) -> None:
    """Refuse numbers after the last declared row: the header then understates the cloud."""
    _, lengths, places, _ = kernels.read_ragged(data, end, 1, "")
    if len(lengths):
        raise FormatError(f"{line_at(data, places[0])} is more data than its header declares")
