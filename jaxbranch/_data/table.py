"""Where a grid's header and data are. Every other row is accounted for in a note."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from .._text import listed
from . import rows as kinds
from .cells import is_not_measured, is_numeric
from .grid import HEAD_ROWS, Grid, Row, as_text, is_empty

# A group's title, the names, the units and a comment.
MAX_HEADER_ROWS = 4
SECTION = "section"

NamesMeasured = Callable[[Sequence[str]], bool]
"""Whether one of the texts in a row is the header of a measured column."""


class Column(NamedTuple):
    position: int  # From 0.
    headers: tuple[str, ...]  # Its texts in the header's rows, from the top.
    cells: Sequence[Any]


class Table(NamedTuple):
    source: str
    columns: tuple[Column, ...]
    header_numbers: tuple[int, ...]
    row_numbers: Sequence[int]
    remarks: tuple[str, ...]  # The text of titles, comments and footnotes.
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    numbered_comment: Row | None  # A skipped row that starts like "#2", which could name a run.

    def error(self, index: int | None, header: str | None, cause: str) -> InputError:
        """An error in the data's row `index`, or else in the header."""
        number = self.header_numbers[-1] if index is None else self.row_numbers[index]
        row = f", row {number}" if number >= 0 else ""
        column = "" if header is None else f", column {header!r}"
        return InputError(f"{self.source}{row}{column}: {cause}")


class _Head(NamedTuple):
    rows: list[Row]
    end: int  # The position in the grid at which the body starts.


def has_table(grid: Grid, names_measured: NamesMeasured) -> bool:
    """Whether some header in the grid names a measured column."""
    return any(names_measured(row.texts) for head in _heads(grid) for row in head.rows)


def find_table(grid: Grid, names_measured: NamesMeasured) -> Table:
    head = _choose_head(grid, names_measured)
    skipped: dict[str, list[Row]] = defaultdict(list)
    skipped["above the header"] = [row for row in grid.rows[: head.end] if row not in head.rows]
    body, sections = _body(grid, head, names_measured, skipped)
    _check_widths(grid, head, body)

    notes = list(grid.notes)
    columns = _columns(head, body, notes)
    if len(set(sections)) > 1:
        position = columns[-1].position + 1
        columns.append(Column(position, (*[""] * (len(head.rows) - 1), SECTION), sections))
    notes += [
        f"skipped {why}: {listed('row', [row.number for row in rows])}"
        for why, rows in skipped.items()
        if rows
    ]
    numbers, warnings = [row.number for row in body], list(grid.warnings)
    if hidden := [number for number in numbers if number in grid.hidden]:
        warnings.append(
            f"hidden in the spreadsheet, but read: {listed('row', hidden)}. To leave a row out, "
            "delete it or put # before it."
        )
    remarks = tuple(kinds.whole_text(row) for rows in skipped.values() for row in rows)
    header_numbers = tuple(row.number for row in head.rows)
    comments = (row for rows in skipped.values() for row in rows if row.number > header_numbers[-1])
    numbered = next((x for x in comments if re.fullmatch(r"#\d+", as_text(x.cells[0]))), None)
    return Table(
        grid.source,
        tuple(columns),
        header_numbers,
        numbers,
        remarks,
        tuple(notes),
        tuple(warnings),
        numbered,
    )


def _choose_head(grid: Grid, names_measured: NamesMeasured) -> _Head:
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


def _heads(grid: Grid) -> Iterator[_Head]:
    """Each run of rows without numbers that stands just above a row with some."""
    above: list[Row] = []
    rows = grid.rows[:HEAD_ROWS]
    for position, row in enumerate(rows):
        if not _is_data(row, above):
            above.append(row)
        elif above:
            chosen = _header_rows(above, row)
            yield _Head(chosen, position - len(above) + above.index(chosen[-1]) + 1)
            above = []


def _is_data(row: Row, above: list[Row]) -> bool:
    if kinds.is_comment(row):
        return False
    if not kinds.has_numbers(row):
        return bool(above) and any(map(is_not_measured, row.cells)) and not _has_units(row)
    # A row that a header's merged cell reaches into is part of that header, numbers or not.
    pairs = zip(row.texts, above[-1].texts if above else (), strict=False)
    return not any(text == upper and len(text) > 1 for text, upper in pairs) and not (
        _is_numbered_header(row)
    )


