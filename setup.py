"""Builds the kernels and lays out the ROS files, for pip and for colcon. setup.cfg has the rest."""

import os
import shlex
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from itertools import groupby

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

NAME = "cga_registration"
ROOT = os.path.dirname(os.path.realpath(__file__))
# Each compiler takes some hundred megabytes, and a robot's computer may have many cores and little
# memory. CGA_BUILD_JOBS overrides this.
MOST_JOBS = 4


def files(pattern: str) -> list[str]:
    """The matching files, relative to the project's root."""
    paths = glob(pattern, root_dir=ROOT, recursive=True)
    return sorted(path for path in paths if os.path.isfile(os.path.join(ROOT, path)))


def kernel_files(pattern: str) -> list[str]:
    """An sdist needs relative paths; colcon's --symlink-install builds from another folder."""
    base = "" if os.path.samefile(os.curdir, ROOT) else ROOT
    return [os.path.join(base, path) for path in files(f"kernels/**/{pattern}")]


def pybind11_flags() -> list[str]:
    """The Python module's headers. Without it, those of pybind11-dev are on the default path."""
    try:
        import pybind11
    except ImportError:
        return []
    return ["-isystem", pybind11.get_include()]


def kernels() -> Extension:
    """A top-level module, so that `colcon test` finds it while importing the source tree."""
    code = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-fno-math-errno", "-fno-wrapv"]
    warnings = ["-Wall", "-Wextra", "-Wno-psabi"]
    # Unlike CXXFLAGS, these come last and so can override the others.
    last = ["-pthread", *shlex.split(os.environ.get("CGA_KERNEL_FLAGS", ""))]
    return Extension(
        f"{NAME}_kernels",
        sources=kernel_files("*.cpp"),
        include_dirs=[os.path.join(ROOT, "kernels")],
        depends=kernel_files("*.hpp"),
        extra_compile_args=[*pybind11_flags(), *code, *warnings, *last],
        extra_link_args=last,
        language="c++",
    )


class ParallelBuild(build_ext):
    """Compiles the folders side by side, and each as one unit: pybind11 takes longer to compile
    than most files' own code."""

    def build_extensions(self) -> None:
        jobs = int(os.environ.get("CGA_BUILD_JOBS") or min(os.cpu_count() or 1, MOST_JOBS))
        compile_serially = self.compiler.compile

        def compile_in_parallel(
            sources: list[str], extra_postargs: list[str], **options: object
        ) -> list[str]:
            def compile_as_one(paths: list[str]) -> str:
                *others, last = paths
                flags = [flag for path in others for flag in ("-include", path)] + extra_postargs
                return compile_serially([last], extra_postargs=flags, **options)[0]

            folders = [list(paths) for _, paths in groupby(sorted(sources), os.path.dirname)]
            with ThreadPoolExecutor(jobs) as pool:
                return list(pool.map(compile_as_one, sorted(folders, key=len, reverse=True)))

        self.compiler.compile = compile_in_parallel
        super().build_extensions()


setup(
    # colcon cannot read this one from setup.cfg.
    python_requires=">=3.10",
    ext_modules=[kernels()],
    cmdclass={"build_ext": ParallelBuild},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", files("launch/*")),
        (f"share/{NAME}/config", files("config/*")),
        (f"share/{NAME}/examples", files("examples/*")),
        (f"lib/{NAME}", files("resource/libexec/*")),
    ],
)
