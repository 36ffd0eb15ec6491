"""The descriptions of the package for ROS and for pip must agree."""

import configparser
import os
from pathlib import Path
from xml.etree import ElementTree

import cga_registration

ROOT = Path(__file__).resolve().parents[1]


def test_package_xml_has_the_version_of_the_library():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert manifest.findtext("version") == cga_registration.__version__


def test_ros2_run_reaches_every_console_script():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    entries = setup["options.entry_points"]["console_scripts"].strip().splitlines()
    launchers = list((ROOT / "resource" / "libexec").iterdir())
    assert {path.name for path in launchers} == {entry.split()[0] for entry in entries}
    for path in launchers:
        assert os.access(path, os.X_OK)
        assert f"/bin/{path.name}" in path.read_text()
