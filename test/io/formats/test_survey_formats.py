"""Files of surveyors: scans with poses in PTX and E57, and the units that LAS declares."""

import numpy as np
import pytest

from cga_registration.errors import FileWarning, FormatError
from cga_registration.evaluation.metrics import random_pose
from cga_registration.io import load_cloud, load_model
from cga_registration.poses import moved
from cga_registration.streams.timeline import as_xyz_xyzw

SCANS = np.random.default_rng(0).normal(size=(2, 6, 3))
POSES = [random_pose(np.random.default_rng(seed), 5e5) for seed in (1, 2)]
PLACED = np.vstack([moved(pose, scan[1:]) for pose, scan in zip(POSES, SCANS, strict=True)])
"""The first ray of each scan has no return."""


def ptx(poses=POSES):
    lines = []
    for pose, scan, rest in zip(poses, SCANS, ([0.5], [0.5, 1, 2, 3]), strict=True):
        points = [[*point, *rest] for point in [[0, 0, 0], *scan[1:].tolist()]]
        lines += [[3], [2], pose[:3, 3].tolist(), *pose[:3, :3].T.tolist(), *pose.T.tolist()]
        lines += points
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def load(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_cloud(folder / name)


@pytest.mark.parametrize(
    "content", [ptx(), ptx().replace("\n", "\r\n").encode("utf-16"), ptx().replace(".", ",")]
)
def test_each_scan_of_a_ptx_is_moved_by_its_pose(tmp_path, content):
    np.testing.assert_allclose(load(tmp_path, "a.ptx", content), PLACED, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n".join(ptx().splitlines()[:-1]), "6 rows are declared, but only 5"),
        ("\n".join(ptx().splitlines()[:20]), "truncated within a scan's header"),
        (ptx().replace("2\n", "1\n", 1), "line 14.*the number of columns"),
        (ptx().replace("2\n", "3\n", 1), "line 17.*1 values"),
        (ptx([pose.T for pose in POSES]), "line 7.*no rotation above a translation"),
        (ptx().replace("3\n", "300000000\n", 1), "max_cloud_points"),
    ],
)
def test_a_ptx_that_breaks_its_promises_is_refused(tmp_path, content, cause):
    with pytest.raises(FormatError, match=cause):
        load(tmp_path, "a.ptx", content)


def e57(path):
    """A Cartesian scan, and a spherical one whose quaternion is stored with w last."""
    from pye57 import E57, libe57

    ranges = np.linalg.norm(SCANS[1], axis=1)
    spherical = ranges, np.arctan2(*SCANS[1].T[1::-1]), np.arcsin(SCANS[1][:, 2] / ranges)
    systems = [
        ("cartesian", "wxyz", dict(zip("XYZ", SCANS[0].T, strict=True))),
        ("spherical", "xyzw", dict(zip(("Range", "Azimuth", "Elevation"), spherical, strict=True))),
    ]
    with E57(str(path), "w") as writer:
        file = writer.image_file

        def structure(**parts):
            node = libe57.StructureNode(file)
            for name, part in parts.items():
                node.set(name, libe57.FloatNode(file, part) if isinstance(part, float) else part)
            return node

        for pose, (system, order, columns) in zip(POSES, systems, strict=True):
            xyz, xyzw = np.split(as_xyz_xyzw(pose), [3])
            columns = {system + name: column.copy() for name, column in columns.items()}
            state = {system + "InvalidState": libe57.IntegerNode(file, 0, 0, 2)}
            prototype = structure(**dict.fromkeys(columns, 0.0), **state)
            points = libe57.CompressedVectorNode(file, prototype, libe57.VectorNode(file, True))
            rotation = structure(**{axis: xyzw["xyzw".index(axis)] for axis in order})
            place = structure(
                rotation=rotation, translation=structure(x=xyz[0], y=xyz[1], z=xyz[2])
            )
            writer.data3d.append(structure(pose=place, points=points))
            columns[system + "InvalidState"] = np.array([2, 0, 0, 0, 0, 0], "b")
            buffers = libe57.VectorSourceDestBuffer()
            for name, column in columns.items():
                buffers.append(libe57.SourceDestBuffer(file, name, column, 6, True, True))
            sink = points.writer(buffers)
            sink.write(6)
            sink.close()
    return path.read_bytes()


@pytest.mark.needs("pye57")
def test_each_scan_of_an_e57_is_moved_by_its_pose(tmp_path):
    whole = e57(tmp_path / "site.e57")
    np.testing.assert_allclose(load(tmp_path, "no_extension", whole), PLACED, rtol=0, atol=1e-8)
    with pytest.raises(FormatError, match="max_cloud_points allows 11"):
        load_cloud(tmp_path / "site.e57", max_points=11)
    with pytest.raises(FormatError, match="truncated"):
        load(tmp_path, "cut.e57", whole[:-1024])


