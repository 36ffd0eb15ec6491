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


@pytest.mark.parametrize(
    "names",
    [("1700000000.5", "1700000000.75"), ("1700000000500000000", "1700000000750000000"), "01"],
)
def test_a_folder_takes_its_times_from_names_or_from_times_txt(tmp_path, names):
    for name in names:
        save_cloud(tmp_path / f"{name}.npy", CLOUDS[0])
    if names == "01":
        (tmp_path / "times.txt").write_text("1700000000.5\n1.70000000075e9\n")
    bag = open_bag(tmp_path)
    assert bag.stamped
    assert (bag.start, bag.end) == pytest.approx((START + 0.5, START + 0.75), abs=1e-6)
