"""From a path to the files that make up its recording."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

from cga_registration.errors import FormatError
from cga_registration.io.bags.bag import Bag, Part
from cga_registration.io.bags.compression import ZSTD_MAGIC, blocks
from cga_registration.io.bags.folder import FolderPart
from cga_registration.io.bags.mcap_file import McapPart
from cga_registration.io.bags.records import Record
from cga_registration.io.bags.rosbags_files import Ros1Part, SqlitePart
from cga_registration.io.files import PathLike, contents, naming
from cga_registration.io.tiles import natural_order

_BAG_NAME = re.compile(r"(?i).*\.(db3|mcap|bag)(\.zstd?|\.active)?")
_METADATA = "metadata.yaml"


def is_bag(path: PathLike) -> bool:
    """Whether a path is one for `open_bag` and not a single cloud."""
    path = Path(path).expanduser()
    return path.is_dir() or path.name == _METADATA or bool(_BAG_NAME.fullmatch(path.name))


def open_bag(
    path: PathLike, exclude: Iterable[PathLike] = (), beside: Iterable[PathLike] = ()
) -> Bag:
    """A bag's folder or file, a folder of bags, or a folder of cloud files not in `exclude`.

    Files that overlap in time are merged by time. So are the bags `beside` it.
    """
    path = _without_metadata(path)
    others = [member for other in beside for member in _bag_files(_without_metadata(other))]
    with naming(path):
        if not path.is_dir():
            first: Part = _open_part(path)
        elif members := _bag_files(path):
            return Bag(path, *_open_parts([*members, *others]))
        else:
            left_out = {Path(file).resolve() for file in exclude}
            try:
                first = FolderPart(path, [f for f in _files(path) if f.resolve() not in left_out])
            except FormatError:
                if not (members := _inner_bag_files(path)):
                    raise
                return Bag(path, *_open_parts([*members, *others]))
    parts, lost = _open_parts(others) if others else ([], [])
    return Bag(path, [first, *parts], lost, not isinstance(first, FolderPart) or first.stamped)


def _without_metadata(path: PathLike) -> Path:
    path = Path(path).expanduser()
    return path.parent if path.name == _METADATA else path


def _files(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if file.name[0] != "." and file.is_file()]
    return sorted(files, key=natural_order)


def _bag_files(path: Path) -> list[Path]:
    return _members(path, _files(path)) if path.is_dir() else [path]


def _inner_bag_files(folder: Path) -> list[Path]:
    """ROS 2 gives each recorder a folder of its own."""
    inner = sorted((found.parent for found in folder.glob(f"*/{_METADATA}")), key=natural_order)
    return [member for bag in inner for member in _bag_files(bag)]


def _open_parts(members: list[Path]) -> tuple[list[Part], list[str]]:
    """Those that open, and what is wrong with the others."""
    parts, lost = [], []
    for member in members:
        try:
            with naming(member):
                parts.append(_open_part(member))
        except FormatError as error:
            lost.append(str(error))
    if not parts:
        raise FormatError(lost[0])
    return parts, lost


def _members(folder: Path, files: list[Path]) -> list[Path]:
    """The files that the metadata lists or, if it is lost or they were renamed, those present."""
    present = [file for file in files if _BAG_NAME.fullmatch(file.name)]
    try:
        metadata = yaml.safe_load((folder / _METADATA).read_bytes())
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [folder / Path(name).name for name in names]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        listed = []
    if set(listed) & set(present) or not present:
        return list(dict.fromkeys(listed))
    # Playing a compressed bag leaves its unpacked copy beside it.
    return [file for file in present if file.with_suffix("") not in present]


def _open_part(path: Path, packed: bool = True) -> Part:
    start = contents(path)[:16]
    for kind in (McapPart, SqlitePart, Ros1Part):
        if start.startswith(kind.magic):
            return kind(path)
    if packed and start.startswith(ZSTD_MAGIC):
        return _PackedPart(path)
    raise FormatError("it is no MCAP, sqlite3 or ROS 1 bag; for cloud files, give their folder")


class _PackedPart(Part):
    """A file that rosbag2 compressed whole. One at a time is unpacked to a temporary folder."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with self._unpacked() as part:
            self.format = f"{part.format} in zstd"
            self.topics, self.start, self.end = part.topics, part.start, part.end

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if any(topic.name in topics for topic in self.topics):
            with self._unpacked() as part:
                yield from part.records(topics)

    @contextmanager
    def _unpacked(self) -> Iterator[Part]:
        with tempfile.TemporaryDirectory(prefix="cga_registration_") as folder:
            copy = Path(folder) / self.path.stem  # rosbags goes by the extension
            with self.path.open("rb") as source, naming(copy, "write"), copy.open("wb") as sink:
                sink.writelines(blocks("zstd", source))
            if not copy.stat().st_size:
                raise FormatError("its compressed data is truncated or damaged")
            part = _open_part(copy, packed=False)
            yield part
            self.damage = part.damage
