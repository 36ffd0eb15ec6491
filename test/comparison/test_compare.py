import csv
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cga_registration import Config, Model, load_cloud
from cga_registration.cli.main import main
from cga_registration.comparison import files, placing, run
from cga_registration.comparison.adjustment import adjust
from cga_registration.comparison.design import Design
from cga_registration.comparison.stations import Station
from cga_registration.errors import ConfigError
from cga_registration.evaluation import simulation
from cga_registration.io.clouds import read_geometry
from cga_registration.io.elements import Element, Elements
from cga_registration.io.geometry import Geometry
from cga_registration.io.trajectories import read_trajectory, write_trajectory
from cga_registration.io.units import METRE
from cga_registration.poses import displaced, moved

pytestmark = pytest.mark.needs("matplotlib", "tqdm")

UP = "--up", 0, 0, 1


@pytest.fixture
def compare(tmp_path, capsys, monkeypatch):
    def compare(*flags, status=0, report=False):
        out = tmp_path / "out"
        with monkeypatch.context() as patch:
            if not report:
                patch.setattr(run, "write_report", lambda *_: None)
            found, printed = (
                main(["compare", *map(str, flags), "--out", str(out)]),
                capsys.readouterr(),
            )
        assert found == status, printed.err
        if status == 2:
            return printed.err
        rows = list(csv.DictReader((out / "elements.csv").read_text().splitlines()))
        summary = json.loads((out / "summary.json").read_text())
        return SimpleNamespace(out=out, rows=rows, summary=summary, stderr=printed.err)

    return compare


def assert_found(done, survey):
    np.testing.assert_allclose(
        read_trajectory(done.out / "poses.tum").poses, survey.poses, atol=0.003
    )
    rows = {row["name"]: row for row in done.rows}
    odd = rows.pop("'" + survey.odd)
    assert (odd["status"], odd["direction_x"]) == ("displaced", "1")
    assert float(odd["offset_m"]) == pytest.approx(survey.shift, abs=0.003)
    others = {name: row["status"] for name, row in rows.items() if row["status"] != "as_modelled"}
    assert others.pop("door", "unseen") == "unseen"
    assert others == {"gone": "missing", "shed": "unseen"}


def test_a_survey_is_placed_and_its_faults_are_named(compare, survey, ifc):
    done = compare(survey.folder, ifc, *UP, report=True)
    assert_found(done, survey)
    page = (done.out / "report.html").read_text()
    assert page.count("<img") == 2 and "&lt;script&gt;" in page and "&lt;b&gt;Ground" in page
    assert "<script" not in page

    data = (done.out / "deviations.ply").read_bytes().partition(b"end_header\n")[2]
    points = np.frombuffer(data, [("xyz", "<f8", 3), ("deviation", "<f4"), ("of", "<i4", 2)])
    np.testing.assert_array_equal(load_cloud(done.out / "deviations.ply"), points["xyz"])
    assert len(points) == sum(map(len, survey.scans))
    for scan, sign in ((0, -1), (1, 1)):  # the wall has moved from one station towards the other
        on_wall = points["deviation"][(points["of"] == (4, scan)).all(axis=1)]
        assert np.median(on_wall) == pytest.approx(sign * survey.shift, abs=0.003)
    on_cupboard = (abs(points["xyz"] - survey.origin - (6, 1.3, 1)) < (1.1, 0.75, 0.7)).all(axis=1)
    assert on_cupboard.sum() > 300 and np.isnan(points["deviation"][on_cupboard]).all()

    manual = (Path(__file__).parents[2] / "docs" / "comparison.md").read_text()
    assert [name for name in (*files.COLUMNS, *done.summary) if f"`{name}`" not in manual] == []


def test_rough_poses_are_refined_against_gltf_unless_they_are_to_stay(
    compare, survey, glb, tmp_path
):
    rough = np.array(
        [displaced(T, np.array([0.08, -0.05, 0.04, 0, 0, 0.01])) for T in survey.poses]
    )
    write_trajectory(tmp_path / "poses.txt", rough)
    flags = survey.folder, glb, "--poses", tmp_path / "poses.txt", "--overwrite"
    assert_found(compare(*flags), survey)
    assert compare(*flags, "--tolerance", 0.08).summary["elements"]["displaced"] == 0
    kept = read_trajectory(compare(*flags, "--no-refine").out / "poses.tum")
    np.testing.assert_allclose(kept.poses, rough, atol=1e-6)


def test_a_near_wall_that_is_off_does_not_drag_even_one_station(survey, ifc):
    design, start = Design(read_geometry(ifc), 1, ""), survey.poses[0].copy()
    start[0, 3] -= survey.shift  # where most of its returns would have it
    (pose,) = adjust(design, [survey.scans[0].astype(float)], [start])
    np.testing.assert_allclose(pose, survey.poses[0], atol=0.003)


