import shlex

import pytest

from cga_registration.cli.main import main
from cga_registration.evaluation.simulation import Scene

pytestmark = pytest.mark.needs("rosbags")


def simulate(out, *flags):
    small = ["--scene", "room", "--scans", "8", "--beams", "32", "--columns", "256"]
    return main(["simulate", *small, "--out", str(out), *flags])


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_the_suggested_command_evaluates_a_skewed_drive(run, tmp_path, capsys):
    assert simulate(tmp_path / "my drive", "--skew", "--speed", "3") == 0
    flags = shlex.split(capsys.readouterr().out.splitlines()[-1])[2:-2]
    deskewed, raw = run(*flags), run(*flags, "--no-deskew", "--reference", "/ground_truth")
    assert deskewed.summary["reference"]["successes"] == 8
    assert float(deskewed.rows[-1]["rte_m"]) < float(raw.rows[-1]["rte_m"]) / 2


def test_a_simulation_repeats_and_is_replaced_only_when_asked_and_whole(tmp_path, monkeypatch):
    assert simulate(tmp_path, "--storage", "mcap") == 0
    first = contents(tmp_path)
    assert simulate(tmp_path, "--seed", "1") == 2
    assert simulate(tmp_path, "--storage", "mcap", "--overwrite") == 0

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Scene, "map", interrupt)
    assert simulate(tmp_path, "--seed", "1", "--overwrite") == 130
    assert contents(tmp_path) == first


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag" / "bag_0.db3").write_text("a real recording")
    assert simulate(tmp_path, "--overwrite") == 2
    assert list(contents(tmp_path).values()) == [b"a real recording"]
