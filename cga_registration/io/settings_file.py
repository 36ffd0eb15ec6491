"""The node's YAML parameter file, read without ROS."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from cga_registration.config import SETTINGS, Config
from cga_registration.errors import ConfigError, FormatError
from cga_registration.io.files import PathLike, contents, naming
from cga_registration.io.limits import MAX_HEADER
from cga_registration.io.text.decoding import plain_text, shown
from cga_registration.setting import unknown_setting

NODE_PARAMETERS = (
    "model_path",
    "model_scale",
    "target_mode",
    "pair_tolerance",
    "tracking",
    "extra_sources",
    "stamp_on_receipt",
    "tf_mode",
    "source_frame",
    "target_frame",
    "tf_rate",
    "tf_lead",
    "tf_timeout",
    "tf_hold",
    "tf_planar",
    "tf_odometry",
    "pose_file",
    "reliability",
    "durability",
    "stale_after",
    "autostart",
    "grid_resolution",
    "grid_min_height",
    "grid_max_height",
    "set_initial_pose",
    "initial_pose.x",
    "initial_pose.y",
    "initial_pose.z",
    "initial_pose.yaw",
    "odom_frame",
    "base_frame",
    "use_odometry",
    "odometry_topic",
    "imu_topic",
    "level_frame",
    "sensor_frame",
)
"""Parameters of the node that are no part of Config."""

_CONFIG_NAMES = [item.name for item in SETTINGS]
ROS_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_GROUPS = {name.partition(".")[0] for name in NODE_PARAMETERS if "." in name}
"""Names under which a file may nest parameters, as ROS allows."""
_SECTION = "ros__parameters"
_OUR_NODE = re.compile(r"(.*/)?(\*\*?|cga_registration)")
# YAML 1.1 takes 1e-3 for text, 010 for 8 and 1:30 for 90. ROS does not.
_INTEGER = re.compile(r"[-+]?\d{1,19}")
_REAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class Settings(NamedTuple):
    """What a parameter file sets."""

    config: Config
    node: dict[str, Any]
    """Those of NODE_PARAMETERS that it names."""


def read_settings(path: PathLike) -> Settings:
    """Read a ROS 2 parameter file, or plain `name: value` lines. A misspelt name is an error."""
    with naming(path):
        values = _parameters(_document(path))
    known = [*_CONFIG_NAMES, *NODE_PARAMETERS, *ROS_PARAMETERS]
    try:
        for name in values:
            if name.partition(".")[0] not in ROS_PARAMETERS and name not in known:
                raise ConfigError(unknown_setting(name, known))
        config = Config(**{name: values[name] for name in _CONFIG_NAMES if name in values})
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from error
    return Settings(config, {name: values[name] for name in NODE_PARAMETERS if name in values})


def _document(path: PathLike) -> yaml.Node | None:
    data = contents(path)
    if len(data) > MAX_HEADER:
        raise FormatError("it is over 1 MB, so it is no parameter file")
    # Names and values are ASCII, so a legacy code page in a comment does no harm.
    text = plain_text(data)[:].decode(errors="replace").replace("\x1a", "")
    try:
        documents = [
            node for node in yaml.compose_all(text, yaml.SafeLoader) if node and node.value
        ]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise FormatError(f"line {line} is not YAML: {error.problem}") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise FormatError(f"it is not YAML: {str(error).splitlines()[0]}") from error
    if len(documents) > 1:
        raise FormatError(f"it holds {len(documents)} YAML documents; keep one")
    return documents[0] if documents else None


def _parameters(root: yaml.Node | None) -> dict[str, Any]:
    """The values in the sections for our node and for all nodes. Later ones win."""
    sections = dict(_sections(root, "", set()))
    for name, node in _entries(root).items() if sections else ():
        if name != _SECTION and not isinstance(node, yaml.MappingNode):
            raise FormatError(f"{shown(name)} must be indented under {_SECTION}")
    if not sections:
        for name, node in _entries(root).items():
            if isinstance(node, yaml.MappingNode) and name not in (*ROS_PARAMETERS, *_GROUPS):
                raise FormatError(f"{shown(name)} has no {_SECTION} (two underscores) under it")
        return dict(_values(root))
    ours = [name for name in sections if _OUR_NODE.fullmatch(name)]
    others = [name for name in sections if "*" not in name]
    if not set(others) & set(ours):  # the node may run under another name
        known = {*_CONFIG_NAMES, *NODE_PARAMETERS}
        ours += [name for name in others if known & _entries(sections[name]).keys()]
    if not ours or len(set(ours) & set(others)) > 1:
        names = shown(", ".join(sections))
        raise FormatError(f"it has sections for {names}; keep one for cga_registration or /**")
    return {key: value for name in ours for key, value in _values(sections[name])}


def _values(section: yaml.Node | None) -> Iterator[tuple[str, Any]]:
    for name, node in _entries(section).items():
        if name in _GROUPS and isinstance(node, yaml.MappingNode):
            yield from ((f"{name}.{key}", _value(inner)) for key, inner in _entries(node).items())
        else:
            yield name, _value(node)


def _sections(node: yaml.Node | None, name: str, seen: set[int]) -> Iterator[tuple[str, yaml.Node]]:
    entries = _entries(node)
    inner = {key: child for key, child in entries.items() if isinstance(child, yaml.MappingNode)}
    if _SECTION in entries:
        for key in entries.keys() - {_SECTION}:
            if key not in inner:
                raise FormatError(f"{shown(key)} must be indented under {_SECTION}")
        yield name, entries[_SECTION]
    for key, child in inner.items():
        if key != _SECTION and id(child) not in seen:  # aliases can loop
            seen.add(id(child))
            yield from _sections(child, f"{name}/{key.strip('/')}", seen)


def _entries(node: yaml.Node | None) -> dict[str, yaml.Node]:
    if node is None or node.value == "":
        return {}
    if not isinstance(node, yaml.MappingNode):
        raise FormatError(f"line {node.start_mark.line + 1} is not of the form `name: value`")
    entries = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise FormatError(f"line {key.start_mark.line + 1} does not start with a name")
        if key.value in entries:
            raise FormatError(f"line {key.start_mark.line + 1} sets {shown(key.value)} again")
        entries[key.value] = value
    return entries


def _value(node: yaml.Node) -> Any:
    """A scalar as ROS reads it. No setting is a list or a mapping, so those stay unread."""
    if not isinstance(node, yaml.ScalarNode):
        return [...]
    text = node.value
    if node.style:  # quoted
        return text
    if node.tag.endswith(":bool"):
        return text.lower() in ("true", "yes", "on")
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else text
