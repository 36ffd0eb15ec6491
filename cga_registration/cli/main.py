"""Choose a subcommand, and turn its errors into one line and an exit status."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import current_thread, main_thread
from typing import Any, NoReturn

from cga_registration import __version__
from cga_registration.errors import ConfigError, RegistrationError
from cga_registration.io.files import printable

PROGRAM = "cga-registration"
BAD_INPUT = 2
INTERRUPTED, BROKEN_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE

COMMANDS = {
    "align": "Register one cloud file to another.",
    "info": "Describe a cloud file, a mesh, a bag or a folder of clouds.",
    "map": "Build a map from recordings, and check it.",
    "index": "Save a map as an index, which loads fast.",
    "compare": "Find how a survey's scans differ from a building's model, or from a map.",
    "evaluate": "Register every scan of a bag, and report how well that went.",
    "extract": "Take one scan out of a bag, by its time.",
    "simulate": "Write a simulated bag, its map and the true poses.",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Before Python 3.14, argparse takes -1.0e+00 and -1,2,3 for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$|nan$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise ConfigError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may not suit the terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = list(sys.argv[1:] if argv is None else argv)
        args = _parser(arguments[0] if arguments else "").parse_args(arguments)
        with _ending_cleanly():
            status = args.run(args)
        sys.stdout.flush()
        return int(status)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (RegistrationError, OSError) as error:
        return _fail(str(error), BAD_INPUT)
    except MemoryError:
        return _fail("not enough memory; thin or crop the clouds", BAD_INPUT)
    except _Terminated as stop:
        return _fail("terminated", 128 + stop.args[0])
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)


class _Terminated(KeyboardInterrupt):
    """Carries the number of a signal."""


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind as Ctrl-C does, so that no draft is left behind."""

    def stop(number: int, _: object) -> None:
        raise _Terminated(number)

    numbers = (signal.SIGTERM, signal.SIGHUP) if current_thread() is main_thread() else ()
    ours = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in ours:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)


def _parser(chosen: str) -> argparse.ArgumentParser:
    """Only the chosen subcommand is imported, so that each starts as fast as it can."""
    parser = _Parser(prog=PROGRAM, description="Align point clouds with no initial guess.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"{__package__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _fail(message: str, status: int) -> int:
    print(f"{PROGRAM}: {printable(message)}", file=sys.stderr)
    return status
