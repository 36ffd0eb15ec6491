import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data():
    """The folder of real clouds and bags, which the project may not redistribute."""
    folder = Path(os.environ.get("CGA_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "pairs.json").is_file():
        pytest.skip(f"no real data in {folder}; set CGA_DATA to its folder")
    return folder
