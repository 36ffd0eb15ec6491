"""Fails unless a JUnit report shows that the suite ran. colcon passes a run of no tests."""

import argparse
import sys
from pathlib import Path
from xml.etree import ElementTree

LEAST = 600
"""Somewhat fewer than pass with only what rosdep installs."""


def passed(report: Path) -> int:
    cases = ElementTree.parse(report).iter("testcase")
    return sum(all(note.tag not in ("skipped", "failure", "error") for note in c) for c in cases)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path, help="such as build/cga_registration/pytest.xml")
    report = parser.parse_args().report
    try:
        count = passed(report)
    except (OSError, ElementTree.ParseError) as error:
        sys.exit(f"error: the tests left no sound report in {report}: {error}")
    if count < LEAST:
        sys.exit(f"error: only {count} tests passed, and the suite has over {LEAST}")
    print(f"{count} tests passed")


if __name__ == "__main__":
    main()
