"""Text however it was saved: encodings, line ends, and how to quote it in a message."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.limits import MAX_HEADER

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_LINE = re.compile(rb"([^\r\n]*)(?:\r?\n|\r|\Z)")
_NO_BREAK_SPACE = "\u00a0".encode()
# Between digits, a no-break space groups thousands and must not split the number.
_LOOSE_SPACE = re.compile(rb"(?<!\d)\xc2\xa0|\xc2\xa0(?!\d{3})")


def as_utf8(data: Contents) -> Contents:
    """Text with no byte-order mark, in which ASCII characters are single bytes."""
    start = data[:16]
    if start.startswith(codecs.BOM_UTF8):
        return data[3:]
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    for name, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if len(start) > 3 and not any(start[zeros::2]) and all(start[letters::2]):
            encoding = name
    if encoding is None:
        return data
    try:
        return str(data, encoding).removeprefix("\ufeff").encode()
    except UnicodeDecodeError as error:
        raise FormatError(f"its {encoding} text is damaged at byte {error.start}") from error


def plain_text(data: Contents) -> Contents:
    """`as_utf8` for a file that is all text, with typographic signs and spaces made plain."""
    data = as_utf8(data)
    if b"\0" in data[:4096]:
        raise FormatError("it holds binary data, not text")
    for fancy, plain in (("\u2212".encode(), b"-"), (codecs.BOM_UTF8, b"")):
        if data.find(fancy, 0) >= 0:
            data = data[:].replace(fancy, plain)
    return _LOOSE_SPACE.sub(b" ", data) if data.find(_NO_BREAK_SPACE, 0) >= 0 else data


def lines(data: Contents, start: int = 0) -> Iterator[tuple[bytes, int, int]]:
    """Each line that is not blank, with its offset and the next one's, for at most 1 MB."""
    stop = min(len(data), start + MAX_HEADER)
    for match in _LINE.finditer(data, start, stop):
        if match.end(1) == stop < len(data):
            return
        if match[1].strip(b" \t\x1a"):
            yield match[1], match.start(), match.end()


def comment_text(line: bytes) -> bytes | None:
    """What follows the #, % or // of a comment, or None if the line is no comment."""
    return line.lstrip(b" \t#%/") if kernels.is_comment(line) else None


def header_lines(data: Contents, last: str) -> Iterator[tuple[list[str], int]]:
    """The words of each line of a header and the next line's offset. `last` names its end."""
    for line, _, end in lines(data):
        if words := line.decode(errors="replace").split():
            yield words, end
    if len(data) > MAX_HEADER:
        raise FormatError(f"its header has no {last} line within 1 MB")
    raise FormatError(f"its header is truncated: there is no {last} line")


def whole_number(word: str, what: str) -> int:
    """A count from a header."""
    if not re.fullmatch(r"[0-9]{1,19}", word):
        raise FormatError(f"its header gives {shown(word)} as {what}, which is no count")
    return int(word)


def shown(text: bytes | str) -> str:
    """A short, printable quotation from a file."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    return repr(text if len(text) <= 60 else text[:57] + "...")


def line_at(data: Contents, offset: int) -> str:
    """The number and text of the line that starts at `offset`, for a message."""
    blocks = (data[at : min(at + MAX_HEADER, offset)] for at in range(0, offset, MAX_HEADER))
    ends = np.sum([(0, 0), *((block.count(b"\n"), block.count(b"\r")) for block in blocks)], axis=0)
    text = re.split(rb"[\r\n]", data[offset : offset + 80])[0]
    return f"line {ends.max() + 1} ({shown(text.strip())})"
