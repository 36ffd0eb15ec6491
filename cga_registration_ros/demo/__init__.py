"""Send scans through the real node, and compare its transforms with the true poses."""

from __future__ import annotations

import argparse
import itertools
import math
import os
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import cast

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.plot import check_picture, plot_alignment
from cga_registration.registration.result import Result, Status
from cga_registration_ros.demo.harness import (
    SENSOR_FRAME,
    Answer,
    Client,
    node_process,
    private_network,
)
from cga_registration_ros.demo.rover import PARAMETERS, Rover
from cga_registration_ros.demo.subjects import Subject, moved_copies, simulated_street
from cga_registration_ros.demo.waking import MOUNTING, wake
from cga_registration_ros.messages import cloud_message
from cga_registration_ros.player.session import run_program, running_node

VIEWING_TIME = 1.5
"""Seconds between the scans of an endless demo: long enough to see each one in RViz."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run `registration_demo`. The exit status is 1 if a scan or the robot got no pose."""
    parser = argparse.ArgumentParser("registration_demo", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--cloud", type=Path, metavar="FILE", help="A cloud or mesh. Default: a simulated street.")
    add("--scans", type=int, default=3, help="How many to send, or 0 for no end. Default: 3.")
    add("--seed", type=int, default=0, help="Picks the street and the poses.")
    add(
        "--plot",
        default="out/demo.png",
        metavar="FILE",
        help="Picture of the first scan with a pose, or '' for none. Default: out/demo.png.",
    )
    add("--no-node", action="store_true", help="Use a node that is already running.")
    add(
        "--robot",
        action=argparse.BooleanOptionalAction,
        help="End with a robot that wakes among look-alike rooms. Default: unless --cloud or "
        "--no-node is given.",
    )
    return run_program(parser, _demonstrate, argv)


def _demonstrate(args: argparse.Namespace) -> int:
    if min(args.scans, args.seed) < 0:
        raise ConfigError("--scans and --seed cannot be negative")
    if args.robot and args.no_node:
        raise ConfigError("--robot starts a node of its own, so it cannot go with --no-node")
    if args.plot:
        check_picture(args.plot)
    subject = moved_copies(args.cloud, args.seed) if args.cloud else simulated_street(args.seed)
    if not args.no_node:
        os.environ.update(private_network())
    print(f"Aligning {subject.description}, each with no initial guess.", flush=True)
    with (
        nullcontext() if args.no_node else node_process({"tracking": "false"}) as process,
        running_node("registration_demo", args.ros_args) as node,
    ):
        status = _send_scans(Client(node, process), subject, args.scans, args.plot)
    if args.robot or (args.robot is None and not (args.cloud or args.no_node)):
        with (
            node_process(PARAMETERS) as process,
            running_node("registration_demo", args.ros_args) as node,
        ):
            status |= not wake(Rover(node, process, MOUNTING), args.seed)
    return status


def _send_scans(client: Client, subject: Subject, count: int, picture: str) -> int:
    client.set_model(subject.model)
    posed = 0
    for number, (points, truth) in enumerate(itertools.islice(subject.scans, count or None), 1):
        message = cloud_message(points, SENSOR_FRAME, client.node.get_clock().now().to_msg())
        sent_at, answer = time.monotonic(), client.send(message)
        client.wait(lambda: answer.complete, "answer a scan")  # noqa: B023
        client.answers.clear()
        print(f"\nScan {number}, {len(points):,} points: {answer.quality['status']}")
        print(_comparison(answer, truth, sent_at), flush=True)
        if answer.T_map_sensor is not None:
            posed += 1
            if posed == 1 and picture:
                _draw(picture, points, subject.model, answer.T_map_sensor, answer.quality)
        if not count:
            client.idle_until(sent_at + VIEWING_TIME)
    print(f"\n{posed} of {count} scans got a pose.")
    if posed and picture:
        print(f"Before and after: {picture}")
    return int(posed < count)


def _comparison(answer: Answer, truth: Array, sent_at: float) -> str:
    if answer.T_map_sensor is None:
        return f"  {answer.quality['reason']}"
    degrees, distance = pose_error(answer.T_map_sensor, truth)
    inside, whole = float(answer.quality["latency_ms"]), 1e3 * (answer.posed_at - sent_at)
    titles = "".join(f"{name:>13}" for name in ("x", "y", "z", "roll", "pitch", "yaw"))
    return (
        f"           {titles}\n"
        f"  true     {_row(truth)}\n"
        f"  estimated{_row(answer.T_map_sensor)}\n"
        f"  error     {degrees:.4f} deg, {distance:.4f} m\n"
        f"  latency   {inside:.0f} ms in the node, {whole:.0f} ms from publishing to TF"
    )


def _row(pose: Array) -> str:
    angles = Rotation.from_matrix(pose[:3, :3]).as_euler("xyz", degrees=True)
    return "".join(f" {value:12.3f}" for value in (*pose[:3, 3], *angles))


def _draw(path: str, scan: Points, model: Points, pose: Array, quality: dict[str, str]) -> None:
    """Draw what the node has published. Nothing is registered again here."""
    fitness, rmse, margin = (float(quality[key]) for key in ("fitness", "rmse", "margin"))
    result = Result(
        pose,
        cast(Status, quality["status"]),
        quality["reason"],
        fitness,
        rmse,
        margin,
        covariance=np.full((6, 6), math.nan),
        method=quality["method"],
        timings={"total": float(quality["latency_ms"]) / 1e3},
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    plot_alignment(path, scan, model, result)
