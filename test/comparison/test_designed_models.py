"""IFC and glTF as models, and how densely a mesh is sampled."""

import json

import numpy as np
import pytest

from cga_registration import load_cloud, load_model
from cga_registration.cli.main import main
from cga_registration.errors import FormatError
from cga_registration.io.clouds import read_geometry, read_model


def inside(points, *extent):
    low, high = np.transpose(extent)
    return ((points > low) & (points < high)).all(axis=1).sum()


def test_ifc_is_in_metres_in_its_place_without_spaces(ifc, survey):
    geometry = read_geometry(ifc)
    np.testing.assert_allclose(
        geometry.points.min(axis=0) - survey.origin, (-0.2, -0.2, 0), atol=1e-6
    )
    np.testing.assert_allclose(geometry.points.max(axis=0) - survey.origin, (14.2, 7.2, 3.5))
    kinds = [item.type for item in geometry.elements.items]
    assert kinds == ["IfcWall"] * 10 + ["IfcCovering", "IfcDoor"]


def test_as_a_model_it_has_what_a_scanner_can_see(ifc, survey):
    points = load_model(ifc) - survey.origin
    assert inside(points, (1, 3), (-0.01, 0.01), (0.1, 2.5)) > 500  # a wall
    assert inside(points, (1, 3), (1, 3), (2.59, 2.61)) > 500  # the ceiling
    assert inside(points, (1, 3), (1, 3), (-0.01, 0.01)) > 500  # the floor that it lacks
    assert inside(points, (0.1, 11.9), (-0.01, 7.01), (2.64, 3.4)) == 0  # above the ceiling
    assert inside(points, (4.01, 4.14), (-0.01, 0.01), (0.1, 2.5)) == 0  # where walls meet
    assert inside(points, (4, 4.2), (5.1, 5.9), (0.1, 2.2)) == 0  # the door
    assert inside(points, (13.9, 14.3), (2.1, 3.9), (1.1, 1.9)) == 0  # the opening


def test_gltf_is_turned_upright_and_loses_its_glass(glb, ifc, survey):
    corners = load_cloud(glb) - survey.origin
    np.testing.assert_allclose(
        [corners.min(0), corners.max(0)], [(-0.2, -0.2, -0.2), (14.2, 7.2, 3.5)], atol=1e-4
    )
    assert inside(load_model(glb) - survey.origin, (4, 4.2), (5.1, 5.9), (0.1, 2.2)) == 0


def test_a_scan_is_aligned_to_ifc(ifc, survey, capsys):
    scan = str(survey.folder / "station_1.npy")
    assert main(["align", scan, str(ifc), "--up", "0", "0", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["T_target_source"]
    np.testing.assert_allclose(found, survey.poses[1], atol=0.07)


@pytest.mark.parametrize(
    ("scale", "voxel", "count"), [(1, 0, 300_000), (1, 0.2, 500_000), (0.5, 0.1, 500_000)]
)
def test_a_mesh_is_sampled_by_its_area_and_the_scale_in_use(tmp_path, scale, voxel, count):
    (tmp_path / "yard.obj").write_text("v 0 0 0\nv 100 0 0\nv 0 100 0\nf 1 2 3\n")
    assert len(read_model(tmp_path / "yard.obj", scale, 10**6, voxel)[0]) == pytest.approx(
        count, abs=1
    )


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("cut.ifc", lambda ifc, _: ifc[:2000], "truncated"),
        ("junk.ifc", lambda *_: b"junk END-ISO-10303-21;", "no sound IFC"),
        (
            "bare.ifc",
            lambda ifc, _: ifc.partition(b"DATA;")[0] + b"DATA;\nENDSEC;\nEND-ISO-10303-21;",
            "solid body",
        ),
        ("cut.glb", lambda _, glb: glb[:-200], "no sound glTF"),
        (
            "a.gltf",
            lambda *_: b'{"extensionsRequired": ["KHR_draco_mesh_compression"]}',
            "compressed",
        ),
    ],
)
def test_a_damaged_model_is_refused_by_name(ifc, glb, tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content(ifc.read_bytes(), glb.read_bytes()))
    with pytest.raises(FormatError, match=f"{name}: .*{cause}"):
        load_model(tmp_path / name)
