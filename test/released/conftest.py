"""Each release has a folder here, which `record_release.py` wrote with that release installed."""

import json
import shutil
from pathlib import Path

import pytest

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
assert FOLDERS, "the records of the releases are missing"


@pytest.fixture(scope="session", params=FOLDERS, ids=lambda folder: folder.name)
def kept(request):
    return request.param


@pytest.fixture(scope="session")
def released(kept):
    return json.loads((kept / "interface.json").read_text())


@pytest.fixture
def in_copy(kept, tmp_path, monkeypatch):
    """Work among copies of the files that the release read and wrote."""
    monkeypatch.chdir(shutil.copytree(kept, tmp_path / "release"))
