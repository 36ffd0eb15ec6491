"""What the commands share."""

import subprocess
import sys

from cga_registration import __version__
from cga_registration.cli.main import COMMANDS


def test_start_up_loads_no_plotting_bag_or_ros_library():
    script = f"""
import contextlib, runpy, sys
for sys.argv[1:] in (["--help"], ["--version"], *([name, "--help"] for name in {list(COMMANDS)})):
    with contextlib.suppress(SystemExit):
        runpy.run_module("cga_registration", run_name="__main__")
heavy = "matplotlib rosbags mcap laspy tqdm distributed zstandard rclpy".split()
print("loaded:", [name for name in heavy if name in sys.modules])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert f"cga-registration {__version__}" in run.stdout
    assert run.stdout.count("usage:") == 1 + len(COMMANDS)
    assert run.stdout.endswith("loaded: []\n")
