"""Register every scan of a bag, and report how well that went."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cga_registration.cli import options
from cga_registration.cli.main import BAD_INPUT, INTERRUPTED
from cga_registration.config import ONE_SCALE
from cga_registration.errors import ConfigError
from cga_registration.evaluation.replay.batch import evaluate_all
from cga_registration.evaluation.replay.drives import side_by_side
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.run import evaluate
from cga_registration.evaluation.replay.workers import open_workers
from cga_registration.evaluation.results.baseline import FIGURES
from cga_registration.evaluation.results.headlines import (
    answer,
    baseline_line,
    changed,
    headlines,
    mounting_lines,
)
from cga_registration.evaluation.results.outputs import REPORT
from cga_registration.io.files import printable
from cga_registration.setting import Setting, settings_of
from cga_registration.streams.robot import RobotOptions
from cga_registration.streams.start_pose import START_SETTINGS, StartPose

BELOW_THRESHOLD = 1

_JOBS = Setting("jobs", 1, "Processes for bags, or for frames with --no-tracking.", (1, 1024))
_PLAN = {item.name: item for item in settings_of(Plan)}
_ROBOT = settings_of(RobotOptions)
_GROUPS = {
    "scans": "topic extra_sources tracking start end stride source_frame recording_time",
    "target": "model_scale target_topic target_mode pair_tolerance target_frame",
    "hints": "use_hints initialpose_topic pose_fix_topic",
    "reference": "reference world_frame body_frame align_origin align_trajectory max_gap",
    "clocks": "scan_time_offset odometry_time_offset reference_time_offset",
    "results": "max_rre max_rte",
}
_OTHER_FLAGS = ("model", "baseline", "fail_under", "max_outage", "max_first_pose")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `evaluate`."""
    parser.usage = "%(prog)s BAG... [--model FILE | --target-topic T] --out DIR [options]"
    parser.epilog = "With no model and no target topic, the poses are LiDAR-inertial odometry."
    parser.add_argument(
        "bags", nargs="+", type=Path, metavar="BAG", help="A bag, or a folder of clouds."
    )
    groups = {title: parser.add_argument_group(title) for title in _GROUPS}
    target, reference, results = groups["target"], groups["reference"], groups["results"]
    target.add_argument(
        "--model", type=Path, metavar="FILE", help="The map: an index, a cloud, a mesh or tiles."
    )
    results.add_argument("--out", type=Path, metavar="DIR", required=True, help="Output folder.")
    results.add_argument("--overwrite", action="store_true", help="Replace earlier results.")
    for title, names in _GROUPS.items():
        for name in names.split():
            options.add_setting(groups[title], _PLAN[name])
    reference.add_argument(
        "--extrinsic",
        type=float,
        nargs="+",
        metavar="X",
        help="The sensor's pose in the body frame: x y z qx qy qz qw, or a 3x4 matrix by rows.",
    )
    results.add_argument(
        "--fail-under",
        type=_share,
        metavar="SHARE",
        help="Exit with 1 if the success rate, or without a reference the accepted share, is "
        "lower, or if the run is incomplete.",
    )
    for name, what in (
        ("outage", "an outage lasts longer"),
        ("first-pose", "the first pose comes later"),
    ):
        results.add_argument(
            f"--max-{name}", type=float, metavar="S", help=f"Exit with 1 if {what}."
        )
    results.add_argument(
        "--baseline", type=Path, metavar="DIR", help="Compare with the results of an earlier run."
    )
    robot = parser.add_argument_group("robot", "The same as the node's parameters.")
    for item in _ROBOT:
        options.add_setting(robot, item)
    groups["hints"].add_argument(
        "--initial-pose",
        type=float,
        nargs=4,
        metavar=("X", "Y", "Z", "YAW"),
        help="A hint for the first scan, in metres and radians. A Z of 0 is taken from the map.",
    )
    running = parser.add_argument_group("running")
    options.add_setting(running, _JOBS)
    running.add_argument("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
    running.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="Show a progress bar. Default: on a terminal.",
    )
    options.add_settings(parser)