def _has_units(row: Row) -> bool:
    """A dash among units means "no unit"."""
    return any(is_numeric(f"1 {text.strip('()[]')}") for text in row.texts if text.strip("-"))


def _is_numbered_header(row: Row) -> bool:
    """Whether the row's only numbers are scales, as "10^-3 M" is in a row of units."""
    numbers = [cell for cell in row.cells if is_numeric(cell) or not isinstance(cell, str | None)]
    return all(isinstance(x, str) and re.match(r"\W*10[\^⁻]\S+\s+\S", x) for x in numbers)


def _header_rows(above: list[Row], first: Row) -> list[Row]:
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
        if (
            chosen[0].number - row.number > 1
            and len(chosen[0].cells) >= width
            and not _has_units(chosen[0])
        ):
            break
        chosen.insert(0, row)
    return chosen


def _body(
    grid: Grid, head: _Head, names_measured: NamesMeasured, skipped: dict[str, list[Row]]
) -> tuple[list[Row], list[str]]:
    """The rows of data, and the heading under which each stands."""
    body, sections, heading = [], [], ""
    summaries: list[Row] = []
    for row in grid.rows[head.end :]:
        if not is_numeric(row.cells[0]):
            if kinds.is_comment(row):
                skipped["as comments"].append(row)
                continue
            has_numbers = kinds.has_numbers(row)
            if not has_numbers and _is_header_again(row, head, names_measured):
                raise InputError(
                    f"{grid.source}, row {row.number}: a second table starts here. Join the "
                    "tables under one header with a column that tells them apart, or give each "
                    "its own file."
                )
            if not has_numbers and kinds.is_prose(row):
                skipped["as footnotes or headings"].append(row)
                heading = kinds.whole_text(row)
                continue
            if kinds.is_summary(row):
                summaries.append(row)
                continue
        body.append(kinds.without_remark(row))
        sections.append(heading)
    if not body:  # Then the means are the data.
        body, summaries = (
            [x for x in summaries if re.search("(?i)mean|av", kinds.whole_text(x))],
            [],
        )
    skipped["as summaries of other rows"] = summaries
    if not body:
        raise InputError(f"{grid.source} has no measurements below its header")
    return body, sections


def _is_header_again(row: Row, head: _Head, names_measured: NamesMeasured) -> bool:
    is_wide = len(set(row.texts) - {""}) > 1
    return any(row.texts == x.texts for x in head.rows) or (is_wide and names_measured(row.texts))


def _check_widths(grid: Grid, head: _Head, body: list[Row]) -> None:
    width = max(len(row.cells) for row in head.rows)
    for row in body:
        if len(row.cells) == width or grid.is_ragged:
            continue
        is_short = grid.exact_width and len(row.cells) < width
        if is_short or not all(map(is_empty, row.cells[width:])):
            hint = (
                "with spaces between cells it is not clear which is missing; use commas or tabs"
                if is_short
                else "decimal commas need semicolons or tabs between cells"
            )
            cause = f"{len(row.cells)} cells for {width} headers; {hint}"
            raise InputError(f"{grid.source}, row {row.number}: {cause}")


def _columns(head: _Head, body: list[Row], notes: list[str]) -> list[Column]:
    """The columns that hold anything, with their ditto marks filled in."""
    texts = itertools.zip_longest(*(row.texts for row in head.rows), fillvalue="")
    data = itertools.zip_longest(*(row.cells for row in body))
    columns = []
    for position, (headers, cells) in enumerate(itertools.zip_longest(texts, data)):
        cells = cells or [None] * len(body)
        headers = headers or ("",) * len(head.rows)
        if any(headers) or not all(map(is_empty, cells)):
            if dittos := set(filter(kinds.is_ditto, set(cells))):
                cells = list(itertools.accumulate(cells, lambda a, b, d=dittos: a if b in d else b))
                notes.append(f"ditto marks in column {position + 1} repeat the cell above")
            columns.append(Column(position, headers, cells))
    return columns
