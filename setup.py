"""Builds the package for pip and for colcon."""

import os
from glob import glob

from setuptools import Extension, find_packages, setup

NAME = "cga_registration"
# colcon's --symlink-install runs a link to this file from another folder.
KERNELS = os.path.join(os.path.dirname(os.path.realpath(__file__)), "kernels")


def pybind11_headers() -> list[str]:
    """The Python module's headers. Without it, those of pybind11-dev are on the default path."""
    try:
        import pybind11
    except ImportError:
        return []
    return [pybind11.get_include()]


def kernels() -> Extension:
    """A top-level module, so that `colcon test` finds it while importing the source tree."""
    flags = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-fno-math-errno", "-pthread"]
    return Extension(
        f"{NAME}_kernels",
        sources=sorted(glob(os.path.join(KERNELS, "*.cpp"))),
        depends=sorted(glob(os.path.join(KERNELS, "*.hpp"))),
        include_dirs=pybind11_headers(),
        extra_compile_args=[*flags, "-Wall", "-Wextra", "-Wno-psabi"],
        extra_link_args=["-pthread"],
        language="c++",
    )


setup(
    name=NAME,
    version="0.1.0",
    description="Point cloud registration with no initial guess, in conformal geometric algebra",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[f"{NAME}*"]),
    package_data={NAME: ["py.typed"]},
    ext_modules=[kernels()],
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML"],
    data_files=[("share/ament_index/resource_index/packages", [f"resource/{NAME}"])],
    zip_safe=False,
)
