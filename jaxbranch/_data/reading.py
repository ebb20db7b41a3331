"""The stages in order: from a grid and the user's wishes to measurements."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from .._numbers import checked_array
from .binding import bind, likely_vocabulary
from .choices import names_measured
from .grid import Grid
from .head import has_table
from .meanings import PRESETS, Vocabulary
from .measurements import Measurements, Origin
from .table import find_table


class Request(NamedTuple):
    """What the user says about a table."""

    choices: Mapping[str, str]
    constants: Mapping[str, float]
    vocabulary: Vocabulary | None = None  # The model's, if it is known yet.
    # Whether a model will be named later, so that a column of unknown meaning may be measured.
    is_provisional: bool = True

    @classmethod
    def of(cls, columns: Any, conditions: Any) -> "Request":
        if not (isinstance(columns, Mapping | None) and isinstance(conditions, Mapping | None)):
            raise InputError("columns and conditions must be dicts")
        constants = {}
        for name, value in (conditions or {}).items():
            array = checked_array(name, value, "non-negative")
            if array.size != 1:
                raise InputError(f"{name} must be one value for all the rows, or else a column")
            constants[name] = array.item()
        return cls({str(k): str(x) for k, x in (columns or {}).items()}, constants)

    def names_measured(self, texts: Sequence[str]) -> bool:
        return names_measured(texts, self.choices, self.vocabulary or PRESETS)

    def has_measurements(self, grid: Grid) -> bool:
        return has_table(grid, self.names_measured)


def read_grid(grid: Grid, request: Request) -> Measurements:
    table = find_table(grid, request.names_measured)
    vocabulary = request.vocabulary or likely_vocabulary(
        table, request.choices, request.is_provisional
    )
    data = bind(
        Origin(table, request.choices, request.constants, vocabulary, bool(request.vocabulary))
    )
    if request.vocabulary is None and vocabulary.observables and vocabulary != PRESETS:
        guess = f"{vocabulary.observables[0]!r} is taken as measured, until a model says what is."
        vars(data).update(warnings=(*data.warnings, guess))
    return data


def bound_to(data: Measurements, vocabulary: Vocabulary) -> Measurements:
    """The measurements with the further columns that a model's names explain."""
    if data.origin is None or (data.origin.has_model and data.origin.vocabulary == vocabulary):
        return data
    return bind(data.origin._replace(vocabulary=vocabulary, has_model=True))
