"""Play a bag through the live node on simulated time. Takes register.launch.py's arguments too."""

from __future__ import annotations

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from cga_registration.io.bags import open_bag
from launch import Action, LaunchContext, LaunchDescription

ARGUMENTS = (
    ("bag", None, "A ROS 1 or ROS 2 bag, or a folder of cloud files."),
    ("source_topic", "", "The scans. Unset: the bag's only cloud topic."),
    ("target_topic", "", "The bag's topic to align them to, in place of model_path."),
    ("topics", "", "More topics to play, separated by spaces, such as '/tf /tf_static'."),
    ("rate", "1.0", "Speed, as a multiple of the recorded one."),
    ("loop", "false", "Start again at the end."),
)
LAST_SCAN = 2.0
"""Seconds that the node gets for the last scan: enough for a search that fails."""


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, default, text in ARGUMENTS
    ]
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=_processes)])])


def _processes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    bag = open_bag(Path(given["bag"]).expanduser())
    sources = [bag.choose_topic(name) for name in given["source_topic"].split() or [None]]
    target = bag.choose_topic(given["target_topic"]) if given["target_topic"] else ""
    clouds = [*sources, target] if target else sources
    flags = [str(bag.path), f"--rate={given['rate']}", "--wait-for-subscribers", *clouds]
    flags += ["--topics", *clouds, *given["topics"].split()]
    flags += filter(None, (given.get("odometry_topic"), given.get("imu_topic")))
    if not target:
        flags += ["--wait-for-model", f"{given.get('node_name', 'cga_registration')}/model"]
    if IfCondition(LaunchConfiguration("loop")).evaluate(context):
        flags.append("--loop")
    wiring = {
        "source_topic": " ".join(sources),
        "target_topic": target or "target",
        "use_sim_time": "true",
    }
    register = str(Path(__file__).with_name("register.launch.py"))
    return [
        RegisterEventHandler(OnProcessExit(on_exit=_stop)),
        IncludeLaunchDescription(register, launch_arguments=wiring.items()),
        Node(
            package="cga_registration",
            executable="bag_player",
            namespace=given.get("namespace") or None,
            arguments=flags,
            output="screen",
        ),
    ]


def _stop(event: ProcessExited, context: LaunchContext) -> list[Action]:
    if context.is_shutdown:
        return []
    stop = Shutdown(reason=f"{event.process_name} has ended")
    return [stop if event.returncode else TimerAction(period=LAST_SCAN, actions=[stop])]
