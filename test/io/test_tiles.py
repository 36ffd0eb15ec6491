"""A folder of tiles as one map."""

import numpy as np
import pytest

from cga_registration.errors import FormatError
from cga_registration.io import load_cloud, load_model, save_cloud

TILES = {f"{n}_0.pcd": np.float32([[10 * n + 1, 2, 3], [10 * n + 4, 5, 6]]) for n in (-1, 2, 10)}
POINTS = np.vstack(list(TILES.values()))


@pytest.fixture
def site(tmp_path):
    """As Autoware lays it out."""
    (tmp_path / "pointcloud_map.pcd").mkdir()
    lines = ["x_resolution: 10", "y_resolution: 10.0"]
    for name, points in TILES.items():
        save_cloud(tmp_path / "pointcloud_map.pcd" / name, points)
        lines.append(f"{name}: [{points[0, 0] - 1}, 0]")
    (tmp_path / "pointcloud_map_metadata.yaml").write_text("\n".join(lines))
    return tmp_path


def by_x(points):
    return points[np.argsort(points[:, 0])]


@pytest.mark.parametrize("given", [".", "pointcloud_map.pcd", "pointcloud_map_metadata.yaml"])
def test_an_autoware_map_is_found_from_any_of_its_parts(site, given):
    np.testing.assert_array_equal(by_x(load_model(site / given, 2.0)), 2 * POINTS)


def test_without_metadata_every_cloud_is_a_tile_and_notes_are_not(tmp_path):
    for suffix, points in zip((".pcd", ".PLY", ".xyz"), TILES.values(), strict=True):
        save_cloud(tmp_path / f"tile{suffix}", points)
    (tmp_path / "empty.pcd").write_text("FIELDS x y z\nPOINTS 0\nDATA ascii\n")
    for name in ("origin.txt", ".hidden.pcd", "preview.png"):
        (tmp_path / name).write_text("7 8 9\n")
    np.testing.assert_array_equal(by_x(load_cloud(tmp_path)), POINTS)
    with pytest.raises(FormatError, match="max_cloud_points allows 5"):
        load_cloud(tmp_path, max_points=5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda tile: tile.unlink(), "lacks 2_0.pcd"),
        (lambda tile: save_cloud(tile.with_name("new.pcd"), POINTS), "new.pcd, which .* not list"),
        (lambda tile: tile.write_bytes(tile.read_bytes()[:-5]), "2_0.pcd: it is truncated"),
        (lambda tile: save_cloud(tile, POINTS[:2]), "must be in the map's frame"),
        (lambda tile: next(tile.parents[1].glob("*.yaml")).write_text("[a"), "x_resolution"),
    ],
)
def test_a_map_with_a_hole_or_a_stray_tile_is_refused(site, change, cause):
    change(site / "pointcloud_map.pcd" / "2_0.pcd")
    with pytest.raises(FormatError, match=cause):
        load_model(site)


def test_an_empty_folder_and_a_folder_of_raw_scans_are_no_map(tmp_path):
    with pytest.raises(FormatError, match="folder with no cloud files"):
        load_model(tmp_path)
    for name in ("0.bin", "1.bin"):
        np.ones((3, 4), "<f4").tofile(tmp_path / name)
    with pytest.raises(FormatError, match="its sensor's frame"):
        load_model(tmp_path)
