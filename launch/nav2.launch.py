"""Localise for Nav2, in place of AMCL and the map server. Takes register.launch.py's arguments."""

from __future__ import annotations

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    map_topic = DeclareLaunchArgument(
        "map_topic", default_value="map", description="Where Nav2's costmap gets its 2D map."
    )
    register = IncludeLaunchDescription(
        str(Path(__file__).with_name("register.launch.py")),
        launch_arguments=[("defaults_file", "package://cga_registration/config/nav2.yaml")],
    )
    return LaunchDescription([GroupAction([map_topic, register])])
