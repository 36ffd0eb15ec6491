"""`compare`: how a survey's scans differ from a model."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from cga_registration.cli import options
from cga_registration.cli.main import BAD_INPUT
from cga_registration.comparison import Survey, compare
from cga_registration.comparison.files import NAMES
from cga_registration.comparison.report import headlines
from cga_registration.evaluation.results.outputs import REPORT, check_free
from cga_registration.io.files import printable
from cga_registration.setting import settings_of

NONE_PLACED = 1

_FLAGS = [item for item in settings_of(Survey) if item.name != "model_scale"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `compare`."""
    parser.epilog = "Exit status: 0 done, 1 no scan could be placed, 2 bad input."
    parser.add_argument(
        "scans",
        type=Path,
        metavar="SCANS",
        help="A folder, a bag or one file, each scan in its scanner's frame.",
    )
    parser.add_argument(
        "model", type=Path, metavar="MODEL", help="IFC, glTF, a mesh or a cloud map."
    )
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="Output folder.")
    parser.add_argument("--overwrite", action="store_true", help="Replace earlier results.")
    parser.add_argument(
        "--up",
        nargs=3,
        type=float,
        metavar=("X", "Y", "Z"),
        help="The direction against gravity in the scans' frames: 0 0 1 for a levelled scanner.",
    )
    parser.add_argument(
        "--poses", type=Path, metavar="FILE", help="One pose for each scan, in the model's frame."
    )
    for item in _FLAGS:
        options.add_setting(parser, item)
    options.add_model_scale(parser)
    options.add_settings(parser, without=(*options.OF_STREAMS, "max_drift"))


def run(args: argparse.Namespace) -> int:
    """Compare, and print the main figures."""
    settings = options.settings_from(args)
    if args.config:
        check_free((args.out / name for name in NAMES), True, [Path(args.config)])
    given = {it.name: value for it in _FLAGS if (value := getattr(args, it.name)) is not None}
    scale, up = options.model_scale(args, settings), args.up and tuple(args.up)
    survey = Survey(
        args.scans, args.model, args.poses, up, settings.config, model_scale=scale, **given
    )
    summary = compare(survey, args.out, overwrite=args.overwrite, progress=sys.stderr.isatty())
    for label, value in headlines(summary).items():
        print(f"{label:<21}{value}")
    print(printable(f"Report: {args.out / REPORT}"))
    for warning in summary["warnings"]:
        print(printable(f"Warning: {warning}"), file=sys.stderr)
    return BAD_INPUT if not summary["complete"] else 0 if summary["placed"] else NONE_PLACED
