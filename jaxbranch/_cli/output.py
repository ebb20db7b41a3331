"""Results on stdout; progress and warnings on stderr."""

import contextlib
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._devices import current_precision
from .._files.writing import to_json
from .._frequencies.races import quadrature_error
from .._process import Process
from .._race import is_exact
from .._simulation.chains import Progress
from .._text import aligned, number, printable

# By precision: the relative quadrature error above which there is a warning.
POOR_QUADRATURE = {"float64": 1e-6, "float32": 1e-3}
# Without a terminal, progress is a line every so many seconds.
PROGRESS_INTERVAL = 5.0


class Output(NamedTuple):
    """A command's result in both of its forms."""

    text: str
    document: Mapping[str, Any]

    def show(self, as_json: bool) -> None:
        print(to_json(self.document).decode().rstrip() if as_json else self.text)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def warn(text: str) -> None:
    note(f"warning: {text}")


def with_device(text: str, document: Mapping[str, Any], device: str) -> Output:
    """An output that says where it was computed."""
    return Output(
        f"{text}\n\nComputed on {device} in {current_precision()}.",
        {**document, "device": device, "precision": current_precision()},
    )


def table(*columns: tuple[str, Any]) -> str:
    """Named columns of numbers or of text."""
    cells = (
        [x if isinstance(x, str) else number(x) for x in np.ravel(values).tolist()]
        for _, values in columns
    )
    return aligned([[name for name, _ in columns], *zip(*cells, strict=True)])


def warn_of_poor_quadrature(model: Process, conditions: Mapping[str, Any]) -> None:
    if is_exact(model._laws):
        return
    known = {name: values for name, values in conditions.items() if name in model.concentrations}
    error = float(np.max(quadrature_error(model, known)))
    if not error <= POOR_QUADRATURE[current_precision()]:
        warn(
            f"the quadrature's relative error is about {error:.1g} for this model; "
            f"try --resolution {2 * model.resolution}"
        )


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
