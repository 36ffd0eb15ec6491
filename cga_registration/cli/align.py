"""`align`: one registration between two files."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.cli import options
from cga_registration.config import Config
from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation.plot import check_picture, plot_alignment
from cga_registration.io import save_cloud
from cga_registration.io.clouds import model_points, read_file, read_geometry
from cga_registration.io.files import naming, printable
from cga_registration.io.geometry import Geometry
from cga_registration.io.index_file import is_index
from cga_registration.io.pose_text import read_pose
from cga_registration.io.units import METRE
from cga_registration.io.writers import writer_for
from cga_registration.poses import moved
from cga_registration.registration.maps import open_model
from cga_registration.registration.model import register
from cga_registration.registration.result import Result
from cga_registration.registration.scale.trials import SAME_SCALE

NOT_ACCEPTED = 1

COARSE_MESH = 5000
"""Vertices below which a mesh's corners say too little about its surface, as in CAD."""
VOXELS_PER_RADIUS = 30
"""Of a scan: about 20 cm indoors."""
MIXED_UNITS = 100
"""A mesh that is so many times as large as the scan is likelier in another unit than a site."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `align`."""
    parser.epilog = "Exit status: 0 accepted, 1 ambiguous or rejected, 2 bad input."
    parser.add_argument("source", metavar="SOURCE", help="The cloud to move.")
    parser.add_argument(
        "target", metavar="TARGET", help="The cloud, mesh, tiles or index to align it to."
    )
    parser.add_argument("--json", action="store_true", help="Print the result as JSON.")
    parser.add_argument(
        "--output",
        metavar="FILE",
        help="Write the moved source if the pose is accepted: PLY, PCD, NPY, XYZ, CSV, LAS or LAZ.",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="Draw the clouds before and after: PNG, JPG, PDF or SVG."
    )
    parser.add_argument(
        "--initial",
        metavar="POSE",
        help="A rough T_target_source, as quoted numbers or a file: 'x y z yaw' or "
        "'x y z roll pitch yaw' in degrees, 'x y z qx qy qz qw', a 3x4 or 4x4 matrix by rows, "
        "or the output of --json.",
    )
    parser.add_argument(
        "--up",
        nargs=3,
        type=float,
        metavar=("X", "Y", "Z"),
        help="The direction against gravity in the source's frame: 0 0 1 for a level sensor. "
        "Poses that contradict it are then excluded.",
    )
    options.add_model_scale(parser)
    options.add_settings(parser, without=(*options.OF_STREAMS, "max_drift"))


def run(args: argparse.Namespace) -> int:
    """Register, print the result, and write what was asked for."""
    settings = options.settings_from(args)
    config, scale = settings.config, options.model_scale(args, settings)
    initial = read_pose(args.initial) if args.initial else None
    _check_outputs(args)
    source_file = _told(read_file(args.source, config.max_cloud_points), args.source)
    if is_index(args.target):
        with naming(args.source):
            source = _source_points(source_file, meshed=False)
        model, warning = open_model(args.target, scale, config)
        result, target = model.register(source, initial, up=args.up), model.points
    else:
        target_file = _told(read_geometry(args.target, config.max_cloud_points), args.target)
        with naming(args.source):
            source = _source_points(source_file, meshed=target_file.faces > 0)
        target, warning = _target_points(
            args, source_file, target_file, scale, _voxel_size(source, target_file, scale, config)
        )
        result = register(source, target, config, initial, up=args.up)

    if warning and result.accepted:
        print(printable(f"Warning: {warning}"), file=sys.stderr)
    elif warning:
        result = replace(result, reason=printable(f"{warning} {result.reason}"))
    elif result.status == "rejected" and not config.estimate_scale:
        result = _with_wrong_scale(result, source, target, config, scale)
    described = _described(result, scale if config.estimate_scale else None)
    print(json.dumps(result.as_dict(), indent=2) if args.json else described)
    if args.output and result.accepted:
        save_cloud(args.output, _moved(source_file, result))
    elif args.output:
        print(f"{args.output} was not written: the pose is {result.status}", file=sys.stderr)
    if args.plot:
        plot_alignment(args.plot, result.scale * source, target, result)
    return 0 if result.accepted else NOT_ACCEPTED


def _told(geometry: Geometry, name: str) -> Geometry:
    """Without its notes, which go to stderr."""
    for warning in geometry.warnings(name):
        print(printable(f"Warning: {warning}"), file=sys.stderr)
    return replace(geometry, notes=())


