"""`index`: prepare a map once, and show where a scan in it would need a hint."""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from cga_registration.arrays import Points
from cga_registration.cli import options
from cga_registration.config import Config
from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation import survey
from cga_registration.evaluation.plot import check_picture
from cga_registration.evaluation.survey_plot import plot_survey
from cga_registration.io.clouds import NOTES, check_tiles, model_points, read_tiles, tiles_of
from cga_registration.io.files import printable
from cga_registration.io.index_file import SUFFIX, is_index
from cga_registration.io.tiles import Tile
from cga_registration.registration.model import Model
from cga_registration.registration.storage.indexing import ROWS, write_index
from cga_registration.registration.storage.loading import Saved
from cga_registration.setting import settings_of

LOG_PERIOD = 5.0
"""Seconds between lines of progress where they cannot replace each other."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `index`."""
    add = parser.add_argument
    add("maps", nargs="+", metavar="MAP", help="Clouds, meshes or folders of tiles, in one frame.")
    add("--out", metavar="FILE", required=True, help=f"The index, such as site{SUFFIX}.")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="Show the steps on stderr. Default: true.",
    )
    options.add_model_scale(parser)
    picture = parser.add_argument_group("picture")
    picture.add_argument(
        "--plot",
        metavar="FILE",
        help="Draw the map from above, and mark the places where one scan is "
        "ambiguous: PNG, JPG, PDF or SVG.",
    )
    for item in settings_of(survey.Sensor):
        options.add_setting(picture, item)
    options.add_settings(parser, without=options.OF_STREAMS)


def run(args: argparse.Namespace) -> int:
    """Write the index, and the picture if one was asked for."""
    settings = options.settings_from(args)
    config, scale = settings.config, options.model_scale(args, settings)
    flags = {item.name: getattr(args, item.name) for item in settings_of(survey.Sensor)}
    sensor = survey.Sensor(**{name: value for name, value in flags.items() if value is not None})
    tiles = list(
        {tile.path.resolve(): tile for name in args.maps for tile in tiles_of(name)}.values()
    )
    _check_outputs(args)
    for note in check_tiles(tiles, args.maps, config.max_cloud_points):
        print(printable(f"Warning: {note}."), file=sys.stderr)
    recorded = scale
    if len(tiles) == 1 and is_index(tiles[0].path):  # prepared anew, with its own settings
        old = Saved(tiles[0].path)
        scale, recorded = (
            (1.0, old.scale) if scale in (1, old.scale) else (scale, scale * old.scale)
        )
        if args.voxel_size is None:
            config = replace(config, voxel_size=old.completed(config).voxel_size)
    with _Progress(args.progress) as report:
        write_index(args.out, _points(tiles, config, scale, report), config, recorded, report)
    model, size = Model.load(args.out, config), Path(args.out).expanduser().stat().st_size
    print(printable(f"{args.out}: {model.size:,} points, {size / 1e6:,.1f} MB"), flush=True)
    if model.vertical_note:
        print(printable(f"Warning: {model.vertical_note}"), file=sys.stderr)
    if args.plot:
        with _Progress(args.progress) as report:
            places = survey.survey(model, sensor, report)
        plot_survey(args.plot, model, places)
        counts = Counter(place.outcome for place in places)
        found = ", ".join(f"{counts[name]} {name}" for name in survey.OUTCOMES if counts[name])
        print(printable(f"{args.plot}: {found or 'no level floor to stand on; is +z up?'}"))
    return 0


def _check_outputs(args: argparse.Namespace) -> None:
    """Fail before the work, and never put an index in the place of a map's only copy."""
    if args.plot:
        check_picture(args.plot)
    for path in (Path(name).expanduser() for name in (args.out, args.plot) if name):
        if not path.parent.is_dir():
            raise FormatError(f"cannot write {path}: there is no folder {path.parent}")
    out = Path(args.out).expanduser()
    if out.is_file() and out.stat().st_size and not is_index(out):
        raise ConfigError(f"{args.out} exists and is no index; write to another file")
    if args.plot and Path(args.plot).expanduser().resolve() == out.resolve():
        raise ConfigError("--plot and --out name the same file")


def _points(
    tiles: list[Tile], config: Config, scale: float, report: Callable[[str], None]
) -> Iterator[Points]:
    if len(tiles) == 1 and is_index(tiles[0].path):
        saved = Saved(tiles[0].path)
        points = saved.points()
        for start in range(0, len(points), ROWS):
            saved.file.trim()
            yield points[start : start + ROWS].astype(float) * scale
        return
    warned, parts = 0, read_tiles(tiles, config.max_cloud_points)
    for number, tile in enumerate(tiles, 1):
        report(f"reading file {number:,} of {len(tiles):,}")
        part = next(parts)
        points, warning = part.points, " ".join(part.warnings(tile.path))
        if len(points):
            points, warning = model_points(part, tile.path, scale)
        if warning and warned < NOTES:
            print(printable(f"Warning: {warning}"), file=sys.stderr)
            warned += 1
        if len(points):
            yield points


class _Progress:
    """On a terminal, one line that keeps changing. Elsewhere, a line now and then."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._live = shown, sys.stderr.isatty()
        self._start, self._last = time.monotonic(), 0.0

    def __enter__(self) -> Callable[[str], None]:
        return self._report

    def __exit__(self, *_: object) -> None:
        if self._shown and self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _report(self, step: str) -> None:
        seconds = time.monotonic() - self._start
        line = f"{seconds:4.0f} s  {step}"
        if self._shown and self._live:
            print(f"\r\x1b[K{line}\r", end="", file=sys.stderr, flush=True)
        elif self._shown and seconds - self._last >= LOG_PERIOD:
            print(line, file=sys.stderr, flush=True)
            self._last = seconds
