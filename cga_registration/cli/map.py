"""`map`: from recordings to a map that has been checked."""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import nullcontext
from pathlib import Path

from cga_registration.cli import options
from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.io.extras import require
from cga_registration.io.files import naming, printable
from cga_registration.io.keyframes import LAYOUTS
from cga_registration.io.trajectories import write_trajectory
from cga_registration.mapping import MapOptions, build_map, open_sources, progress
from cga_registration.mapping.graph import gtsam
from cga_registration.mapping.outputs import map_writer
from cga_registration.setting import Setting, settings_of
from cga_registration.streams.robot import RobotOptions

FAULTY = 1

_SCANS = (
    *("topic", "extra_sources", "start", "end", "stride", "source_frame", "recording_time"),
    *("scan_time_offset", "odometry_time_offset"),
)
_OF_SCANS = [item for item in settings_of(Plan) if item.name in _SCANS]
_OF_ROBOT = settings_of(RobotOptions)
_SAVED_POSES = Setting("saved_poses", True, "Start from the poses that lie beside keyframes.")
_UNUSED = (
    *("method", "source_sigma", "target_sigma", "reject_outliers", "weighting", "max_points"),
    *("accumulate", "max_drift", "accept_symmetric", "symmetry_tolerance", "estimate_scale"),
    "alert_limit",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `map`."""
    parser.usage = "%(prog)s RECORDING... --out MAP [--poses FILE] [options]"
    add = parser.add_argument
    text = "Bags, folders of scans, or a SLAM program's folders of keyframes, all of one site."
    add("recordings", nargs="+", metavar="RECORDING", help=text)
    text = "A cloud such as map.pcd, an index such as site.cga, or a folder for tiles."
    add("--out", metavar="MAP", required=True, help=text)
    add("--poses", metavar="FILE", help="Write each scan's pose in the map, in TUM format.")
    add("--report", metavar="FILE", help="Default: beside the map, as map_report.html.")
    add("--strict", action="store_true", help="Exit with 1 if the checks find a fault.")
    text = "Show the steps on stderr. Default: true."
    add("--progress", action=argparse.BooleanOptionalAction, default=True, help=text)
    chosen = "What is not given is chosen from each bag, as `info` shows it."
    for title, description, items in (
        ("map", None, (*settings_of(MapOptions), _SAVED_POSES)),
        ("scans", None, _OF_SCANS),
        ("robot", chosen, _OF_ROBOT),
    ):
        group = parser.add_argument_group(title, description)
        for item in items:
            options.add_setting(group, item)
    options.add_settings(parser, without=_UNUSED)


def run(args: argparse.Namespace) -> int:
    """Build the map, write it with its report, and print what the checks found."""
    config, node = options.settings_from(args)
    flags = {name: value for name, value in vars(args).items() if value is not None}
    how = MapOptions(
        **{it.name: flags[it.name] for it in settings_of(MapOptions) if it.name in flags}
    )
    # A parameter file lists its defaults too, and those must not switch off the bag's IMU.
    given = {
        it.name: node[it.name] for it in _OF_ROBOT if node.get(it.name, it.default) != it.default
    }
    given |= {
        it.name: flags[it.name] for it in (*_OF_SCANS, *_OF_ROBOT, _SAVED_POSES) if it.name in flags
    }
    out, poses, report = _outputs(args)
    write_map = map_writer(out, config)
    gtsam()
    require("matplotlib", "the report")
    from cga_registration.mapping.report import headlines, write_report

    sources = open_sources(args.recordings, config, **given)
    with progress.bars() if args.progress else nullcontext(progress.silent) as shown:
        # /tmp is often memory, so the scans wait beside the map.
        built = build_map(sources, how, config, scratch=out.resolve().parent, progress=shown)
        for _ in shown([out], "Writing"):
            write_map(built.points)
            if poses:
                route = built.route
                write_trajectory(poses, route.poses[route.main], route.stamps[route.main])
            write_report(report, built, out.name)

    for source in sources:
        print(printable(f"Read {source.name}: {', '.join(source.inputs)}"))
    print(printable(args.out))
    for label, value in headlines(built).items():
        print(f"  {label:<19}{value}")
    print(printable(f"Report: {report}"), flush=True)
    for text in [*(finding.text for finding in built.checks.findings), *built.checks.warnings]:
        print(printable(f"Warning: {text}"), file=sys.stderr)
    return FAULTY if args.strict and built.checks.findings else 0


def _outputs(args: argparse.Namespace) -> tuple[Path, Path | None, Path]:
    """The map, the poses and the report. Fail before the work, and never write over an input."""
    out = Path(args.out).expanduser()
    poses = Path(args.poses).expanduser() if args.poses else None
    beside = Path(os.path.normpath(out)).parent / f"{out.resolve().stem}_report.html"
    report = Path(args.report).expanduser() if args.report else beside
    paths = [path for path in (out, poses, report) if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ConfigError("--out, --poses and --report must name different files")
    inputs = [Path(name).expanduser().resolve() for name in args.recordings]
    # The poses of keyframes may lie beside the folder that was named.
    inputs += [given.parent / name for given in inputs if given.is_dir() for _, name, _ in LAYOUTS]
    for path in paths:
        final = path.resolve()
        with naming(path, "write"):
            if not final.parent.is_dir():
                raise FormatError(f"there is no folder {path.parent}")
            if path is not out and final.is_dir():
                raise FormatError("it is a folder")
            if not all(os.access(it, os.W_OK) for it in (final.parent, final) if it.exists()):
                raise FormatError("it is not writable")
        if args.config and final == Path(args.config).expanduser().resolve():
            raise ConfigError(f"{path} is the file of settings; write to another place")
        if final.parent == out.resolve():
            raise ConfigError(f"{path} lies in the folder of tiles, which is replaced whole")
        if final.exists() and any(given in (final, *final.parents) for given in inputs):
            raise ConfigError(f"{path} is part of a recording; write to another place")
    return out, poses, report
