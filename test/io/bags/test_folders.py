"""A folder of cloud files as a recording."""

import numpy as np
import pytest
from bag_writers import (
    CLOUDS,
    START,
)

from cga_registration.io import save_cloud
from cga_registration.io.bags import open_bag


def test_a_folder_holds_its_numbered_clouds_in_natural_order(tmp_path):
    for name in ("scan_10.PCD", "scan_2.pcd", "map.pcd", "map_5cm.pcd", "poses_00.txt"):
        save_cloud(tmp_path / name, CLOUDS[0])
    bag = open_bag(tmp_path, exclude=[tmp_path / "map_5cm.pcd"])
    records = list(bag.records([bag.choose_topic(None)]))
    assert [(r.name, r.time) for r in records] == [("scan_2.pcd", 0.0), ("scan_10.PCD", 0.1)]
    assert not bag.stamped
    np.testing.assert_array_equal(records[0].scan().points, CLOUDS[0])


def folder_of(path, *names):
    path.mkdir(parents=True, exist_ok=True)
    for name in names:
        save_cloud(path / f"{name}.npy", CLOUDS[0])
    return path


def times(bag):
    return [record.time for record in bag.records(["files"])]


@pytest.mark.parametrize(
    "names",
    [
        ("1700000000.5", "1700000001.05"),
        ("1700000000,5", "1700000001,05"),
        ("1700000000500000000", "1700000001050000000"),
        ("cloud_1700000000_500000000", "cloud_1700000001_050000000"),
        ("cloud_1700000000_500000000", "cloud_1700000001_50000000"),
        ("7-1700000000-500000000-lidar2", "8-1700000001-050000000-lidar2"),
        ("1700000000sec500000000nsec", "1700000001sec50000000nsec"),
        ("1700000000.500000000", "1700000001.50000000"),
        ("1700000000_500000", "1700000001_050000"),
        ("scan.1700000000_500", "scan.1700000001_050"),
    ],
)
def test_the_fraction_of_a_second_in_a_name_is_kept(tmp_path, names):
    bag = open_bag(folder_of(tmp_path, *names))
    assert bag.stamped and not bag.notes
    assert times(bag) == pytest.approx([START + 0.5, START + 1.05], abs=1e-6, rel=0)


@pytest.mark.parametrize("names", [("9.500", "10.250"), ("9_500000000", "10_250000000")])
def test_a_simulated_clock_in_names_is_read(tmp_path, names):
    assert times(open_bag(folder_of(tmp_path, *names))) == [9.5, 10.25]


@pytest.mark.parametrize(
    ("names", "doubt", "stamped"),
    [
        (("1700000000_000001", "1700000001_000002"), "Only the whole seconds", True),
        (("1700000000_100", "1700000001_300"), "taken for milliseconds", True),
        (("1700000000.123456789", "1700000001.12345678"), "as a decimal", True),
        (("1700000000_1", "1700000000_2"), "some are the same", False),
        (("1700000000.5", "scan_2"), "scan_2.npy has none", False),
    ],
)
def test_a_doubtful_time_in_a_name_is_pointed_out(tmp_path, names, doubt, stamped):
    bag = open_bag(folder_of(tmp_path, *names))
    assert doubt in bag.notes[0] and bag.stamped == stamped


@pytest.mark.parametrize(
    ("scans", "listed", "text"),
    [
        (".", "times.txt", "1700000000.5\n1.70000000075e9\n"),
        ("velodyne", "times.txt", "# seconds\r\n1700000000,5\r\n1700000000,75"),
        (
            "velodyne_points/data",
            "velodyne_points/timestamps.txt",
            "2023-11-14 22:13:20.500000000\n2023-11-14 22:13:20.750000000\n",
        ),
    ],
)
def test_a_sequence_leads_to_its_scans_and_their_times(tmp_path, scans, listed, text):
    folder_of(tmp_path / scans, "0", "1")
    (tmp_path / listed).write_text(text)
    for name in ("calib.txt", "poses.txt", "00.txt"):
        (tmp_path / name).write_text("1 2 3\n")
    for given in (tmp_path, tmp_path / scans):
        assert times(open_bag(given)) == pytest.approx([START + 0.5, START + 0.75], abs=1e-6, rel=0)
