"""The `read` command, and the reading of data for the others. Without a model it needs no JAX."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.binding import Request, load_grid, read_grid
from .._data.measurements import Measurements
from .._data.study import join, measurements_to_document, select
from .._tables.roles import UnknownColumn
from .._tables.vocabulary import Vocabulary
from .._util.text import counted
from . import options
from .output import Output, note, table, warn


class Sources(NamedTuple):
    """The data's files, and the options that say how to read them."""

    files: Sequence[str]
    columns: Sequence[str] | None
    sheet: str | None
    encoding: str | None
    at: Sequence[str] | None
    where: Sequence[str] | None

    def read(self, vocabulary: Vocabulary | None) -> list[Measurements]:
        """A --column must name a column of at least one file."""
        request = Request.of(options.pairs("--column", self.columns), options.points(self.at))
        request = request._replace(vocabulary=vocabulary, is_provisional=False)
        tables, misses = [], []
        for file in self.files:
            grid, choices = (
                load_grid(file, request, self.sheet, self.encoding),
                dict(request.choices),
            )
            while True:
                try:
                    tables.append(read_grid(grid, request._replace(choices=choices)))
                    break
                except UnknownColumn as error:
                    misses.append(error.choice)
                    if misses.count(error.choice) == len(self.files):
                        raise
                    del choices[error.choice]
        return tables

    def study(self, vocabulary: Vocabulary | None, needed: Collection[str]) -> Measurements:
        """All the files as one."""
        tables = self.read(vocabulary)
        data = tables[0] if len(tables) == 1 else join(tables, needed)
        return select(data, options.pairs("--where", self.where)) if self.where else data


def announced(data: Measurements) -> Measurements:
    """The data, after saying how it was read."""
    note(f"Read {counted(len(data), 'point')} from {data.label}:")
    for text in data.notes:
        note(f"  {text}")
    return data


def read(data: Measurements) -> Output:
    for text in announced(data).warnings:
        warn(text)
    return Output(lambda: _as_table(data), measurements_to_document(data))


def _as_table(data: Measurements) -> str:
    def title(name: str) -> str:
        dimension = data.display(name).dimension or {"temperature": "K"}.get(name)
        return f"{name} ({dimension})" if dimension else name

    names = list(dict.fromkeys(data.observables))
    columns: list[tuple[str, Any]] = [
        (title(name), values) for name, values in data.conditions.items()
    ]
    if len(names) > 1:
        columns.append(("observable", [title(name) for name in data.observables]))
    columns.append(("value" if len(names) > 1 else title(names[0]), data.values))
    if data.sigma is not None:
        columns.append(("sigma", [None if np.isnan(x) else x for x in data.sigma.tolist()]))
    return table(*columns, *data.labels.items())
