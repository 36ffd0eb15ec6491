"""Whatever a release offered is still there. More is allowed."""

import ast
import configparser
import json
import shutil
from pathlib import Path

import pytest
import release_ros
import release_surface
import yaml
from release_surface import broken

from cga_registration import load_cloud

ROOT = Path(__file__).resolve().parents[2]
TRIANGLE = "solid\nfacet normal 0 0 1\nouter loop\n{}endloop\nendfacet\nendsolid\n".format(
    "vertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\n"
)


def test_imports_members_and_arguments(released):
    assert list(broken(released["python"], release_surface.python_names())) == []


def test_commands_and_their_flags(released):
    assert list(broken(released["commands"], release_surface.commands())) == []


def test_executables_extras_and_shared_files(released):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert set(released["executables"]) <= {p.name for p in ROOT.glob("resource/libexec/*")}
    assert set(released["extras"]) <= set(setup["options.extras_require"])
    assert [name for name in released["files"] if not (ROOT / name).is_file()] == []


@pytest.mark.needs("rosbags", "mcap", "matplotlib", "tqdm")
def test_the_examples_of_its_manual_run(released, in_copy):
    if "mapping 1" in released["examples"]:
        pytest.importorskip("gtsam")
    shutil.copy("drive/map.pcd", "map.pcd")
    shutil.copy(next(Path("drive/bag").glob("*.mcap")), "drive.mcap")
    Path("part.stl").write_text(TRIANGLE)
    names = {}
    for page, code in released["examples"].items():
        exec(compile(code, page, "exec"), names)
    assert names["result"].accepted
    assert names["summary"]["reference"]["success_rate"] == 1


@pytest.mark.needs("rclpy")
def test_the_flags_of_the_ros_programs(released):
    assert list(broken(released["ros programs"], release_surface.ros_programs())) == []


@pytest.mark.needs("rclpy")
def test_the_nodes_topics_services_parameters_and_keys(released, kept):
    now = release_ros.node(load_cloud(kept / "scan.pcd"), "-p", f"model_path:={kept}/drive/map.pcd")
    # The defaults that have changed. The node still holds a map, and still sends map to lidar where
    # the sensor has no parent.
    mode = "parameters target_mode value was 'held', and is 'auto'"
    changed = {
        "0.1.0": {mode, "parameters tf_mode value was 'direct', and is 'auto'"},
        "0.2.0": {mode},
    }
    assert set(broken(released["node"], now)) == changed.get(kept.name, set())


@pytest.mark.needs("rclpy")
def test_the_node_takes_its_settings_file(kept, tmp_path):
    settings = yaml.safe_load((kept / "settings.yaml").read_text())
    values = settings["/**"]["ros__parameters"]
    model = kept / values.pop("model_path")
    arguments = ("--params-file", str(kept / "settings.yaml"), "-p", f"model_path:={model}")
    now = release_ros.node(load_cloud(kept / "scan.pcd"), *arguments)["parameters"]
    assert {name: now[name]["value"] for name in values} == values


@pytest.mark.needs("launch_testing", "launch_ros")
def test_launch_arguments(released):
    from ament_index_python.packages import get_packages_with_prefixes

    if "cga_registration" not in get_packages_with_prefixes():
        pytest.skip("cga_registration is in no sourced ROS 2 workspace")
    assert list(broken(released["launch"], release_ros.launch_arguments(ROOT / "launch"))) == []


def constants(launch_file):
    tree = ast.parse((ROOT / "launch" / launch_file).read_text())
    return {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}


def test_the_launch_files_still_name_their_own_arguments(released):
    """What can be checked without a full ROS 2. The other arguments are the node's parameters."""
    for name, facts in released["launch"].items():
        words = constants(name)
        for included in words & set(released["launch"]):
            words |= constants(included)
        assert set(facts["arguments"]) - set(released["node"]["parameters"]) <= words, name


def described(function):
    return json.loads(json.dumps(release_surface._thing(function)))


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, None),
        (lambda a=0, b=1: 0, None),
        (lambda a: 0, "b is gone"),
        (lambda a, b=2: 0, "b default was 1"),
        (lambda a, c=2, b=1: 0, "b place was 1"),
        (lambda a, *, b=1: 0, "b place is gone"),
        (lambda a, b=1, *, c: 0, "now needs c"),
    ],
)
def test_the_guard_allows_additions_and_nothing_else(later, complaint):
    lines = list(broken(described(lambda a, b=1: 0), described(later)))
    assert [complaint in line for line in lines] == ([True] if complaint else [])


def test_the_guard_allows_wider_ranges_and_more_choices_only():
    narrow, wide = {"limits": [1, 2], "choices": ["a"]}, {"limits": [0, 2], "choices": ["a", "b"]}
    assert (len(list(broken(narrow, wide))), len(list(broken(wide, narrow)))) == (0, 2)
