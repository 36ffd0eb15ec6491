"""The node's YAML file, read without ROS."""

import pytest

from cga_registration import Config, RegistrationError
from cga_registration.io.settings_file import read_settings

BODY = ["method: regional", "voxel_size: 5e-2", "max_range: 80", "deskew: yes", "model_path: a.pcd"]
EXPECTED = (
    Config(method="regional", voxel_size=0.05, max_range=80.0, deskew=True),
    {"model_path": "a.pcd"},
)


def section(*heads, body=BODY):
    lines = ["  " * depth + head + ":" for depth, head in enumerate(heads)]
    return "\n".join(lines + ["  " * len(heads) + line for line in body]) + "\n"


def read(folder, text):
    (folder / "node.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_settings(folder / "node.yaml")


FILES = {
    "any node": section("/**", "ros__parameters"),
    "plain": section(),
    "namespace": section("robot", "cga_registration", "ros__parameters"),
    "renamed node": section("localiser", "ros__parameters"),
    "renamed node beside common parameters": section(
        "/**", "ros__parameters", body=["use_sim_time: true"]
    )
    + section("localiser", "ros__parameters"),
    "among other nodes": section("planner", "ros__parameters", body=["speed: 3"])
    + section("/**", "ros__parameters", body=["max_range: 5.0", "use_sim_time: true"])
    + section("cga_registration", "ros__parameters"),
    "UTF-16": section("/**", "ros__parameters").replace("\n", "\r\n").encode("utf-16"),
    "legacy code page": ("# réglé\n" + section()).encode("cp1252"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_same_settings(tmp_path, name):
    assert read(tmp_path, FILES[name]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("voxel_sise: 0.1", "did you mean 'voxel_size'"),
        ("modelpath: a", "did you mean 'model_path'"),
        ("voxel_size: 0,1", "voxel_size must be of type float, not '0,1'"),
        ("voxel_size: -1", "voxel_size must be between"),
        ("threads: 1\nthreads: 2", "line 2 sets 'threads' again"),
        (section("/**", "ros_parameters"), "two underscores"),
        (section("/**", "ros__parameters") + "  threads: 1", "'threads' must be indented"),
        (
            section("a", "ros__parameters") + section("b", "ros__parameters"),
            "sections for '/a, /b'",
        ),
        ("a:\n\tb: 1", "line 2 is not YAML"),
        ("voxel_size:0.1", "line 1 is not of the form"),
        ("method: !!python/object/apply:os.getcwd []", "method must be of type str"),
        ("a: &a\n  b: *a", "has no ros__parameters"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, cause):
    with pytest.raises(RegistrationError, match=f"node.yaml: .*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize("heads", [(), ("/**", "ros__parameters")])
@pytest.mark.parametrize(
    "body", [["initial_pose.x: 2.5"], ["initial_pose:", "  x: 2.5"], ["initial_pose: {x: 2.5}"]]
)
def test_a_dotted_name_may_be_nested_as_in_amcls_files(tmp_path, heads, body):
    assert read(tmp_path, section(*heads, body=body)).node == {"initial_pose.x": 2.5}


def test_mutated_files_give_settings_or_one_line(tmp_path, mutations):
    for mutant in mutations(FILES["among other nodes"].encode(), 200):
        try:
            assert isinstance(read(tmp_path, mutant).config, Config)
        except RegistrationError as error:
            assert "\n" not in str(error)
