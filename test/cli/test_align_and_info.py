"""The command line as a user meets it."""

import json
import subprocess
import sys

import numpy as np
import pytest

from cga_registration import __version__, load_cloud, save_cloud
from cga_registration.cli.main import COMMANDS, main
from cga_registration.config import SETTINGS
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.evaluation.simulation import Lidar, room

POSE = random_pose(np.random.default_rng(0), 3.0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A scan that POSE lays on its target, and a plane that fits nothing in one way."""
    folder, scene = tmp_path_factory.mktemp("clouds"), room(0)
    place = scene.random_poses(1, 0)[0]
    source, target = (scene.scan(place, Lidar(32, 400, noise=0.005), seed) for seed in (1, 2))
    save_cloud(folder / "source.ply", np.vstack([source, np.zeros((5, 3))]))
    target = target @ POSE[:3, :3].T + POSE[:3, 3]
    save_cloud(folder / "target.pcd", target)
    save_cloud(folder / "target_mm.npy", 1000 * target)
    save_cloud(folder / "plane.xyz", np.random.default_rng(0).uniform(0, (5, 5, 1e-3), (3000, 3)))
    return folder


@pytest.fixture
def cli(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


def assert_right(output):
    degrees, metres = pose_error(np.array(json.loads(output)["T_target_source"]), POSE)
    assert degrees < 0.3 and metres < 0.02


def test_align_prints_the_pose_and_writes_the_moved_cloud(cli, tmp_path):
    status, out, err = cli(
        "align", "source.ply", "target.pcd", "--json", "--output", tmp_path / "a.csv"
    )
    assert (status, err, json.loads(out)["status"]) == (0, "", "accepted")
    assert_right(out)
    pose = np.array(json.loads(out)["T_target_source"])
    expected = load_cloud("source.ply")[:-5] @ pose[:3, :3].T + pose[:3, 3]
    np.testing.assert_allclose(load_cloud(tmp_path / "a.csv"), expected)

    (tmp_path / "pose.json").write_text(out)
    status, out, _ = cli("align", "source.ply", "target.pcd", "--initial", tmp_path / "pose.json")
    assert status == 0 and out.startswith("accepted: ")
    np.testing.assert_allclose(np.loadtxt(out.splitlines()[2:6]), pose, atol=0.01)


def test_flags_override_the_settings_file_and_the_model_is_scaled(cli, tmp_path):
    (tmp_path / "node.yaml").write_text("model_scale: 0.001\nvoxel_size: 0.3\n")
    common = ("align", "source.ply", "target_mm.npy", "--json", "--config", tmp_path / "node.yaml")
    for flags, voxel_size in (((), 0.3), (("--voxel-size", 0.15), 0.15)):
        _, out, _ = cli(*common, *flags)
        assert_right(out)
        assert json.loads(out)["voxel_size"] == pytest.approx(voxel_size)


def test_a_pose_that_is_not_accepted_exits_with_1_and_writes_only_the_picture(cli, tmp_path):
    pytest.importorskip("matplotlib")
    outputs = ("--output", tmp_path / "a.ply", "--plot", tmp_path / "a.svg")
    status, out, err = cli("align", "plane.xyz", "plane.xyz", *outputs)
    assert status == 1 and "do not use it" in out and "not written" in err
    assert [path.name for path in tmp_path.iterdir()] == ["a.svg"]


def test_the_picture_shows_both_clouds_in_both_panels(cli, tmp_path):
    image = pytest.importorskip("matplotlib.image")
    assert cli("align", "source.ply", "target.pcd", "--plot", tmp_path / "a.PNG")[0] == 0
    pixels = image.imread(tmp_path / "a.PNG")[100:-100]
    for panel in np.array_split(pixels[..., 0] - pixels[..., 2], 2, axis=1):
        assert (panel > 0.3).sum() > 1000 and (panel < -0.2).sum() > 1000


ALIGN = ("align", "source.ply", "target.pcd")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "required: COMMAND"),
        (("algin",), "invalid choice"),
        (("align", "gone.ply", "target.pcd"), "cannot read gone.ply: No such file"),
        (("align", ".", "target.pcd"), "it is a folder"),
        (("info", "new\nline\x1b.ply"), r"new\nline\x1b.ply"),
        ((*ALIGN, "--voxel-size", "-1"), "voxel_size must be between"),
        ((*ALIGN, "--method", "icp"), "invalid choice"),
        ((*ALIGN, "--model-scale", "0"), "model_scale must be between"),
        ((*ALIGN, "--max-cloud-points", "10"), "max_cloud_points allows 10"),
        ((*ALIGN, "--initial", "1 2"), "has 2 numbers"),
        ((*ALIGN, "--initial", "2 0 0 0 0 2 0 0 0 0 2 0"), "must be rigid"),
        ((*ALIGN, "--output", "a.e57"), "extension is none of .ply"),
        ((*ALIGN, "--output", "gone/a.ply"), "no folder gone"),
        ((*ALIGN, "--output", "./target.pcd"), "is an input"),
        ((*ALIGN, "--plot", "a.gif"), "extension is none of .png"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(cli, arguments, cause):
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("library", "flags", "advice"),
    [
        ("matplotlib", ("--plot", "a.png"), "matplotlib"),
        ("laspy", ("--output", "a.las"), "laspy[lazrs]"),
    ],
)
def test_a_missing_extra_says_what_to_install(cli, monkeypatch, library, flags, advice):
    monkeypatch.setitem(sys.modules, library, None)
    status, _, err = cli(*ALIGN, *flags)
    assert (status, err.count("\n")) == (2, 1)
    assert f"pip install '{advice}'" in err


def test_info_describes_a_file_and_a_folder(cli, folder):
    points = load_cloud(folder / "source.ply")
    facts = json.loads(cli("info", "source.ply", "--json")[1])
    assert (facts["finite_points"], facts["zero_points"]) == (len(points), 5)
    np.testing.assert_allclose(facts["centroid"], points.mean(axis=0))
    assert facts["max"] == points.max(axis=0).tolist()
    assert f"{len(points):,}" in cli("info", "source.ply")[1]
    assert json.loads(cli("info", folder, "--json")[1])["format"] == "folder"


def test_info_describes_real_bags(cli, data):
    pytest.importorskip("rosbags")
    facts = json.loads(cli("info", data / "bags" / "converted_ouster_mcap", "--json")[1])
    topic = facts["topics"]["/os1_cloud_node/points"]
    assert (topic["count"], topic["first_cloud"]["zero_points"]) == (2, 85356)
    status, out, _ = cli("info", data / "bags" / "nebula_vlp32_packets_only")
    assert status == 0 and "raw packets" in out


def test_help_lists_every_setting_that_align_uses(capsys):
    with pytest.raises(SystemExit):
        main(["align", "--help"])
    text = capsys.readouterr().out
    missing = {item.name for item in SETTINGS if f"--{item.name.replace('_', '-')}" not in text}
    assert missing == {"accumulate", "deskew"}


def test_start_up_loads_no_plotting_bag_or_ros_library():
    script = f"""
import contextlib, runpy, sys
for sys.argv[1:] in (["--help"], ["--version"], *([name, "--help"] for name in {list(COMMANDS)})):
    with contextlib.suppress(SystemExit):
        runpy.run_module("cga_registration", run_name="__main__")
heavy = "matplotlib rosbags mcap laspy tqdm distributed zstandard rclpy".split()
print("loaded:", [name for name in heavy if name in sys.modules])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert f"cga-registration {__version__}" in run.stdout
    assert run.stdout.count("usage:") == 1 + len(COMMANDS)
    assert run.stdout.endswith("loaded: []\n")