def _with_wrong_scale(
    result: Result, source: Array, target: Array, config: Config, model_scale: float
) -> Result:
    """A command can afford to look for the scale at which a rejected pair would fit."""
    if result.method == "part":
        return result
    scaled = register(source, target, replace(config, estimate_scale=True))
    if not scaled.accepted or abs(math.log(scaled.scale)) < SAME_SCALE:
        return result
    advice = (
        f"the clouds fit if the source is scaled by {scaled.scale:.5g}. Give --estimate-scale, or "
        f"--model-scale {model_scale / scaled.scale:.5g}."
    )
    cause = result.reason.partition(":")[0] if "Mixed units" in result.reason else "Wrong scale"
    return replace(result, reason=f"{cause}: {advice}")


def _check_outputs(args: argparse.Namespace) -> None:
    """Fail before the work, not after it."""
    if args.output:
        writer_for(args.output)
    if args.plot:
        check_picture(args.plot)
    for name in filter(None, (args.output, args.plot)):
        path = Path(name).expanduser()
        if not path.parent.is_dir():
            raise FormatError(f"cannot write {name}: there is no folder {path.parent}")
        for given in (Path(args.source).expanduser(), Path(args.target).expanduser()):
            if path.exists() and given.exists() and os.path.samefile(path, given):
                raise ConfigError(f"{name} is an input; write to another file")


def _source_points(source: Geometry, meshed: bool) -> Array:
    """A scanned mesh's vertices are its measurements. Two meshes are sampled alike."""
    if meshed or len(source.points) < COARSE_MESH:
        return source.surface_points()
    return source.in_one_unit(source.finite_points())


def _voxel_size(source: Array, target: Geometry, scale: float, config: Config) -> float:
    """What to sample a mesh for. Where it declares no unit, the source's size shows the scale."""
    if config.voxel_size or config.estimate_scale or target.unit or not target.faces:
        return config.voxel_size
    radius = float(np.linalg.norm(source.std(axis=0)))
    extent = scale * float(np.ptp(target.finite_points(), axis=0).max())
    return radius / VOXELS_PER_RADIUS if extent < MIXED_UNITS * radius else 0.0


def _target_points(
    args: argparse.Namespace, source: Geometry, target: Geometry, scale: float, voxel: float
) -> tuple[Array, str]:
    """Scaled, with a warning if the files' declared units say that they should be otherwise."""
    if source.unit in (None, METRE) or target.unit:
        return model_points(target, args.target, scale, source.unit or METRE, voxel)
    assert source.unit is not None
    points, _ = model_points(target, args.target, scale, voxel_size=voxel)
    needed = 1 / source.unit.metres
    warning = (
        f"{args.source} declares the {source.unit.name} as its unit. For a target that uses the "
        f"metre, give --model-scale {needed:.10g}."
    )
    return points, warning if scale == 1 else ""


def _moved(source: Geometry, result: Result) -> Array:
    """In a cloud, (0, 0, 0) is a ray with no return. Moved, it would pass for a point."""
    points = source.in_one_unit(source.finite_points())
    if not source.faces:
        points = points[points.any(axis=1)]
    return moved(result.T_target_source, result.scale * points)


def _described(result: Result, model_scale: float | None) -> str:
    """`model_scale` is the one that was given, if the scale was estimated."""
    pose = result.T_target_source
    rotation = Rotation.from_matrix(np.array(pose[:3, :3]))
    cells = [[f"{round(value, 9) + 0.0:.9f}" for value in row] for row in pose]
    width = max(len(cell) for row in cells for cell in row)
    facts = {
        "translation": " ".join(f"{value:.6f}" for value in pose[:3, 3]),
        "quaternion": " ".join(f"{value:.9f}" for value in rotation.as_quat())
        + f" (x y z w; a turn of {math.degrees(rotation.magnitude()):.2f} degrees)",
        "fitness": f"{result.fitness:.3f}",
        "rmse": f"{result.rmse:.3g}",
        "margin": f"{result.margin:.2f}",
        "method": f"{result.method}, at a voxel size of {result.voxel_size:.3g}",
        "points": f"{result.source_points:,} on {result.target_points:,}",
        "time": f"{1000 * result.timings.get('total', 0):.0f} ms",
    }
    if model_scale is not None:
        facts["scale"] = f"{result.scale:.7g} (T_target_source applies to the source times this)"
        facts["model_scale"] = (
            f"{model_scale / result.scale:.7g} (gives the target the source's unit)"
        )
    rivals = [rival[:3, 3] for rival in result.rivals]
    return "\n".join(
        [
            f"{result.status}: {result.reason}",
            "T_target_source" + ("" if result.accepted else " (do not use it)"),
            *("  " + "  ".join(cell.rjust(width) for cell in row) for row in cells),
            *(f"{name:<13}{value}" for name, value in facts.items()),
            *(f"{'rival at':<13}{x:.3f} {y:.3f} {z:.3f}" for x, y, z in rivals),
        ]
    )