@pytest.mark.parametrize("kind", ["ptx", pytest.param("e57", marks=pytest.mark.needs("pye57"))])
def test_mutated_files_give_points_or_one_line(tmp_path, kind, mutations):
    for mutant in mutations(ptx().encode() if kind == "ptx" else e57(tmp_path / "a.e57"), 100):
        try:
            points = load(tmp_path, f"mutant.{kind}", mutant)
        except FormatError as error:
            assert "\n" not in str(error)
        else:
            assert kind == "ptx" or np.allclose(points, PLACED, rtol=0, atol=1e-8)
        assert (tmp_path / f"mutant.{kind}").exists()


GLOBE = 'GEOGCS["g",DATUM["d",SPHEROID["s",6378137,298.25]],UNIT["degree",0.01745]]'
FEET = f'PROJCS["p",{GLOBE},PROJECTION["t"],UNIT["Foot_US",0.304800609601219]]'
FEET_2 = (
    'PROJCRS["p",BASEGEOGCRS["g",ELLIPSOID["e",6378137,298,LENGTHUNIT["metre",1]]],CS[Cartesian,2],'
    'AXIS["x",east,LENGTHUNIT["US survey foot",0.304800609601219]]]'
)
SURVEY_FOOT = 1200 / 3937
LOT = np.array([[127.0, 36, 80], [128, 37, 81], [129, 35, 82]])


def las(path, system, points=LOT, extended=False):
    """`system` is well-known text, or GeoTIFF's keys."""
    import laspy
    from laspy.vlrs.vlrlist import VLRList

    file = laspy.create(point_format=6)
    file.header.scales, file.header.offsets = (1e-7, 1e-7, 1e-3), points[0]
    file.x, file.y, file.z = points.T
    if isinstance(system, dict):
        keys = [[1, 1, 0, len(system)], *([key, 0, 1, value] for key, value in system.items())]
        record = laspy.VLR("LASF_Projection", 34735, "", np.array(keys, "<u2").tobytes())
    else:
        record = laspy.VLR("LASF_Projection", 2112, "", system.encode() + b"\0")
    file.evlrs = VLRList()
    (file.evlrs if extended else file.vlrs).append(record)
    file.write(path)
    return path


@pytest.mark.needs("laspy")
@pytest.mark.parametrize(
    ("system", "extended", "height"),
    [
        (FEET, False, SURVEY_FOOT),
        (FEET_2, True, SURVEY_FOOT),
        ({1024: 1, 3076: 9003}, False, SURVEY_FOOT),
        (f'COMPD_CS["c",{FEET},VERT_CS["v",UNIT["metre",1]]]', False, 1.0),
        ({1024: 1, 3076: 9003, 4099: 9001}, False, 1.0),
    ],
)
def test_a_declared_unit_is_named_with_its_scale(tmp_path, recwarn, system, extended, height):
    path = las(tmp_path / "lot.las", system, extended=extended)
    np.testing.assert_allclose(load_cloud(path), LOT)
    metres = LOT * (SURVEY_FOOT, SURVEY_FOOT, height)
    np.testing.assert_allclose(load_model(path, 0.3048006), metres, rtol=1e-12)
    assert not recwarn
    for scale in (1.0, 0.3048):
        with pytest.warns(FileWarning, match=r"US survey foot.*0\.3048006"):
            load_model(path, scale)


@pytest.mark.needs("laspy")
@pytest.mark.parametrize(
    ("system", "points"), [(GLOBE, LOT), ({1024: 2}, LOT), ("", LOT * (1e-4, 1e-4, 1) + 36)]
)
def test_degrees_are_no_model(tmp_path, system, points):
    with pytest.raises(FormatError, match=r"degrees.*no lengths"):
        load_model(las(tmp_path / "lot.las", system, points))


@pytest.mark.needs("laspy")
def test_a_system_that_the_points_have_outgrown_is_ignored(tmp_path):
    assert len(load_model(las(tmp_path / "lot.las", GLOBE, LOT + 5e5))) == 3


@pytest.mark.parametrize("header", ["X [mm],Y [mm],Z [mm]", "x_mm,y_mm,z_mm", "x,y,z\nmm,mm,mm"])
def test_the_header_of_a_table_declares_a_unit_too(tmp_path, header):
    load(tmp_path, "part.csv", f"{header}\n1.5,2.5,3.5\n")
    with pytest.warns(FileWarning, match="millimetre.*0.001"):
        load_model(tmp_path / "part.csv")
