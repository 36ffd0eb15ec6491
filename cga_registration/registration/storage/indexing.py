"""Builds an index straight into its file, holding one tile or one part at a time."""

from __future__ import annotations

import mmap
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats, Points
from cga_registration.config import Config
from cga_registration.errors import CloudError
from cga_registration.io.files import PathLike
from cga_registration.io.index_file import Entry
from cga_registration.registration.search.indexes import prepare
from cga_registration.registration.storage import parts
from cga_registration.registration.storage.saving import Draft, drafting
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.pyramid import Part, Pyramid
from cga_registration.registration.surfaces.target import Target, stored_type, unit_and_base

ROWS = 1 << 20
"""Points that are passed on at a time."""

_BRIEF = ("shows surfaces", "up", "vertical")  # kinds of part that take no time themselves

Report = Callable[[str], None]


def write_index(
    path: PathLike,
    tiles: Iterable[Points],
    config: Config,
    scale: float = 1.0,
    report: Report = lambda _: None,
) -> None:
    """Write what `Model(all the tiles, config).save(path)` would.

    `scale` has been applied to the tiles, and is only recorded. `report` hears of each step.
    """
    with drafting(path) as draft:
        # /tmp is often memory, so the points wait beside their final place.
        with tempfile.TemporaryFile(dir=Path(path).expanduser().resolve().parent) as spool:
            count = _spooled(tiles, spool, config.max_cloud_points)
            report("points")
            entry = _store_points(draft, spool, count)
        cloud = Cloud(draft.writer.mapped([entry])[0], "target")
        pyramid = _SpillingPyramid(draft, report, cloud, config)
        prepare(Target(cloud, config, pyramid))
        report("flushing")
        draft.finish(entry, pyramid, config, scale)


def _spooled(tiles: Iterable[Points], spool: BinaryIO, most: int) -> int:
    """Their type in the index depends on all of them."""
    count = 0
    for tile in tiles:
        if (count := count + len(tile)) > most:
            raise CloudError(
                f"the map has at least {count:,} points; max_cloud_points allows {most:,}"
            )
        spool.write(np.ascontiguousarray(tile, np.float64).reshape(-1).data)
    if not count:
        raise CloudError("the map has no points")
    spool.flush()
    return count


def _store_points(draft: Draft, spool: BinaryIO, count: int) -> Entry:
    def blocks() -> Iterator[Array]:
        spool.seek(0)
        while data := spool.read(ROWS * 24):
            yield np.frombuffer(data)

    mapping = mmap.mmap(spool.fileno(), 0, access=mmap.ACCESS_READ)
    kind = stored_type(Cloud(np.frombuffer(mapping).reshape(-1, 3), "target"))
    mapping.madvise(mmap.MADV_DONTNEED)
    with np.errstate(over="ignore"):
        return draft.writer.add_parts(blocks(), kind, (count, 3))


class _SpillingPyramid(Pyramid):
    """Each part goes to the file once it is built, and is used from there."""

    def __init__(self, draft: Draft, report: Report, cloud: Cloud, config: Config) -> None:
        self._draft, self._report = draft, report
        report("voxels")
        super().__init__(cloud, *unit_and_base(cloud, config), config.threads)

    def part(self, kind: str, level: int, build: Callable[[], Part]) -> Part:
        def spill() -> Part:
            if not kind.startswith(_BRIEF):
                self._report(f"{kind.split()[0]} at {self.voxel(level):.3g}")
            self._draft.writer.release()
            part = build()
            if stored := self._draft.add(kind, level, part):
                part = parts.put_together(stored[0], self._draft.writer.mapped(stored[1]))
            self._draft.writer.release()
            return part

        return super().part(kind, level, spill)

    def _from_raw(self, level: int, expected: int) -> tuple[Floats, Floats, int, int]:
        def blocks() -> Iterator[Points]:
            for start in range(0, len(self.cloud.points), ROWS):
                self._draft.writer.release()
                yield self.cloud.points[start : start + ROWS]

        expected = min(expected, len(self.cloud.points))
        return kernels.voxelise_blocks(blocks(), self.origin, self.voxel(level), expected)
