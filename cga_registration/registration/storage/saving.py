"""Writes a prepared target."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from cga_registration.config import Config
from cga_registration.io.files import PathLike, replacing
from cga_registration.io.index_file import Entry
from cga_registration.io.index_writer import IndexWriter
from cga_registration.registration.storage import parts
from cga_registration.registration.surfaces.pyramid import Pyramid
from cga_registration.registration.surfaces.target import Target

MACHINE_SETTINGS = ("threads",)
"""They suit the machine that saved, and not the one that loads."""


class Draft:
    """An index that is being written."""

    def __init__(self, writer: IndexWriter) -> None:
        self.writer = writer
        self._parts: list[dict[str, Any]] = []

    def add(self, kind: str, level: int, part: Any) -> tuple[str, list[Entry]] | None:
        """Write a part, if it is of a form that is stored."""
        if (pieces := parts.taken_apart(part)) is None:
            return None
        form, entries = pieces[0], [self.writer.add(array) for array in pieces[1]]
        self._parts.append({"kind": kind, "level": level, "form": form, "arrays": entries})
        return form, entries

    def finish(self, points: Entry, pyramid: Pyramid, config: Config, scale: float) -> None:
        """Write the directory. `scale` has been applied to the points."""
        settings = {k: v for k, v in asdict(config).items() if k not in MACHINE_SETTINGS}
        prepared = {
            "recipe": parts.RECIPE,
            "sample": self.writer.add(pyramid.cloud.sample),
            "unit": pyramid.unit,
            "base": pyramid.base,
            "origin": pyramid.origin.tolist(),
            "count": pyramid.count,
            "parts": self._parts,
        }
        self.writer.finish(
            {
                "points": points,
                "scale": scale,
                "settings": settings,
                "prepared": prepared,
            }
        )


@contextmanager
def drafting(path: PathLike) -> Iterator[Draft]:
    """It takes the place of `path` only once all of it is on the disk."""
    with replacing(path) as stream:
        yield Draft(IndexWriter(stream))


def save(path: PathLike, target: Target, config: Config, scale: float) -> None:
    """Write the points, and every part that has been built so far."""
    points, built = target.cloud.points, target.pyramid.parts()
    with drafting(path) as draft:
        entry = draft.writer.add(points)
        for (kind, level), part in built.items():
            draft.add(kind, level, part)
        draft.finish(entry, target.pyramid, config, scale)
