"""`index`, and the commands that take what it writes."""

import json

import numpy as np
import pytest

from cga_registration import Model, load_cloud, save_cloud
from cga_registration.evaluation import survey
from cga_registration.evaluation.simulation import building, corridor, room


def test_tiles_and_files_become_an_index_that_aligns(cli, folder, pose, tmp_path):
    (tiles := tmp_path / "tiles").mkdir()
    *parts, last = np.array_split(np.load(folder / "target_mm.npy"), 3)
    for n, part in enumerate(parts):
        save_cloud(tiles / f"{n}.npy", part)
    save_cloud(tmp_path / "last.npy", last)
    index = tmp_path / "site.cga"
    status, out, _ = cli(
        "index", tiles, tmp_path / "last.npy", "--model-scale=0.001", "--out", index
    )
    points = load_cloud(folder / "target.pcd")
    assert status == 0 and f"{len(points):,} points" in out
    for again in (False, True):
        assert not again or cli("index", index, "--out", index)[0] == 0
        result = json.loads(cli("align", "source.ply", index, "--json", "--model-scale=0.001")[1])
        assert result["status"] == "accepted"
        np.testing.assert_allclose(result["T_target_source"], pose, atol=0.02)
        facts = json.loads(cli("info", index, "--json")[1])
        assert (facts["total_points"], facts["model_scale"]) == (len(points), 0.001)
    index.write_bytes(index.read_bytes()[:5000])
    for command in (("info", index), ("align", "source.ply", index)):
        status, _, err = cli(*command)
        assert (status, err.count("\n")) == (2, 1) and "truncated" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--out", "source.ply"), "is no index"),
        (("--out", "gone/a.cga"), "no folder"),
        (("gone.pcd", "--out", "a.cga"), "No such file"),
        (("--out", "a.cga", "--plot", "a.gif"), "extension"),
        (("--out", "a.cga", "--places", "0"), "places must be between"),
    ],
)
def test_bad_input_writes_nothing(cli, folder, flags, cause):
    before = {path: path.stat().st_mtime_ns for path in folder.iterdir()}
    status, _, err = cli("index", "target.pcd", *flags)
    assert (status, err.count("\n")) == (2, 1) and cause in err
    assert before == {path: path.stat().st_mtime_ns for path in folder.iterdir()}


@pytest.mark.needs("matplotlib")
def test_the_picture_is_drawn(cli, tmp_path):
    np.save(tmp_path / "room.npy", room(1).map(0.1))
    flags = ("--out", tmp_path / "a.cga", "--plot", tmp_path / "a.svg", "--places", 3)
    status, out, _ = cli("index", tmp_path / "room.npy", *flags)
    assert status == 0 and out.endswith(" found\n")
    assert "found (" in (tmp_path / "a.svg").read_text()


def test_twin_storeys_look_alike_and_the_roof_is_not_tried():
    scene = building(1, storeys=2, repeat="all")
    places = survey.survey(Model(scene.map(0.15)), survey.Sensor(places=3))
    floors = {round(place.position[2] - 1.0, 1) for place in places}
    assert floors == {round(level, 1) for level in scene.levels}
    assert {place.outcome for place in places} == {survey.LOOK_ALIKE}
    for place in places:
        assert np.linalg.norm(place.rivals[:, :2] - place.position[:2], axis=1).min() < 0.3


def test_no_place_in_a_bare_corridor_is_found():
    places = survey.survey(Model(corridor().map()), survey.Sensor(places=4, sensor_range=10.0))
    assert places and survey.FOUND not in {place.outcome for place in places}
