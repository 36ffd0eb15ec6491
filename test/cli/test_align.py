"""`align` as a user meets it."""

import json
import sys

import numpy as np
import pytest

from cga_registration import load_cloud
from cga_registration.cli.main import main
from cga_registration.config import SETTINGS
from cga_registration.evaluation.metrics import pose_error


def assert_right(output, pose):
    degrees, metres = pose_error(np.array(json.loads(output)["T_target_source"]), pose)
    assert degrees < 0.3 and metres < 0.02


def test_align_prints_the_pose_and_writes_the_moved_cloud(cli, pose, tmp_path):
    status, out, err = cli(
        "align", "source.ply", "target.pcd", "--json", "--output", tmp_path / "a.csv"
    )
    assert (status, err, json.loads(out)["status"]) == (0, "", "accepted")
    assert_right(out, pose)
    pose = np.array(json.loads(out)["T_target_source"])
    expected = load_cloud("source.ply")[:-5] @ pose[:3, :3].T + pose[:3, 3]
    np.testing.assert_allclose(load_cloud(tmp_path / "a.csv"), expected)

    (tmp_path / "pose.json").write_text(out)
    status, out, _ = cli("align", "source.ply", "target.pcd", "--initial", tmp_path / "pose.json")
    assert status == 0 and out.startswith("accepted: ")
    np.testing.assert_allclose(np.loadtxt(out.splitlines()[2:6]), pose, atol=0.01)


def test_flags_override_the_settings_file_and_the_model_is_scaled(cli, pose, tmp_path):
    (tmp_path / "node.yaml").write_text("model_scale: 0.001\nvoxel_size: 0.3\n")
    common = ("align", "source.ply", "target_mm.npy", "--json", "--config", tmp_path / "node.yaml")
    for flags, voxel_size in (((), 0.3), (("--voxel-size", 0.15), 0.15)):
        _, out, _ = cli(*common, *flags)
        assert_right(out, pose)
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


def test_help_lists_every_setting_that_align_uses(capsys):
    with pytest.raises(SystemExit):
        main(["align", "--help"])
    text = capsys.readouterr().out
    missing = {item.name for item in SETTINGS if f"--{item.name.replace('_', '-')}" not in text}
    assert missing == {
        "accumulate",
        "deskew",
        "imu_time_offset",
        "max_drift",
        "motion_compensation",
    }


def test_a_declared_unit_leads_to_the_scale_that_aligns(cli, folder, tmp_path):
    np.savetxt(tmp_path / "mm.txt", np.load(folder / "target_mm.npy"), header="x_mm y_mm z_mm")
    status, out, _ = cli("align", "source.ply", tmp_path / "mm.txt")
    assert status == 1 and "millimetre" in out and "--model-scale 0.001" in out
    assert cli("align", "source.ply", tmp_path / "mm.txt", "--model-scale", 0.001)[::2] == (0, "")
    assert "--model-scale 1000" in "".join(cli("align", tmp_path / "mm.txt", "source.ply")[1:])
    assert "millimetre (0.001 m)" in cli("info", tmp_path / "mm.txt")[1]


def test_an_unknown_scale_is_named_and_then_found(cli, tmp_path):
    np.save(tmp_path / "feet.npy", load_cloud("source.ply") / 0.3048)
    status, out, _ = cli("align", tmp_path / "feet.npy", "target.pcd")
    assert status == 1 and "Wrong scale" in out and "--model-scale 3.28" in out
    flags = ("--estimate-scale", "--output", tmp_path / "a.npy")
    status, out, _ = cli("align", tmp_path / "feet.npy", "target.pcd", *flags)
    assert status == 0 and "scale        0.304" in out and "model_scale  3.28" in out
    spans = [np.ptp(load_cloud(name), axis=0) for name in (tmp_path / "a.npy", "target.pcd")]
    np.testing.assert_allclose(*spans, rtol=0.02)
