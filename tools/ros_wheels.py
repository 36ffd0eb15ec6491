"""Puts ROS 2 into the running virtual environment: wheels from PyPI, and a generated tf2_msgs.

Run it with that environment's Python: .venv/bin/python tools/ros_wheels.py [jazzy|kilted]
"""

import argparse
import importlib.util
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

PREFIX = Path(sys.prefix)
RUNTIME = [
    "rclpy[fastrtps]",
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "rosgraph-msgs",
    "sensor-msgs",
    "std-srvs",
    "visualization-msgs",
]
GENERATORS = [
    "ament-cmake",
    "ament-cmake-include-directories",
    "ament-cmake-ros",
    "ament-package",
    "rosidl-core-generators",
    "rosidl-default-generators",
]
# What each distribution's generators use without declaring it.
UNDECLARED = {
    "jazzy": [
        "ament-cmake-gmock",
        "ament-cmake-gtest",
        "ament-cmake-pytest",
        "python-cmake-module",
    ],
    "kilted": ["ament-cmake-ros-core"],
}


def obstacle() -> str | None:
    """Why the wheels cannot go into this environment, if they cannot."""
    if sys.prefix == sys.base_prefix:
        return "run this with the Python of a virtual environment"
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "ROS 2 wheels exist only for Linux on x86_64; install ROS 2 and source it instead"
    rclpy = importlib.util.find_spec("rclpy")
    if rclpy and rclpy.origin and not Path(rclpy.origin).is_relative_to(PREFIX):
        return f"the wheels would clash with the ROS 2 at {rclpy.origin}; use a fresh shell"
    if missing := [tool for tool in ("cmake", "make", "g++") if not shutil.which(tool)]:
        return f"missing system tools: sudo apt install {' '.join(missing)}"
    return None


def install_wheels(distro: str) -> None:
    names = [f"ros-{distro}-{name}" for name in RUNTIME + GENERATORS + UNDECLARED[distro]]
    installer = Path(__file__).with_name("install")
    subprocess.run([installer, sys.executable, "catkin-pkg", *names], check=True)


def repair_include_paths() -> None:
    """The wheels' CMake files name the header folders of the machine that built them."""
    numpy_headers = subprocess.check_output(
        [sys.executable, "-c", "import numpy; print(numpy.get_include(), end='')"], text=True
    )

    def ours(theirs: re.Match[str]) -> str:
        return numpy_headers if "numpy" in theirs[0] else sysconfig.get_path("include")

    for path in PREFIX.glob("share/*/cmake/*Export.cmake"):
        text = path.read_text()
        repaired = re.sub(
            r'(?<=[";])/[^";]*/(include/python3[^";]*|numpy/_?core/include)', ours, text
        )
        if repaired != text:
            path.unlink()  # An installer may have linked the file to its cache.
            path.write_text(repaired)


def generate_tf2_msgs() -> None:
    """tf2_msgs has no wheel. A TFMessage of the same definition is the same type on the wire."""
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": str(PREFIX),
        "CMAKE_PREFIX_PATH": str(PREFIX),
        "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    with tempfile.TemporaryDirectory() as scratch:
        source = shutil.copytree(Path(__file__).with_name("tf_message"), Path(scratch, "source"))
        (source / "package.xml.in").rename(source / "package.xml")
        options = [
            f"-DCMAKE_INSTALL_PREFIX={PREFIX}",
            f"-DCMAKE_INSTALL_RPATH={PREFIX / 'lib'}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
        ]
        for command in (
            ["cmake", "-S", str(source), "-B", "build", *options],
            ["cmake", "--build", "build", "--parallel", str(os.cpu_count() or 1)],
            ["cmake", "--install", "build"],
        ):
            subprocess.run(
                command,
                cwd=scratch,
                env=environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                check=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("distro", nargs="?", default="jazzy", choices=sorted(UNDECLARED))
    distro = parser.parse_args().distro
    if reason := obstacle():
        sys.exit(f"error: {reason}")
    try:
        print(f"Installing the ROS 2 {distro} wheels", flush=True)
        install_wheels(distro)
        print("Generating tf2_msgs", flush=True)
        repair_include_paths()
        generate_tf2_msgs()
    except subprocess.CalledProcessError as error:
        sys.exit(f"{error.output or ''}error: {error}")


if __name__ == "__main__":
    main()
