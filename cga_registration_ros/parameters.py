"""Declares the parameters, and lets only sound changes through."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_full_topic_name import validate_full_topic_name

from cga_registration.errors import ConfigError, FormatError
from cga_registration.io.clouds import tiles_of
from cga_registration.io.files import contents, naming
from cga_registration.io.settings_file import ROS_PARAMETERS
from cga_registration.setting import Setting, unknown_setting
from cga_registration_ros.resources import resolved
from cga_registration_ros.settings import PARAMETERS, Settings

TOPICS = {"extra_sources": "PointCloud2", "odometry_topic": "Odometry", "imu_topic": "Imu"}
"""The parameters that name topics, with their types."""


class Parameters:
    """The node must have been made with `automatically_declare_parameters_from_overrides`."""

    def __init__(self, node: Node, changed: Callable[[Settings, Collection[str]], None]) -> None:
        """`changed` gets the new settings, and the names that were set."""
        overrides: dict[str, Any] = node.get_parameters_by_prefix("")
        given = {name: item.value for name, item in overrides.items()}
        known = [item.name for item in PARAMETERS]
        foreign = [name for name in given if name.partition(".")[0] not in ROS_PARAMETERS]
        self.complaints = [unknown_setting(name, known) for name in foreign if name not in known]
        """On names that were given and mean nothing. A shared file may hold other nodes' names."""
        self.settings = Settings.from_values(given)
        _check_resources(self.settings, known)
        for name in foreign:
            node.undeclare_parameter(name)
        values = self.settings.values()
        for item in PARAMETERS:
            node.declare_parameter(item.name, values[item.name], _descriptor(item), True)
        self._node, self._changed = node, changed
        node.add_on_set_parameters_callback(self._on_set)

    def apply(self, names: Collection[str] = ()) -> None:
        """Hand the settings on. Raises ConfigError if they cannot be put to use."""
        try:
            self._changed(self.settings, names)
        except Exception as error:  # such as rcl's, for a topic that this node has as another type
            cause = self._clash() or str(error).strip().partition("\n")[0]
            raise ConfigError(f"{', '.join(names) or 'a value'} cannot be used: {cause}") from error

    def _clash(self) -> str:
        """The topic that is asked for as one type, and that this node has as another."""
        ends = [*self._node.subscriptions, *self._node.publishers]
        for name, topic in _topics(self.settings):
            for end in (
                end for end in ends if end.topic_name == self._node.resolve_topic_name(topic)
            ):
                if (kind := end.msg_type.__name__) != TOPICS[name]:
                    return f"this node has {end.topic_name} as {kind}, not as {TOPICS[name]}"
        return ""

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        before = self.settings
        try:
            settings = Settings.from_values({**self.settings.values(), **changes})
            _check_resources(settings, changes)
            self.settings = settings
            self.apply(changes)
        except ConfigError as error:
            if self.settings is not before:
                self.settings = before
                self.apply()
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def _check_resources(settings: Settings, names: Collection[str]) -> None:
    if settings.options.model_path and "model_path" in names:
        try:
            for tile in tiles_of(resolved(settings.options.model_path)):
                with naming(tile.path):
                    contents(tile.path)
        except (FormatError, OSError, ValueError, RuntimeError) as error:
            raise ConfigError(
                f"model_path cannot be read: {str(error).removeprefix('cannot read ')}"
            ) from error
    if settings.options.tf_mode == "map_odom" and not settings.odom_frame:
        raise ConfigError("tf_mode map_odom needs an odom_frame")
    for name, topic in _topics(settings):
        try:
            validate_full_topic_name(expand_topic_name(topic, "node", "/"))
        except (InvalidTopicNameException, ValueError) as error:
            raise ConfigError(f"{name}: {topic!r} is no topic name") from error


def _topics(settings: Settings) -> Iterator[tuple[str, str]]:
    values = settings.values()
    for name in TOPICS:
        topics = values[name].split() if name == "extra_sources" else [values[name]]
        yield from ((name, topic) for topic in topics if topic)


def _descriptor(item: Setting) -> ParameterDescriptor:
    # Types are checked by the Setting, which takes 1 for 1.0 and gives a better reason.
    descriptor = ParameterDescriptor(description=item.description, dynamic_typing=True)
    if item.choices:
        descriptor.additional_constraints = "One of " + ", ".join(item.choices)
    if item.limits and isinstance(item.default, int):
        low, high = map(int, item.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    elif item.limits:
        least, most = map(float, item.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
    return descriptor
