"""Flags that subcommands share, generated from the settings' one definition."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Any

from cga_registration.config import SETTINGS, Config
from cga_registration.io.settings_file import Settings, read_settings
from cga_registration.setting import SCALE_LIMITS, Setting

OF_STREAMS = ("accumulate", "deskew", "motion_compensation", "imu_time_offset")
"""The settings that mean nothing for a single cloud."""

_MODEL_SCALE = Setting(
    "model_scale",
    1.0,
    "Multiply the target's or model's coordinates by this: 0.001 for CAD in millimetres.",
    limits=SCALE_LIMITS,
)


def add_setting(parser: argparse._ActionsContainer, item: Setting) -> None:
    """Add a flag for one setting. It is None when it is not given."""
    kind = type(item.default)
    options: dict[str, Any] = {"type": kind, "choices": item.choices}
    if kind is bool:
        options = {"action": argparse.BooleanOptionalAction}
    elif not item.choices:
        options["metavar"] = {int: "N", float: "X"}.get(kind, "TEXT")
    default = f"{item.default:g}" if kind is float else str(item.default).lower()
    text = f"{item.description} Default: {default}." if default else item.description
    parser.add_argument("--" + item.name.replace("_", "-"), help=text.replace("%", "%%"), **options)


def add_settings(parser: argparse.ArgumentParser, without: tuple[str, ...] = ()) -> None:
    """Add `--config FILE` and a flag for each setting of Config, except those named."""
    group = parser.add_argument_group("settings", "The defaults need no tuning.")
    group.add_argument(
        "--config", metavar="FILE", help="The node's YAML parameter file. Flags override it."
    )
    for item in SETTINGS:
        if item.name not in without:
            add_setting(group, item)


def settings_from(args: argparse.Namespace) -> Settings:
    """The defaults, overridden by the file and then by the flags."""
    config, node = read_settings(args.config) if args.config else Settings(Config(), {})
    flags = {item.name: getattr(args, item.name, None) for item in SETTINGS}
    given: dict[str, Any] = {name: value for name, value in flags.items() if value is not None}
    return Settings(replace(config, **given), node)


def add_model_scale(parser: argparse.ArgumentParser) -> None:
    """Add `--model-scale`."""
    add_setting(parser, _MODEL_SCALE)


def model_scale(args: argparse.Namespace, settings: Settings) -> float:
    """The flag's value, or else the file's, or else 1."""
    from_file = settings.node.get(_MODEL_SCALE.name, _MODEL_SCALE.default)
    return float(_MODEL_SCALE.checked(from_file if args.model_scale is None else args.model_scale))
