"""Results on stdout; progress and warnings on stderr."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._files.writing import to_json
from .._progress import task
from .._text import aligned, number, printable
from .watching import clear_line


class Output(NamedTuple):
    """A command's result in both of its forms. The text is made only if it is shown."""

    text: Callable[[], str]
    document: Mapping[str, Any]

    def show(self, as_json: bool) -> None:
        with task("writing"):
            text = to_json(self.document).decode().rstrip() if as_json else self.text()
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