def test_against_a_cloud_it_gives_what_is_new_and_gone(compare, survey, ifc, tmp_path):
    np.save(tmp_path / "map.npy", read_geometry(ifc).surface_points())
    done = compare(survey.folder, tmp_path / "map.npy", *UP, report=True)
    assert done.summary["placed"] >= 2 and (done.summary["elements"], done.rows) == (None, [])
    low, high = (
        np.array([it[n] for it in done.summary["areas"]]) - survey.origin for n in ("low", "high")
    )
    for place in ((8.07, 5, 1.3), (6, 1.9, 1)):  # the wall that has gone, and the cupboard
        assert ((low - 0.1 < place) & (place < high + 0.1)).all(axis=1).any()
    assert abs(done.summary["deviations"]["mean_m"]) < 0.01
    assert "What is new" in (done.out / "report.html").read_text()


@pytest.mark.parametrize("furnished", [True, False])
def test_of_two_equal_rooms_only_shared_furniture_chooses_one(survey, furnished):
    sides = [((0, 5), (y, y + 0.2), (0, 3)) for y in (-0.2, 4)] + [((0, 1), (0, 1), (0, 3))]
    sides += [((x, x + 0.2), (0, 4), (0, 3)) for x in (-0.2, 5)] + [((0, 5), (0, 4), (-0.2, 0))]
    extents = [(np.add(x, dx), y, z) for dx in (0, 6) for x, y, z in sides]
    triangles = np.concatenate([survey.boxes([it]).triangles for it in extents])
    owners = np.arange(len(triangles)) // 12
    elements = Elements((Element("", "", ""),) * len(extents), owners, owners < 0)
    geometry = Geometry.of_triangles("", triangles, elements, METRE)
    things = [((9.5, 10.5), (3, 3.6), (0, 1.8))] * furnished + [((0, 11), (0, 4), (2.5, 2.6))]
    scene = simulation.Scene(survey.boxes(extents + things), None, np.zeros((2, 3)), 0.1)
    poses = [displaced(np.eye(4), np.array([x, 2, 1.3, 0, 0, 0])) for x in (8, 9, 3)]
    known, asked = (
        Station(0, "", 0, scene.scan(T, simulation.Lidar(48, 300, -40.0, 40.0))) for T in poses[:2]
    )
    known.pose, asked.candidates = poses[0], (poses[2], poses[1])
    design = Design(geometry, 1, "")
    placing.decide_by_beams(asked, design)
    assert asked.pose is None
    placing.place_by_neighbours(
        [known, asked], Model(geometry.surface_points()[::10]), design, None
    )
    assert asked.placed_by == "neighbours" * furnished
    assert not furnished or np.allclose(asked.pose, poses[1], atol=0.01)


def test_scans_that_cannot_be_placed_are_named_and_left_out(compare, survey, glb, tmp_path):
    scans = shutil.copytree(survey.folder, tmp_path / "scans")
    (scans / "station_1.npy").write_text("spoilt")
    np.save(scans / "station_2.npy", np.random.default_rng(0).normal(size=(3000, 3)))
    done = compare(scans, glb, *UP)
    assert [it["placed_by"] is None for it in done.summary["stations"]] == [False, True, True]
    assert "station_1.npy could not be placed" in done.stderr
    done = compare(scans / "station_2.npy", glb, *UP, "--overwrite", status=1, report=True)
    assert {row["status"] for row in done.rows} == {"unseen"}


@pytest.mark.parametrize("origin", [(-3, 2, 0), (5e5, 5e6, 100)])
def test_a_scan_in_the_frame_of_the_site_is_left_out(compare, survey, glb, tmp_path, origin):
    scans = shutil.copytree(survey.folder, tmp_path / "scans")
    np.save(
        scans / "station_1.npy", moved(survey.poses[1], survey.scans[1]) - survey.origin + origin
    )
    done = compare(scans, glb, *UP)
    assert [it["placed_by"] is None for it in done.summary["stations"]] == [False, True, False]
    assert "not in its scanner's frame" in done.stderr


def test_a_survey_cannot_estimate_a_scale():
    with pytest.raises(ConfigError, match="scale"):
        run.Survey("scans", "model.ifc", config=Config(estimate_scale=True))


def test_bad_input_is_refused_and_nothing_is_replaced(compare, survey, glb, tmp_path):
    write_trajectory(tmp_path / "two.txt", survey.poses[:2])
    assert "2 poses for 3 scans" in compare(
        survey.folder, glb, "--poses", tmp_path / "two.txt", status=2
    )
    assert "give the scans first" in compare(glb, survey.folder / "station_0.npy", status=2)
    assert "tolerance" in compare(survey.folder, glb, "--tolerance", 2, status=2)
    assert not (tmp_path / "out").exists()
    (tmp_path / "out").mkdir()
    write_trajectory(poses := tmp_path / "out/poses.tum", survey.poses)
    assert "--overwrite" in compare(survey.folder, glb, status=2)
    assert "is an input" in compare(survey.folder, glb, "--poses", poses, "--overwrite", status=2)
