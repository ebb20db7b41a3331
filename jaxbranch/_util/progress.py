"""Telling the user what long work is doing. Nothing is shown unless someone watches."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Progress = Callable[[int, int], None]
"""Called with the work done so far and the work in all."""


@dataclasses.dataclass(eq=False)
class Task:
    name: str
    done: int = 0
    total: int = 0
    # When the first report came, and what was done by then. Work from before says nothing of speed.
    first_report: tuple[float, int] | None = None

    def advance(self, done: int, total: int) -> None:
        self.first_report = self.first_report or (time.monotonic(), done)
        self.done, self.total = done, total

    def seconds_left(self) -> float | None:
        if self.first_report is None or self.done == self.first_report[1]:
            return None
        began, before = self.first_report
        return (time.monotonic() - began) * (self.total - self.done) / (self.done - before)


WATCHED: ContextVar[list[Task] | None] = ContextVar("watched", default=None)
"""The tasks under way, outermost first. A watcher sets this to a list of its own."""


@contextlib.contextmanager
def task(name: str) -> Iterator[Progress]:
    """A stretch of work. It may report how far it is to the function that this gives."""
    tasks, current = WATCHED.get(), Task(name)
    if tasks is not None:
        tasks.append(current)
    try:
        yield current.advance
    finally:
        if tasks is not None:
            tasks.remove(current)
