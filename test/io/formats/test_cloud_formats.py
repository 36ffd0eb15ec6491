"""Every cloud and mesh format: sound files, files that lie, mutated files, and the writers."""

import io
import json
import os
import struct
import subprocess
import sys

import cga_registration_kernels as kernels
import numpy as np
import pytest

from cga_registration.errors import ConfigError, FormatError
from cga_registration.io import load_cloud, load_model, save_cloud
from cga_registration.io.files import replacing

# An L in the plane z = 1, as one concave face whose fan would cover the notch.
L = np.array([[2, 1, 1], [1, 1, 1], [1, 2, 1], [0, 2, 1], [0, 0, 1], [2, 0, 1]], float)
L_TRIANGLES = L[[1, 2, 3, 1, 3, 4, 1, 4, 5, 1, 5, 0]]


def text(form, points=L):
    return "".join(form.format(*point) + "\n" for point in points).encode()


def lzf(data):
    """A plain compressor: literal runs, and copies from four bytes back."""
    packed, at = b"", 0
    while at < len(data):
        run = 0
        while (
            at >= 4 and at + run < len(data) and run < 264 and data[at + run] == data[at + run - 4]
        ):
            run += 1
        if run >= 3:
            packed += bytes([(run - 2) << 5, 3] if run < 9 else [7 << 5, run - 9, 3])
        else:
            run = len(data[at : at + 5])
            packed += bytes([run - 1]) + data[at : at + run]
        at += run
    return packed


def pcd(encoding, count=6):
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS rgb z x y\nSIZE 1 8 4 2\nTYPE U F F I\nCOUNT 3 1 1 1\n"
        f"WIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {encoding}\n"
    ).encode()
    records = np.ones(6, [("rgb", "u1", 3), ("z", "<f8"), ("x", "<f4"), ("y", "<i2")])
    records["x"], records["y"], records["z"] = L.T
    if encoding == "binary_compressed":
        planes = b"".join(records[name].tobytes() for name in records.dtype.names)
        return header + struct.pack("<II", len(lzf(planes)), len(planes)) + lzf(planes)
    return header + (records.tobytes() if encoding == "binary" else text("7 8 9 {2} {0} {1}"))


def ply(encoding, count=6, faces=1):
    """The faces come first, and the vertices carry a list too."""
    header = (
        f"ply\nformat {encoding} 1.0\ncomment by hand\nelement face {faces}\nproperty uchar flag\n"
        f"property list ushort int vertex_indices\nelement vertex {count}\nproperty float y\n"
        "property list uchar short seen\nproperty double x\nproperty float z\nend_header\n"
    ).encode()
    if encoding == "ascii":
        return header + b"9 6 0 1 2 3 4 5\n" + text("{1} 2 7 7 {0} {2}")
    order = "<" if "little" in encoding else ">"
    vertices = [
        struct.pack(f"{order}fB{n}hdf", y, n, *[7] * n, x, z) for n, (x, y, z) in enumerate(L)
    ]
    return header + struct.pack(f"{order}BH6i", 9, 6, *range(6)) + b"".join(vertices)


def stl(count=4):
    facets = [struct.pack("<12fH", 0, 0, 1, *t.ravel(), 0) for t in L_TRIANGLES.reshape(4, 3, 3)]
    return b"solid, yet binary".ljust(80) + struct.pack("<I", count) + b"".join(facets)


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


FACET = "facet normal 0 0 1\n outer loop\n" + "  VERTEX {} {} {}\n" * 3 + " endloop\nendfacet"
FILES = {
    "ascii.pcd": pcd("ascii"),
    "utf16.PCD": pcd("ascii").decode().replace("\n", "\r\n").encode("utf-16"),
    "binary.pcd": pcd("binary"),
    "padded.pcd": pcd("binary") + bytes(3000),
    "compressed.pcd": pcd("binary_compressed"),
    "pcd_by_another_name.dat": pcd("binary"),
    "ascii.ply": ply("ascii"),
    "little.ply": ply("binary_little_endian"),
    "big.PLY": ply("binary_big_endian"),
    "mesh.obj": text("v {} {} {} 1 0 0\nvn 0 0 1") + b"g l\nf 1/1/1 2//1 3 \\\n -3 -2/4 -1\n",
    "ascii.stl": b"solid l\n" + text(FACET, L_TRIANGLES.reshape(4, 9)) + b"endsolid l\n",
    "binary.stl": stl(),
    "plain.npy": npy(L),
    "organised.npy": npy(np.asfortranarray(np.c_[L, L[:, :1]].reshape(2, 3, 4).astype(">i4"))),
    "records.npy": npy(np.rec.fromarrays(L.T[::-1], names="z,y,x")),
    "kitti.bin": np.c_[L, np.full(6, 0.3)].astype("<f4").tobytes(),
    "nuscenes.bin": np.c_[L, L[:, :2]].astype("<f4").tobytes(),
    "table.csv": b"Scan\nX;Y;Z\n" + text("{};{};{}"),
}
MESHES = [name for name in FILES if name.lower().endswith(("ply", "obj", "stl"))]


