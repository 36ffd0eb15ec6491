"""Start the registration node. Each of its parameters is also a launch argument."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_path
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from cga_registration.errors import ConfigError
from cga_registration.setting import Setting
from cga_registration_ros.settings import PARAMETERS
from launch import Action, LaunchContext, LaunchDescription

CONFIG = get_package_share_path("cga_registration") / "config"
ARGUMENTS = (
    ("source_topic", "source", "The scans."),
    ("target_topic", "target", "The cloud to align them to, unless model_path is set."),
    ("initialpose_topic", "initialpose", "Optional hints."),
    ("params_file", str(CONFIG / "registration.yaml"), "Parameters. Launch arguments win."),
    ("namespace", "", "The node's namespace."),
    ("node_name", "cga_registration", "The node's name."),
    ("rviz", "false", "Also start RViz."),
)
SETTINGS = (Setting("use_sim_time", False, "Take the time from /clock."), *PARAMETERS)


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
    return LaunchDescription([*declared, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    params_file = Path(given["params_file"]).expanduser()
    if not params_file.is_file():  # launch_ros would only warn, and start with the defaults
        raise ConfigError(f"params_file {params_file} is not a file")
    overrides = {item.name: _typed(item, given[item.name]) for item in SETTINGS if given[item.name]}
    topics = ("source", "target", "initialpose")
    name, namespace = given["node_name"], given["namespace"] or None
    hints = ("initialpose", given["initialpose_topic"])
    shown = ("model", "aligned", "pose", "primitives")
    node = Node(
        package="cga_registration",
        executable="registration_node",
        name=name,
        namespace=namespace,
        parameters=[params_file, *([overrides] if overrides else [])],
        remappings=[(topic, given[f"{topic}_topic"]) for topic in topics],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", str(CONFIG / "registration.rviz"), "-f", given["target_frame"] or "map"],
        parameters=[{"use_sim_time": overrides.get("use_sim_time", False)}],
        remappings=[hints, *((f"cga_registration/{t}", f"{name}/{t}") for t in shown)],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [node, rviz]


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
