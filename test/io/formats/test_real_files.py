"""Files from other programs, against what independent readers made of them."""

import json

import numpy as np
import pytest

from cga_registration.io import load_cloud
from cga_registration.io.clouds import read_geometry

LAS = (".las", ".laz")
"""These need an extra, so they come last."""


def test_every_real_file_matches_an_independent_reader(data):
    expected = json.loads((data / "formats" / "expected.json").read_text())
    assert len(expected) == len(list((data / "formats").iterdir())) - 1
    for name in sorted(expected, key=lambda name: name.endswith(LAS)):
        path, facts = data / "formats" / name, expected[name]
        if name.endswith(LAS):
            pytest.importorskip("laspy")
        points = load_cloud(path)
        assert points.dtype == np.float64
        assert len(points) == facts["finite_points"], name
        assert len(read_geometry(path).points) == facts["total_points"], name
        # pypcd4 rounds text to the declared float32, where we keep every digit.
        rtol = 2.0**-24 if facts["reader"] == "pypcd4" else 1e-12
        for key, value in (("centroid", np.mean), ("min", np.min), ("max", np.max)):
            np.testing.assert_allclose(value(points, axis=0), facts[key], rtol, 1e-12, err_msg=name)


def test_every_cloud_of_the_real_pairs_loads(data):
    paths = [path for top in ("lidar", "indoor", "stanford") for path in (data / top).rglob("*.*")]
    for path in paths:
        if path.suffix != ".tum":
            assert len(load_cloud(path)) > 1000, path
