"""Start the registration node. Each of its parameters is also a launch argument."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_path, get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, RegisterEventHandler
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import get_launch_description_from_python_launch_file
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from cga_registration.errors import ConfigError
from cga_registration.setting import Setting
from cga_registration_ros.launching import launched, misspelt, without
from cga_registration_ros.resources import resolved
from cga_registration_ros.settings import PARAMETERS
from launch import Action, LaunchContext, LaunchDescription

HERE = Path(__file__).parent
CONFIG = get_package_share_path("cga_registration") / "config"
SETTINGS = (Setting("use_sim_time", False, "Take the time from /clock."), *PARAMETERS)
ARGUMENTS = (
    ("source_topic", "source", "The scans. Separate several topics by spaces."),
    ("target_topic", "target", "The cloud to align them to, unless model_path is set."),
    ("initialpose_topic", "initialpose", "Optional hints."),
    ("pose_fix_topic", "pose_fix", "Optional fixes, as from GNSS, a lift or a fiducial."),
    ("map_topic", "~/map", "Where the 2D map is published."),
    ("params_file", "", "A parameter file. Launch arguments override it."),
    (
        "defaults_file",
        str(CONFIG / "registration.yaml"),
        "A parameter file. params_file overrides it.",
    ),
    ("namespace", "", "The node's namespace."),
    ("node_name", "cga_registration", "The node's name."),
    ("rviz", "false", "Also start RViz."),
)


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in ARGUMENTS
    ]
    declared += [
        DeclareLaunchArgument(
            item.name, default_value="", description=f"{item.description} Unset: see params_file."
        )
        for item in SETTINGS
    ]
    # An include has no scope of its own. Without the group, files that come after this one
    # would take these arguments' defaults for theirs.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_nodes)])])


def _nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    _check_names(context)
    viewed = IfCondition(LaunchConfiguration("rviz")).evaluate(context)
    if viewed and "rviz2" not in get_packages_with_prefixes():  # launch would leave the node behind
        raise ConfigError("rviz:=true needs the package rviz2, which is not installed")
    source, *others = given["source_topic"].split() or ["source"]
    texts = {**given, "extra_sources": " ".join([*others, *given["extra_sources"].split()])}
    overrides = {item.name: _typed(item, texts[item.name]) for item in SETTINGS if texts[item.name]}
    originals = [
        _file(name, given[name]) for name in ("defaults_file", "params_file") if given[name]
    ]
    files = [without(path, overrides) for path in originals]
    name, namespace = given["node_name"], given["namespace"] or None
    hints = ("initialpose", given["initialpose_topic"])
    shown = ("model", "aligned", "pose", "rivals", "primitives")
    node = Node(
        package="cga_registration",
        executable="registration_node",
        name=name,
        namespace=namespace,
        parameters=[*files, *([overrides] if overrides else [])],
        remappings=[
            ("source", source),
            ("target", given["target_topic"]),
            hints,
            ("pose_fix", given["pose_fix_topic"]),
            ("~/map", given["map_topic"]),
        ],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", str(CONFIG / "registration.rviz"), "-f", given["target_frame"] or "map"],
        parameters=[{"use_sim_time": overrides.get("use_sim_time", False)}],
        remappings=[hints, *((f"cga_registration/{t}", f"{name}/{t}") for t in shown)],
    )

    def remove_copies(*_: object) -> None:
        for path in set(files) - set(originals):
            path.unlink(missing_ok=True)

    tidy = RegisterEventHandler(OnProcessExit(target_action=node, on_exit=remove_copies))
    return [tidy, *([rviz] if viewed else []), node]


def _check_names(context: LaunchContext) -> None:
    declared, top = generate_launch_description().get_launch_arguments(), launched(HERE)
    if top:  # this file, or one beside it that includes it
        declared += get_launch_description_from_python_launch_file(str(top)).get_launch_arguments()
    names = [argument.name for argument in declared]
    for warning in misspelt(context.launch_configurations, names, strict=bool(top)):
        get_logger("cga_registration").warning(warning)


def _file(name: str, text: str) -> Path:
    path = resolved(text)
    if not path.is_file():  # launch_ros would only warn, and start with the defaults
        raise ConfigError(f"{name} {path} is not a file")
    return path


def _typed(item: Setting, text: str) -> Any:
    """Read as YAML, `tf_mode:=off` would be a boolean and `source_frame:=1` a number."""
    kind = type(item.default)
    if kind is str:
        return ParameterValue(item.checked(text), value_type=str)
    try:
        value = {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        value = text  # which the check refuses, with the reason
    return item.checked(value)