def saved(folder, name, data=None):
    (folder / name).write_bytes(FILES[name] if data is None else data)
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_its_points(tmp_path, name):
    points = load_cloud(saved(tmp_path, name))
    np.testing.assert_array_equal(points, L_TRIANGLES if name.endswith("stl") else L)
    assert points.dtype == np.float64 and points.flags.writeable
    with pytest.raises(FormatError, match="max_cloud_points allows 5"):
        load_cloud(tmp_path / name, max_points=5)


@pytest.mark.parametrize("name", MESHES)
def test_a_mesh_as_a_model_is_sampled_evenly_over_its_faces(tmp_path, name):
    points = load_model(saved(tmp_path, name), scale=0.001) * 1000
    np.testing.assert_allclose(points[:, 2], 1)
    cells = np.histogram2d(*points.T[:2], bins=8, range=[[0, 2], [0, 2]])[0] / (len(points) / 48)
    expected = np.ones((8, 8))
    expected[4:, 4:] = 0
    np.testing.assert_allclose(cells, expected, atol=0.01)


def test_a_cloud_as_a_model_is_only_scaled(tmp_path):
    np.testing.assert_array_equal(load_model(saved(tmp_path, "plain.npy"), 2.0), 2 * L)
    with pytest.raises(ConfigError, match="positive"):
        load_model(tmp_path / "plain.npy", 0.0)


def test_a_transposed_array_and_a_nuscenes_scan_of_kitti_size(tmp_path):
    many = np.tile(L, (20, 1))
    np.testing.assert_array_equal(load_cloud(saved(tmp_path, "a.npy", npy(many.T))), many)
    np.testing.assert_array_equal(
        load_cloud(saved(tmp_path, "a.bin", FILES["nuscenes.bin"] * 20)), many
    )


def test_digits_beyond_the_declared_float32_are_kept(tmp_path):
    data = b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 1\nDATA ascii\n289814.15 4320978.61 1\n"
    assert load_cloud(saved(tmp_path, "a.pcd", data)).tolist() == [[289814.15, 4320978.61, 1]]


MANY = 190_000_000
LIES = {
    **{f"empty{suffix}": (b"", "empty") for suffix in (".pcd", ".ply", ".las", ".bin", ".csv")},
    **{f"many_{e}.pcd": (pcd(e, MANY), "need") for e in ("ascii", "binary", "binary_compressed")},
    **{f"few_{e}.pcd": (pcd(e, 5), "more") for e in ("ascii", "binary")},
    **{f"many_{e}.ply": (ply(e, MANY), "truncated") for e in ("ascii", "binary_big_endian")},
    **{f"few_{e}.ply": (ply(e, 5), "more") for e in ("ascii", "binary_big_endian")},
    **{
        f"cut_{n}": (FILES[n][:-11], "truncated|line")
        for n in FILES
        if n[-3:] in "pcd ply stl npy" and n != "padded.pcd"
    },
    "cut.bin": (FILES["kitti.bin"][:-3], "truncated"),
    "three_floats.bin": ((-np.tile(L, (4, 1))).astype("<f4").tobytes(), "not the float32"),
    "too_many.pcd": (pcd("binary", 10**12), "max_cloud_points"),
    "grid.pcd": (pcd("binary").replace(b"HEIGHT 1", b"HEIGHT 2"), "WIDTH x HEIGHT is 12"),
    "negative.pcd": (pcd("binary", -6), "no count"),
    "no_z.pcd": (pcd("binary").replace(b"rgb z", b"rgb w"), "one field named z"),
    "bomb.pcd": (
        pcd("binary_compressed", MANY).replace(
            struct.pack("<I", 102), struct.pack("<I", 17 * MANY)
        ),
        "damaged",
    ),
    "faces.ply": (ply("binary_little_endian", faces=4 * 10**9), "truncated"),
    "endless_header.ply": (b"ply\n" + b"comment " * 140_000 + FILES["ascii.ply"][3:], "1 MB"),
    "corner.ply": (ply("ascii").replace(b"4 5\n", b"4 6\n"), "not among its 6"),
    "flat.obj": (b"v 0 0 0\nv 1 1 1\nv 2 2 2\nf 1 2 3\n", "no area"),
    "many.stl": (stl(60_000_000), "truncated"),
    "many.npy": (npy(L).replace(b"(6, 3), }        ", b"(190000000, 3), }"), "truncated"),
    "pickle.npy": (npy(np.array([print], object)), "pickled"),
    "flat.npy": (npy(L[:, :2]), "shape"),
    "nan.npy": (npy(L * np.nan), "none of its 6 points is finite"),
    "one_line.xyz": (b"1 " * 600_000, "no rows"),
    "pointer.ply": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "page.ply": (b"<!DOCTYPE html><html>", "web page"),
    "cloud.e57": (b"ASTM-E57", "truncated"),
    "cloud.abc": (b"ReCap", "extension"),
}
CAPPED = """
import json, resource, sys
from cga_registration import RegistrationError, load_model
for extra in ("laspy", "lazrs"):
    try: __import__(extra)
    except ImportError: pass
room = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (200 << 20)
resource.setrlimit(resource.RLIMIT_AS, (room, room))
for path in sys.argv[1:]:
    try: print(json.dumps(len(load_model(path))))
    except RegistrationError as error: print(json.dumps(str(error).replace(path, "")))
"""


