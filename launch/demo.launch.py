"""Place simulated scans, or moved copies of a cloud file, and show them in RViz."""

from __future__ import annotations

import os
from pathlib import Path

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cga_registration_ros.demo.harness import private_network
from launch import Action, LaunchContext, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    viewable = bool(display) and "rviz2" in get_packages_with_prefixes()
    arguments = (
        ("cloud", "", "A cloud or mesh file. Unset: a simulated street."),
        ("scans", "0", "How many to send, or 0 for no end."),
        ("seed", "0", "Picks the street and the poses."),
        ("plot", "", "A file for a before and after picture."),
        ("rviz", str(viewable).lower(), "Start RViz. On if it is installed and has a display."),
        ("isolated", "true", "Stay on this machine, in a ROS domain apart from any robot's TF."),
    )
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in arguments
    ]
    isolate = OpaqueFunction(
        function=_isolate, condition=IfCondition(LaunchConfiguration("isolated"))
    )
    return LaunchDescription(
        [GroupAction([*declared, isolate, OpaqueFunction(function=_processes)])]
    )


def _isolate(_: LaunchContext) -> list[Action]:
    network = private_network()
    note = LogInfo(
        msg=f"To look at the demo's topics, set ROS_DOMAIN_ID={network['ROS_DOMAIN_ID']}"
    )
    return [note, *(SetEnvironmentVariable(name, value) for name, value in network.items())]


def _processes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    flags = ["--no-node", *(f"--{name}={given[name]}" for name in ("scans", "seed", "plot"))]
    if given["cloud"]:
        flags.append(f"--cloud={Path(given['cloud']).expanduser()}")
    register = str(Path(__file__).with_name("register.launch.py"))
    return [
        RegisterEventHandler(OnProcessExit(on_exit=_stop)),
        IncludeLaunchDescription(
            register, launch_arguments=[("tracking", "false"), ("target_mode", "held")]
        ),
        Node(
            package="cga_registration",
            executable="registration_demo",
            namespace=given.get("namespace") or None,
            arguments=flags,
            output="screen",
        ),
    ]


def _stop(_: object, context: LaunchContext) -> list[Action]:
    return [] if context.is_shutdown else [Shutdown(reason="a part of the demo has ended")]
