"""Opening files so that errors name them, and writing so that a failure damages nothing."""

from __future__ import annotations

import fcntl
import glob
import mmap
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cga_registration.errors import FormatError

PathLike = str | os.PathLike[str]
Contents = bytes | mmap.mmap
"""A whole file. Only the parts that are used are read."""
URI_MARKS = frozenset("#?%")
"""Characters of a path that mean something else in a URI."""


@contextmanager
def naming(path: PathLike, action: str = "read") -> Iterator[None]:
    """Turn whatever goes wrong with a file into one FormatError that names it."""
    try:
        yield
    except (FormatError, OSError, MemoryError) as error:
        cause = "not enough memory" if isinstance(error, MemoryError) else str(error)
        cause = getattr(error, "strerror", None) or cause
        raise FormatError(f"cannot {action} {os.fspath(path)}: {cause}") from error


def printable(text: str) -> str:
    """One line with no control characters, which names taken from a file could carry."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def contents(path: PathLike) -> Contents:
    """Map a file into memory, until the last reference to it goes."""
    path = Path(path).expanduser()
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise FormatError("it is a folder" if stat.S_ISDIR(mode) else "it is not a regular file")
    with path.open("rb") as stream:
        start = stream.read(64)
        if not start:
            raise FormatError("the file is empty")
        if start.startswith(b"version https://git-lfs"):
            raise FormatError("it is a Git LFS pointer, not the data; run `git lfs pull`")
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


@contextmanager
def safe_in_uri(path: Path) -> Iterator[Path]:
    """`path`, or a link to it, for a library that puts it into a URI as it is."""
    if not URI_MARKS & {*os.fspath(path)}:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="cga_registration_") as folder:
        link = Path(folder) / ("link" if path.is_dir() else f"link{path.suffix}")
        link.symlink_to(path.absolute())
        yield link


def draft_of(final: Path) -> Path:
    """A new hidden name beside it."""
    return final.with_name(f".{final.name[:100]}.{secrets.token_hex(4)}.part")


def hold(descriptor: int) -> bool:
    """Lock a draft for as long as it is open, if the file system can, and no one else has."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def remove_stale_drafts(final: Path) -> None:
    """Those that a killed process has left. An empty one may be too new to be held."""
    for draft in final.parent.glob(f".{glob.escape(final.name[:100])}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            descriptor = os.open(draft, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            try:
                if draft.is_dir():
                    if any(draft.iterdir()) and hold(descriptor):
                        shutil.rmtree(draft)
                elif draft.stat().st_size and hold(descriptor):
                    draft.unlink()
            finally:
                os.close(descriptor)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose bytes take the place of `path` only once all of them are on the disk."""
    final = Path(os.path.realpath(Path(path).expanduser()))
    draft = draft_of(final)
    with naming(path, "write"):
        if final.exists() and not (final.is_file() and os.access(final, os.W_OK)):
            raise FormatError("it is not a writable file")
        remove_stale_drafts(final)
        try:
            with draft.open("xb+") as stream:
                hold(stream.fileno())
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
                if final.exists():
                    draft.chmod(stat.S_IMODE(final.stat().st_mode))
                draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
