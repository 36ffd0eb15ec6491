"""The suite must run where the extras are missing, as they are after `rosdep install`."""

import ast
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
EXTRAS = (
    "distributed evo gtsam kingdon laspy lazrs lz4 matplotlib mcap playwright rosbags tqdm "
    "zstandard"
)


def python(*arguments, cwd=TESTS.parent):
    environment = {**os.environ, "PYTEST_ADDOPTS": "-p no:cacheprovider"}  # colcon names a report
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def skips_on_import(node):
    if isinstance(node, ast.FunctionDef | ast.Lambda):
        return False
    called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    skips = called in ("skip", "pytest.skip") or called.endswith(("importorskip", "SkipTest"))
    return skips or any(map(skips_on_import, ast.iter_child_nodes(node)))


def outside_launch(pattern):
    """launch_testing runs a launch description before any mark of pytest could skip it."""
    return [path for path in TESTS.rglob(pattern) if TESTS / "launch" not in path.parents]


def test_no_file_skips_while_it_is_imported():
    skipping = [p.name for p in outside_launch("*.py") if skips_on_import(ast.parse(p.read_text()))]
    assert not skipping, "use `pytestmark = pytest.mark.needs(...)`, and import inside the tests"


def test_every_file_is_collected_without_the_extras():
    hide = f"import sys; sys.modules.update(dict.fromkeys({EXTRAS.split()}))"
    run = python("-c", f"{hide}; import pytest; sys.exit(pytest.main(['--collect-only', '-q']))")
    assert run.returncode == 0, run.stdout + run.stderr
    files = outside_launch("test_*.py")
    if importlib.util.find_spec("rclpy") is None:
        files = [path for path in files if TESTS / "node" not in path.parents]
    assert [path.name for path in files if f"/{path.name}::" not in run.stdout] == []


@pytest.mark.needs("launch_testing")
def test_a_file_that_does_skip_on_import_takes_no_other_with_it(tmp_path):
    shutil.copy(TESTS / "conftest.py", tmp_path)
    (tmp_path / "test_a.py").write_text("import pytest\npytest.importorskip('absent_extra')\n")
    (tmp_path / "test_b.py").write_text("def test_b():\n    pass\n")
    assert "1 passed, 1 skipped" in python("-m", "pytest", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("passed", "skipped", "status"), [(2000, 50, 0), (0, 1, 1), (20, 2000, 1), (None, 0, 1)]
)
def test_the_workflow_fails_if_few_tests_ran(tmp_path, passed, skipped, status):
    report = tmp_path / "pytest.xml"
    if passed is not None:
        cases = "<testcase/>" * passed + "<testcase><skipped/></testcase>" * skipped
        report.write_text(f"<testsuites><testsuite>{cases}</testsuite></testsuites>")
    run = python("tools/count_tests.py", report)
    assert (run.returncode, run.stderr.count("\n")) == (status, status)
