"""The commands whose results are kept for each release. They run in a copy of its folder."""

import contextlib
import io
import shutil
from pathlib import Path

from cga_registration.cli.main import main

SETTINGS = ("--config", "settings.yaml")
RESULTS = ("poses.tum", "frames.csv", "summary.json")


def printed(*words, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(list(words)) == status, words
    return text.getvalue()


def align(*flags):
    return printed("align", "scan.pcd", "drive/map.pcd", "--json", *SETTINGS, *flags)


def evaluate(out, *flags, reference="/ground_truth"):
    printed("evaluate", "drive/bag", *flags, "--reference", reference, *SETTINGS, "--out", out)
    assert Path(out, "report.html").is_file()
    return {name: Path(out, name).read_text() for name in RESULTS}


def results():
    """The text of each result, by the name that it is kept under."""
    shutil.copytree("drive/bag", "again")
    printed("evaluate", "drive/bag", "again", *SETTINGS, "--out", "both")
    return {
        "align.json": align(),
        "info_file.json": printed("info", "scan.pcd", "--json"),
        "info_bag.json": printed("info", "drive/bag", "--json"),
        "overview.json": Path("both/summary.json").read_text(),
        **evaluate("one"),
    }
