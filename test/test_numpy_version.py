"""Kernels must give sound arrays under the NumPy that they meet, or refuse to load."""

import os
import subprocess
import sys

import cga_registration_kernels as kernels
import numpy as np
import pytest

LOAD = """
import numpy
print(numpy.__version__)
from cga_registration import load_cloud
print(load_cloud("a.pcd").tolist())
"""
PCD = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 2\nDATA ascii\n1 2 3\n4 5 6\n"


def test_a_flat_array_from_a_kernel_has_all_its_elements():
    unpacked = kernels.unpack_lzf(b"\x02abc", 3)
    assert (unpacked.strides, unpacked.tobytes()) == ((1,), b"abc")


def test_under_numpy_2_a_cloud_loads_right_or_the_import_gives_the_remedy(tmp_path):
    """CGA_NUMPY_2 names a folder with NumPy 2 and SciPy, as if pip had put them over NumPy 1."""
    other = os.environ.get("CGA_NUMPY_2")
    if not other and np.__version__.startswith("1."):
        pytest.skip("no NumPy 2; set CGA_NUMPY_2 to a folder that holds it")
    (tmp_path / "a.pcd").write_text(PCD)
    paths = os.pathsep.join(filter(None, [other, *sys.path]))
    run = subprocess.run(
        [sys.executable, "-c", LOAD],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert run.stdout and not run.stdout.startswith("1."), run.stderr
    if kernels.pybind11_version >= (2, 12):
        assert run.stdout.endswith("[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]\n"), run.stderr
    else:
        error = run.stderr.splitlines()[-1]
        assert error.startswith("ImportError") and "numpy<2" in error and "pybind11>=2.12" in error
