"""Results on stdout; progress and warnings on stderr."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._files.writing import to_json
from .._progress import Progress
from .._text import aligned, number, printable

# Without a terminal, progress is a line every so many seconds.
PROGRESS_INTERVAL = 5.0


class Output(NamedTuple):
    """A command's result in both of its forms. The text is made only if it is shown."""

    text: Callable[[], str]
    document: Mapping[str, Any]

    def show(self, as_json: bool) -> None:
        print(to_json(self.document).decode().rstrip() if as_json else self.text())


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def warn(text: str) -> None:
    note(f"warning: {text}")


def table(*columns: tuple[str, Any]) -> str:
    """Named columns of numbers or of text."""
    cells = (
        list(map(_cell, values if isinstance(values, tuple) else np.ravel(values).tolist()))
        for _, values in columns
    )
    return aligned([[name for name, _ in columns], *zip(*cells, strict=True)])


def _cell(value: str | float | None) -> str:
    return number(value) if isinstance(value, float | int) else value or ""


@contextlib.contextmanager
def progress_bar(task: str) -> Iterator[Progress]:
    """A callback that shows how much of `task` is done, and the time left."""
    from rich import console, progress

    terminal = console.Console(stderr=True)
    with progress.Progress(
        *progress.Progress.get_default_columns(),
        "left",
        console=terminal,
        transient=True,
        disable=not terminal.is_terminal,
    ) as bar:
        handle, reported = bar.add_task(task, total=None), time.monotonic()

        def update(done: int, total: int) -> None:
            nonlocal reported
            if bar.tasks[0].total is None:  # Work from before a resumption says nothing of speed.
                bar.reset(handle, total=total, completed=done)
            bar.update(handle, completed=done)
            left = bar.tasks[0].time_remaining
            if bar.disable and left and time.monotonic() > reported + PROGRESS_INTERVAL:
                note(f"{task}: {done / total:.0%}, {left:.0f} s left")
                reported = time.monotonic()

        yield update
