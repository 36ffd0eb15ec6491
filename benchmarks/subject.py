"""The library under test: this one, or the one that another Python has installed.

An older release lacks the newer scenes. So the trials are made here, and only the calls run there,
with this file as a script. It imports nothing but the public interface.
"""

from __future__ import annotations

import argparse
import inspect
import pickle
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import cga_registration
from cga_registration import Model, Tracker, load_model, register
from cga_registration.cli.main import main


class Subject:
    """Each call returns the `pose`, whether it was `accepted`, its `covariance` and `seconds`."""

    def describe(self) -> str:
        """Which library this is, and which aids it takes."""
        calls = {"Model.register": Model.register, "Tracker.update": Tracker.update}
        aids = [
            f"{name} takes {', '.join(_taken(call, {'odometry': 0, 'up': 0})) or 'no aids'}"
            for name, call in calls.items()
        ]
        return f"cga_registration {cga_registration.__version__}: {'; '.join(aids)}"

    def register(self, source: Any, target: Any) -> SimpleNamespace:
        return _timed(register, source, target)

    def load(self, points: Any) -> None:
        """Prepare the map of the calls below."""
        self._model = Model(points)

    def open(self, path: str) -> float:
        """The same from a file, tiles or an index. Returns the seconds that it takes."""
        self._model, start = None, perf_counter()
        self._model = Model.load(path) if path.endswith(".cga") else Model(load_model(path))
        return perf_counter() - start

    def command(self, *arguments: str) -> float:
        """Run the command line. Returns its seconds."""
        start = perf_counter()
        if main(arguments):
            raise SystemExit(f"{' '.join(arguments)} failed")
        return perf_counter() - start

    def memory(self) -> dict[str, float]:
        """This process's figures in MB, such as VmHWM, the peak of what was resident."""
        figures = re.findall(r"(\w+):\s*(\d+) kB", Path("/proc/self/status").read_text())
        return {name: int(value) * 1024 / 1e6 for name, value in figures}

    def locate(self, scan: Any, **aids: Any) -> SimpleNamespace:
        return _timed(self._model.register, scan, **aids)

    def wake(self, hint: Any = None) -> None:
        """Start a new tracker."""
        self._tracker = Tracker(self._model)
        if hint is not None:
            self._tracker.hint(hint)

    def update(self, scan: Any, stamp: float, **aids: Any) -> SimpleNamespace:
        return _timed(self._tracker.update, scan, stamp, **aids)


class _Remote:
    """Passes the calls of a Subject to a child process."""

    def __init__(self, child: subprocess.Popen) -> None:
        self._child = child

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **aids: Any) -> Any:
            try:
                pickle.dump((name, arguments, aids), self._child.stdin)
                self._child.stdin.flush()
                return pickle.load(self._child.stdout)
            except (EOFError, BrokenPipeError):
                raise SystemExit(f"{self._child.args[0]} failed in {name}; see above.") from None

        return call


def add_python(parser: argparse.ArgumentParser) -> None:
    """Add the flag that `subject` takes."""
    parser.add_argument("--python", help="measure the library that this Python has installed")


@contextmanager
def subject(python: str | None, apart: bool = False) -> Iterator[Subject | _Remote]:
    """The library of `python`, which ignores PYTHONPATH, or else this one, if asked in a child."""
    if python is None and not apart:
        yield Subject()
        return
    pipe = subprocess.PIPE
    command = [python, "-I", __file__] if python else [sys.executable, "-m", __name__]
    try:
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe)
    except OSError as error:
        raise SystemExit(f"Cannot run {python}: {error.strerror}.") from None
    with child:
        yield _Remote(child)


def _taken(call: Callable[..., Any], aids: dict[str, Any]) -> dict[str, Any]:
    return {name: aid for name, aid in aids.items() if name in inspect.signature(call).parameters}


def _timed(call: Callable[..., Any], *arguments: Any, **aids: Any) -> SimpleNamespace:
    aids, start = _taken(call, aids), perf_counter()
    result, seconds = call(*arguments, **aids), perf_counter() - start
    return SimpleNamespace(
        pose=result.T_target_source,
        accepted=result.accepted,
        covariance=result.covariance,
        error_bound=getattr(result, "error_bound", float("nan")),
        seconds=seconds,
    )


def _serve() -> None:
    served, requests, answers = Subject(), sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    while requests.peek(1):
        name, arguments, aids = pickle.load(requests)
        pickle.dump(getattr(served, name)(*arguments, **aids), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
