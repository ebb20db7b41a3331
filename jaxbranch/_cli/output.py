"""Results on stdout. Notes, warnings and what long work is doing go to stderr."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._util.files import to_json
from .._util.progress import WATCHED, Task, task
from .._util.text import aligned, number, printable

# In seconds: how long work may be silent, how often a terminal is redrawn, and how often a log is
# given a line.
QUIET, REDRAW, LOG_INTERVAL = 1.0, 0.2, 5.0

_LOCK = threading.Lock()
_drawn = threading.Event()


@contextlib.contextmanager
def watching() -> Iterator[None]:
    tasks: list[Task] = []
    stop, token = threading.Event(), WATCHED.set(tasks)
    watcher = threading.Thread(target=_watch, args=(tasks, stop), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stop.set()
        watcher.join()
        WATCHED.reset(token)
        with clear_line():
            pass


@contextlib.contextmanager
def clear_line() -> Iterator[None]:
    """A context in which to print, with the changing line out of the way."""
    with _LOCK:
        if _drawn.is_set():
            print(f"\r{' ' * _width()}\r", end="", file=sys.stderr, flush=True)
            _drawn.clear()
        yield


def _watch(tasks: list[Task], stop: threading.Event) -> None:
    began, is_terminal = time.monotonic(), sys.stderr.isatty()
    wait = QUIET if is_terminal else LOG_INTERVAL
    while not stop.wait(wait):
        wait = REDRAW if is_terminal else LOG_INTERVAL
        current = list(tasks)
        line = ": ".join(map(_describe, current)) or "working"
        with _LOCK:
            if is_terminal:
                line = f"{line} ({time.monotonic() - began:.0f} s)".ljust(_width())[: _width()]
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
                _drawn.set()
            elif any(task.seconds_left() for task in current):
                print(line, file=sys.stderr, flush=True)


def _describe(task: Task) -> str:
    left = task.seconds_left()
    return (
        task.name
        if left is None
        else f"{task.name} {task.done / task.total:.0%}, {left:.0f} s left"
    )


def _width() -> int:
    return shutil.get_terminal_size().columns - 1


class Output(NamedTuple):
    """A command's result in both of its forms. The text is made only if it is shown."""

    text: Callable[[], str]
    document: Mapping[str, Any]

    def show(self, as_json: bool) -> None:
        with task("writing"):
            text = to_json(self.document).decode().rstrip() if as_json else self.text()
        say(text)


def say(text: str) -> None:
    with clear_line():
        print(text, flush=True)


def note(text: str) -> None:
    with clear_line():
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