def load_under_a_memory_cap(paths):
    if "asan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("AddressSanitizer cannot run under a memory cap")
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", CAPPED, *map(str, paths)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    return [json.loads(line) for line in run.stdout.splitlines()]


def test_files_that_lie_get_one_line_under_a_memory_cap(tmp_path):
    outcomes = load_under_a_memory_cap(saved(tmp_path, n, data) for n, (data, _) in LIES.items())
    for (name, (_, causes)), outcome in zip(LIES.items(), outcomes, strict=True):
        assert any(cause in str(outcome) for cause in causes.split("|")), (name, outcome)
        assert "\n" not in outcome and len(outcome) < 250


def test_damaged_las_and_laz_files_under_a_memory_cap(tmp_path, mutations):
    pytest.importorskip("lazrs")
    paths = []
    for suffix in ("las", "laz"):
        save_cloud(tmp_path / f"sound.{suffix}", L)
        sound = (tmp_path / f"sound.{suffix}").read_bytes()
        lies = [sound[:-9], sound[:107] + struct.pack("<I", MANY) + sound[111:]]
        for n, data in enumerate([*lies, *mutations(sound, 100)]):
            paths.append(saved(tmp_path, f"{'lie' if n < 2 else 'mutant'}{n}.{suffix}", data))
    for path, outcome in zip(paths, load_under_a_memory_cap(paths), strict=True):
        assert "memory" not in str(outcome), path
        assert "truncated" in str(outcome) or not path.name.startswith("lie"), path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_mutated_files_give_points_or_one_line(tmp_path, name, mutations, monkeypatch):
    monkeypatch.setattr("cga_registration.io.mesh.SURFACE_SAMPLES", 20)
    for mutant in mutations(FILES[name], 150):
        try:
            points = load_model(saved(tmp_path, name, mutant))
        except FormatError as error:
            assert "\n" not in str(error) and "memory" not in str(error), mutant
        else:
            assert len(points) and points.shape[1] == 3 and np.isfinite(points).all(), mutant


def test_the_lzf_kernel_undoes_a_plain_compressor():
    rng = np.random.default_rng(0)
    data = np.repeat(rng.normal(size=60).astype("f4"), rng.integers(1, 90, 60)).tobytes()
    assert len(lzf(data)) < len(data) / 5
    assert kernels.unpack_lzf(lzf(data), len(data)).tobytes() == data
    assert kernels.unpack_lzf(lzf(data), len(data) - 1) is None
    assert kernels.unpack_lzf(b"\x20\x00", 3) is None  # a copy from before the start


@pytest.mark.parametrize("suffix", ["ply", "PCD", "npy", "xyz", "txt", "csv", "las", "laz"])
@pytest.mark.parametrize("offset", [0.0, 5e6])
def test_what_is_written_reads_back_near_the_origin_and_at_utm_offsets(tmp_path, suffix, offset):
    if suffix.startswith("la"):
        pytest.importorskip("lazrs")
    points = np.random.default_rng(0).normal(size=(70_000 if suffix == "ply" else 50, 3)) + offset
    save_cloud(tmp_path / f"out.{suffix}", points)
    np.testing.assert_allclose(load_cloud(tmp_path / f"out.{suffix}"), points, rtol=0, atol=3e-7)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = saved(tmp_path, "plain.npy")
    with pytest.raises(FormatError, match=r"cannot write .*No space"), replacing(path) as stream:
        stream.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [
        (path, FILES["plain.npy"])
    ]


def test_writing_keeps_links_and_permissions(tmp_path):
    path = saved(tmp_path, "plain.npy")
    path.chmod(0o640)
    (tmp_path / "link.npy").symlink_to(path)
    save_cloud(tmp_path / "link.npy", 2 * L)
    np.testing.assert_array_equal(load_cloud(path), 2 * L)
    assert path.stat().st_mode & 0o777 == 0o640
