"""The manual and the shipped YAML file say what the code does."""

import re
from pathlib import Path

import yaml

from cga_registration.io.settings_file import NODE_PARAMETERS, read_settings
from cga_registration_ros.settings import OPTIONS, PARAMETERS, Settings

ROOT = Path(__file__).resolve().parents[2]
MANUAL = (ROOT / "docs/node.md").read_text()
DEFAULTS = {item.name: item.default for item in PARAMETERS}


def rows(heading):
    """The first two cells of each row of a section's table, by the first."""
    section = MANUAL.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return dict(re.findall(r"^\| `(.+?)` \| `?(.+?)`? \|", section, re.MULTILINE))


def test_the_yaml_file_holds_every_default_and_serves_the_command_line_too():
    path = ROOT / "config/registration.yaml"
    assert yaml.safe_load(path.read_text())["/**"]["ros__parameters"] == DEFAULTS
    assert tuple(item.name for item in OPTIONS) == NODE_PARAMETERS
    assert read_settings(path).config == Settings.from_values({}).config


def test_the_manual_lists_every_parameter_with_its_default():
    assert {name: yaml.safe_load(text) for name, text in rows("Parameters").items()} == DEFAULTS


def test_the_manual_lists_every_topic_service_and_key(peer, site):
    report = peer.send(site.scans[0])
    assert set(rows("Quality")) == set(report) - {"stamp"}
    queries = ("publisher", "subscriber", "service")
    actual = {}
    for query in (getattr(peer.node, f"get_{kind}_names_and_types_by_node") for kind in queries):
        for name, types in query("cga_registration", peer.space):
            name = name.removeprefix(f"{peer.space}/").replace("cga_registration/", "~/")
            if not re.search("parameter|rosout|type_description|get_available|transition", name):
                actual[name] = types[0].split("/")[-1]
    assert {name.lstrip("/"): kind for name, kind in rows("Topics and services").items()} == actual
