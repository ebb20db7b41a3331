"""Which rows of a grid are its header."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .._errors import InputError
from . import rows as kinds
from .cells import is_not_measured, is_numeric
from .grid import HEAD_ROWS, Grid, Row, is_empty

# A group's title, the names, the units and a comment.
MAX_HEADER_ROWS = 4

NamesMeasured = Callable[[Sequence[str]], bool]
"""Whether one of the texts in a row is the header of a measured column."""


class Head(NamedTuple):
    rows: list[Row]
    end: int  # The position in the grid at which the body starts.


def has_table(grid: Grid, names_measured: NamesMeasured) -> bool:
    """Whether some header in the grid names a measured column."""
    return any(names_measured(row.texts) for head in _heads(grid) for row in head.rows)


def find_head(grid: Grid, names_measured: NamesMeasured) -> Head:
    """The header that names a measured column and the most others, or else the widest."""
    if not grid.rows:
        raise InputError(f"{grid.source} is empty")
    heads = list(_heads(grid))
    named = [head for head in heads if any(names_measured(row.texts) for row in head.rows)]
    if not named:
        for row in grid.rows[:HEAD_ROWS]:
            if names_measured(row.texts[:1]) and sum(map(is_numeric, row.cells)) > 1:
                raise InputError(
                    f"{grid.source}, row {row.number}: the table is transposed, with a row for "
                    "each quantity. Give each quantity a column, and each run a row."
                )
    if not heads:
        lacks = "header above its numbers" if kinds.has_numbers(grid.rows[0]) else "measurements"
        raise InputError(f"{grid.source} has no {lacks}")
    return max(named or heads, key=lambda head: max(sum(map(bool, r.texts)) for r in head.rows))


def _heads(grid: Grid) -> Iterator[Head]:
    """Each run of rows without numbers that stands just above a row with some."""
    above: list[Row] = []
    rows = grid.rows[:HEAD_ROWS]
    for position, row in enumerate(rows):
        if not _is_data(row, above, grid):
            above.append(row)
        elif above:
            chosen = _header_rows(above, row, grid)
            yield Head(chosen, position - len(above) + above.index(chosen[-1]) + 1)
            above = []


def _is_data(row: Row, above: list[Row], grid: Grid) -> bool:
    if kinds.is_comment(row):
        return False
    if not kinds.has_numbers(row):
        return bool(above) and any(map(is_not_measured, row.cells)) and not _has_units(row)
    # A row that a header's merged cell reaches into is part of that header, numbers or not.
    pairs = zip(row.texts, above[-1].texts if above and grid.is_ragged else (), strict=False)
    is_merged = any(text == upper and len(text) > 1 for text, upper in pairs)
    return not (is_merged or _is_numbered_header(row))


def _has_units(row: Row) -> bool:
    """A dash among units means "no unit"."""
    return any(is_numeric(f"1 {text.strip('()[]')}") for text in row.texts if text.strip("-"))


def _is_numbered_header(row: Row) -> bool:
    """Whether the row's only numbers are scales, as "10^-3 M" is in a row of units."""
    numbers = [cell for cell in row.cells if is_numeric(cell) or not isinstance(cell, str | None)]
    return all(isinstance(x, str) and re.match(r"\W*10[\^⁻]\S+\s+\S", x) for x in numbers)


def _header_rows(above: list[Row], first: Row, grid: Grid) -> list[Row]:
    """Those of the rows above the data that have a text over each of its columns."""
    width = sum(not is_empty(cell) for cell in first.cells)

    def is_title(row: Row) -> bool:
        texts = set(row.texts) - {""}
        return width > 1 and len(texts) == 1 and bool(row.texts[0])

    plain = [row for row in above if not kinds.is_comment(row) or row.texts[0] == "#"]
    candidates = [row for row in plain if not is_title(row)]
    if not any(2 * sum(map(bool, row.texts)) > width for row in candidates):
        # The header can be a comment, as NumPy writes it.
        fitting = (
            r for r in reversed(above) if len(r.cells) == len(first.cells) and not is_title(r)
        )
        return [next(fitting, (candidates or plain or above)[-1])]
    chosen = candidates[-1:]
    for row in reversed(candidates[-MAX_HEADER_ROWS:-1]):
        lower = chosen[0]
        is_apart = (
            lower.number - row.number > 1 and len(lower.cells) >= width and not _has_units(lower)
        )
        # A title that delimiters have cut up has the wrong number of cells.
        is_misfit = len(row.cells) > max(len(lower.cells), len(first.cells)) and not grid.is_ragged
        if is_apart or is_misfit or (grid.exact_width and len(row.cells) != len(first.cells)):
            break
        chosen.insert(0, row)
    return chosen
