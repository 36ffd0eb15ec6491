"""How the steps of mapping show that they advance."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Protocol, TypeVar

from cga_registration.io.extras import require

Item = TypeVar("Item")


class Progress(Protocol):
    """Passes the items of a step through."""

    def __call__(
        self, items: Iterable[Item], step: str, total: int | None = None
    ) -> Iterable[Item]: ...


def silent(items: Iterable[Item], step: str, total: int | None = None) -> Iterable[Item]:
    """Shows nothing."""
    return items


@contextmanager
def bars() -> Iterator[Progress]:
    """A bar on stderr for each step. In a log, it is redrawn every ten seconds."""
    tqdm, period = require("tqdm", "the progress bar").tqdm, 0.2 if sys.stderr.isatty() else 10.0

    def show(items: Iterable[Item], step: str, total: int | None = None) -> Iterable[Item]:
        return stack.enter_context(tqdm(items, f"{step:<20}", total, mininterval=period, unit=""))

    with ExitStack() as stack:  # an error then gets a line of its own
        yield show
