"""The `ros2 launch` command: launches that end by themselves, and bad arguments."""

import shutil
import subprocess

import full_ros
import pytest
from ament_index_python.packages import get_packages_with_prefixes

from cga_registration.evaluation.simulation import Lidar, room
from cga_registration.io import save_cloud

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")


def ros2_launch(name, *arguments):
    command = ["ros2", "launch", "cga_registration", f"{name}.launch.py", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=full_ros.PATIENCE)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("tf_mode:=sideways", "tf_mode must be one of"),
        ("voxel_size:=fine", "voxel_size must be of type float"),
        ("params_file:=/no/such.yaml", "/no/such.yaml is not a file"),
        ("params_file:=package://absent/a.yaml", "no sourced workspace has the package 'absent'"),
        ("modle_path:=map.pcd", "argument 'modle_path'; did you mean 'model_path'?"),
        ("xyz:=1", "unknown launch argument 'xyz'"),
    ],
)
def test_a_bad_argument_stops_the_launch_with_its_cause(argument, cause):
    status, text = ros2_launch("register", argument)
    assert status != 0 and cause in text


@pytest.mark.parametrize(("name", "slip"), [("nav2", "map_topci"), ("demo", "sacns")])
def test_the_files_that_include_it_refuse_a_misspelt_argument_too(name, slip):
    status, text = ros2_launch(name, f"{slip}:=1")
    assert status != 0 and f"{slip!r}; did you mean" in text and "process started" not in text


def test_rviz_that_is_missing_stops_the_launch_before_the_node_starts():
    if "rviz2" in get_packages_with_prefixes():
        pytest.skip("rviz2 is installed")
    status, text = ros2_launch("register", "rviz:=true")
    assert status != 0 and "needs the package rviz2" in text and "process started" not in text


def test_another_launch_files_arguments_pass_and_a_near_miss_is_a_warning(tmp_path):
    (tmp_path / "register.launch.py").write_text(
        "from launch import LaunchDescription\n"
        "from launch.actions import IncludeLaunchDescription as Include\n"
        "def generate_launch_description():\n"
        f"    ours = {str(full_ros.SHARE / 'launch/register.launch.py')!r}\n"
        "    slips = [('modelpath', 'a'), ('model_path', '/no/such.pcd')]\n"
        "    return LaunchDescription([Include(ours, launch_arguments=slips)])\n"
    )
    command = ["ros2", "launch", tmp_path / "register.launch.py", "robot_name:=a"]
    text = subprocess.run(command, capture_output=True, text=True, timeout=full_ros.PATIENCE).stdout
    assert "did you mean 'model_path'" in text and "robot_name" not in text
    assert "model_path cannot be read" in text


@pytest.mark.parametrize("name", ["register", "nav2"])
def test_a_file_that_is_included_after_ours_keeps_its_own_defaults(tmp_path, name):
    (tmp_path / "bringup.launch.py").write_text(
        "from launch import LaunchDescription\n"
        "from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo\n"
        "from launch.substitutions import LaunchConfiguration\n"
        "def generate_launch_description():\n"
        f"    ours = {str(full_ros.SHARE / f'launch/{name}.launch.py')!r}\n"
        "    missing = [('model_path', '/no/such.pcd')]\n"
        "    actions = [IncludeLaunchDescription(ours, launch_arguments=missing)]\n"
        "    for name in ('params_file', 'defaults_file', 'autostart', 'namespace', 'map_topic'):\n"
        "        actions.append(DeclareLaunchArgument(name, default_value='theirs'))\n"
        "        actions.append(LogInfo(msg=[name, ' is ', LaunchConfiguration(name)]))\n"
        "    return LaunchDescription(actions)\n"
    )
    command = ["ros2", "launch", tmp_path / "bringup.launch.py"]
    text = subprocess.run(command, capture_output=True, text=True, timeout=full_ros.PATIENCE).stdout
    assert text.count(" is theirs") == 5 and "model_path cannot be read" in text


def test_the_isolated_demo_ends_after_its_scans(tmp_path):
    save_cloud(tmp_path / "room.ply", room(0).map(0.15))
    status, text = ros2_launch("demo", f"cloud:={tmp_path}/room.ply", "scans:=1", "rviz:=false")
    assert status == 0 and "1 of 1 scans got a pose" in text and "ROS_DOMAIN_ID=" in text
    assert text.count("process has finished cleanly") == 2


def test_a_replay_of_a_folder_ends_with_it(tmp_path):
    scene, scans = room(0), tmp_path / "scans"
    scans.mkdir()
    save_cloud(tmp_path / "map.pcd", scene.map(0.1))
    for number, pose in enumerate(scene.route(3).poses):
        save_cloud(scans / f"{number}.pcd", scene.scan(pose, Lidar(32, 512), number))
    arguments = f"bag:={scans}", f"model_path:={tmp_path}/map.pcd", "namespace:=robot"
    status, text = ros2_launch("replay", *arguments, "tf_mode:=off")
    assert status == 0 and "played 3 messages" in text
    assert text.count("process has finished cleanly") == 2