def run(args: argparse.Namespace) -> int:
    """Evaluate the bags, print the main figures and return the exit status."""
    plans = side_by_side(_plans(args))
    progress = sys.stderr.isatty() if args.progress is None else args.progress
    how = {"overwrite": args.overwrite, "progress": progress}
    with open_workers(*_spread(args, plans)) as workers:
        if len(plans) == 1:
            summary = evaluate(plans[0], args.out, workers=workers, **how)
        else:
            summary = evaluate_all(plans, args.out, workers=workers, **how)
    bags = summary.get("bags", {" + ".join(map(str, [plans[0].bag, *plans[0].beside])): summary})
    for name, figures in bags.items():
        print(printable(name))
        for label, value in headlines(figures).items():
            print(f"  {label:<18}{value}")
        for line in [*_verdict_lines(figures), *mounting_lines(figures)]:
            print(printable(line))
    print(printable(f"Report: {args.out / REPORT}"))
    shortfalls = [
        f"Failed: {name}: {text}"
        for name, it in bags.items()
        for text in it["verdict"]["failed_limits"]
    ]
    for line in [*(f"Warning: {text}" for text in summary["warnings"]), *shortfalls]:
        print(printable(line), file=sys.stderr)
    stopped = {"interrupted": INTERRUPTED, "failed": BAD_INPUT}
    return stopped.get(summary["stopped"], BELOW_THRESHOLD if shortfalls else 0)


def _plans(args: argparse.Namespace) -> list[Plan]:
    """The defaults, overridden by the node's file and then by the flags."""
    settings = options.settings_from(args)
    values = {name: settings.node[name] for name in _PLAN if name in settings.node}
    if not args.target_topic:
        values["model"] = settings.node.get("model_path") or None
    flags = {name: getattr(args, name) for name in (*_PLAN, *_OTHER_FLAGS)}
    values |= {name: value for name, value in flags.items() if value is not None}
    if args.recording_time is None and settings.node.get("stamp_on_receipt"):
        values["recording_time"] = True
    values["extrinsic"] = args.extrinsic and tuple(args.extrinsic)
    if settings.config.estimate_scale:
        raise ConfigError(ONE_SCALE)
    given = settings.node | {name: value for name, value in vars(args).items() if value is not None}
    if (
        settings.node.get("tf_odometry")
        and args.use_odometry is None
        and not given.get("odometry_topic")
    ):
        given["use_odometry"] = (
            False  # the odometry on TF is the node's own, which it does not hear
        )
    values |= {"node": settings.node, "node_file": args.config and Path(args.config)}
    robot = RobotOptions(**{item.name: given[item.name] for item in _ROBOT if item.name in given})
    start = dict(settings.node)
    if args.initial_pose:
        start |= zip(
            (item.name for item in START_SETTINGS), (True, *args.initial_pose), strict=True
        )
    values["start_pose"] = StartPose.from_values(start)
    return [Plan(bag, config=settings.config, robot=robot, **values) for bag in args.bags]


def _spread(args: argparse.Namespace, plans: list[Plan]) -> tuple[int, str | None]:
    """The processes and the scheduler that there is a use for."""
    jobs = _JOBS.checked(_JOBS.default if args.jobs is None else args.jobs)
    if jobs > 1 and args.scheduler:
        raise ConfigError("give --jobs or --scheduler, not both")
    if len(plans) == 1 and plans[0].tracking and (jobs > 1 or args.scheduler):
        note = "Tracked frames depend on each other, so they run here; --no-tracking spreads them."
        print(note, file=sys.stderr)
        return 1, None
    return jobs, args.scheduler


def _verdict_lines(summary: dict[str, Any]) -> Iterator[str]:
    verdict = summary["verdict"]
    yield f"{answer(summary)}."
    yield from (f"  {text}" for text in (*verdict["problems"], *verdict["advice"]))
    if compared := summary["baseline"]:
        yield baseline_line(compared)
        for name, both in compared["figures"].items():
            if both["change"] != "same":
                before, now = changed(name, both)
                yield f"  {FIGURES[name][0]:<18}{before} to {now}: {both['change']}"


def _share(text: str) -> float:
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = -1.0
    if not 0 <= share <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share such as 0.95 or 95%")
    return share
