"""Which rows of a grid are its header and its data. Every other row is accounted for in a note."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._util.errors import InputError
from .._util.text import listed
from .cells import is_not_measured, is_numeric, is_ratio, words_among
from .grid import HEAD_ROWS, Gap, Grid, Row, as_text, is_empty
from .headers import parse_header
from .words import any_of

# #N/A and its kin are a spreadsheet's errors, not comments.
_COMMENT = re.compile(r"\s*(#(?!N/?A\b|NV\b|[A-Z/0]+[!?]|#+$)|//)")
_SUMMARY = re.compile(rf"(?i)\s*(({any_of('cells', 'mean')})\b.*|{any_of('cells', 'summary')})\W*")
_DITTO = re.compile(rf"(?i)\s*({any_of('cells', 'ditto')})\s*")
_UNFILLED = re.compile(r"|0([.,]0*)?\s*%?|#[A-Z/0]+[!?]")
# Two words, or a result such as "r1 = 0.52".
_SENTENCE = re.compile(r".*[^\W\d]{2,}\W+(\w+\W+)*[^\W\d]{2,}|[^\W\d]\S* ?= ?\d")


def first_filled(row: Row) -> Any:
    return next((cell for cell in row.cells if not is_empty(cell)), None)


def is_comment(row: Row) -> bool:
    first = row.cells[0] if row.cells and not is_empty(row.cells[0]) else first_filled(row)
    return isinstance(first, str) and _COMMENT.match(first) is not None


def has_numbers(row: Row) -> bool:
    return (
        any(is_numeric(cell) or cell is Gap.UNSAVED for cell in row.cells)
        or sum(map(is_ratio, row.cells)) > 1
    )


def is_summary(row: Row) -> bool:
    """Whether a word such as "mean" stands before the row's first number."""
    for cell in row.cells:
        if isinstance(cell, str) and _SUMMARY.fullmatch(cell):
            return True
        if is_numeric(cell):
            break
    return False


def is_prose(row: Row) -> bool:
    """Whether a row without numbers is a footnote or a heading. Commas may have cut it up."""
    texts = list(dict.fromkeys(filter(None, map(as_text, row.cells))))
    if any(map(is_not_measured, texts)):
        return False
    return bool(_SENTENCE.match(texts[0])) or (len(texts) == 1 and not texts[0][0].isdigit())


def is_ditto(cell: Any) -> bool:
    return isinstance(cell, str) and _DITTO.fullmatch(cell) is not None


def without_remark(row: Row) -> Row:
    """The row without a remark that follows " # " at its end."""
    for position, cell in enumerate(row.cells):
        if isinstance(cell, str) and "#" in cell and (match := re.fullmatch(r"(.*\S)\s+#.*", cell)):
            rest = row.cells[position + 1 :]
            if is_numeric(match[1]) and not any(map(is_numeric, rest)):
                return Row(row.number, [*row.cells[:position], match[1]])
    return row


def whole_text(row: Row) -> str:
    return ", ".join(dict.fromkeys(filter(None, map(as_text, row.cells))))


# A group's title, the names, the units and a comment.
MAX_HEADER_ROWS = 4
# A longer text above the first columns is the whole table's title.
MAX_GROUP_WORDS = 3

NamesMeasured = Callable[[Sequence[str]], bool]
"""Whether one of the texts in a row is the header of a measured column."""


class Head(NamedTuple):
    rows: list[Row]
    end: int  # The position in the grid at which the body starts.


def has_table(grid: Grid, names_measured: NamesMeasured) -> bool:
    """Whether some header in the grid names a measured column."""
    return any(names_measured(row.texts) for head in _heads(grid) for row in head.rows)


def find_head(grid: Grid, names_measured: NamesMeasured, has_choices: bool) -> Head:
    """The header that names a measured column and the most others, or else the widest.

    Where the user says what the columns hold, they need none.
    """
    if not grid.rows:
        raise InputError(f"{grid.source} is empty")
    heads = list(_heads(grid))
    named = [head for head in heads if any(names_measured(row.texts) for row in head.rows)]
    if not (named or has_choices):
        for row in grid.rows[:HEAD_ROWS]:
            if names_measured(row.texts[:1]) and sum(map(is_numeric, row.cells)) > 1:
                raise InputError(
                    f"{grid.source}, row {row.number}: the table is transposed, with a row for "
                    "each quantity. Give each quantity a column, and each run a row."
                )
    if not any(map(has_numbers, grid.rows[:HEAD_ROWS])) and not heads:
        raise InputError(f"{grid.source} has no measurements")
    if has_choices and not named:
        first = next(
            (k for k, x in enumerate(grid.rows) if has_numbers(x) and not is_comment(x)), 0
        )
        width = len(grid.rows[first].cells)
        if not heads or all(len(row.cells) != width for row in grid.rows[:first]):
            return Head([Row(-1, [""] * width)], first)
    if not heads:
        raise InputError(
            f"{grid.source} has no header above its numbers. Add one, or say what each column "
            "holds with --column NUMBER=QUANTITY. A quantity is a name such as feed, conversion, "
            "composition, control_agent, branching_fraction or sigma"
        )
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
    if is_comment(row):
        return False
    if not has_numbers(row):
        return bool(above) and any(map(is_not_measured, row.cells)) and not _has_units(row)
    # A row that a header's merged cell reaches into is part of that header, numbers or not.
    pairs = zip(row.texts, above[-1].texts if above and grid.is_ragged else (), strict=False)
    is_merged = any(text == upper and len(text) > 1 for text, upper in pairs)
    return not (is_merged or _is_numbered_header(row))


def _has_units(row: Row) -> bool:
    """A dash among units means "no unit"."""
    texts = [text.strip("()[]") for text in row.texts if text.strip("-")]
    return not texts or any(is_numeric(f"1 {text}") for text in texts)


def _is_numbered_header(row: Row) -> bool:
    """Whether the row's only numbers are scales, as "10^-3 M" is in a row of units."""
    numbers = [cell for cell in row.cells if is_numeric(cell) or not isinstance(cell, str | None)]
    return bool(numbers) and all(
        isinstance(x, str) and re.match(r"\W*10[\^⁻]\S+\s+\S", x) for x in numbers
    )


def _header_rows(above: list[Row], first: Row, grid: Grid) -> list[Row]:
    """Those of the rows above the data that have a text over each of its columns."""
    width = sum(not is_empty(cell) for cell in first.cells)

    def is_title(row: Row) -> bool:
        """A text that is repeated is a title's merged cell, unless it stands under other names."""
        before = above[: above.index(row)]
        is_under = any(len(set(x.texts) - {""}) > 1 and not is_comment(x) for x in before)
        is_repeated = sum(map(bool, row.texts)) > 1 and (is_under or _has_units(row))
        is_lone = len(set(row.texts) - {""}) == 1 and bool(row.texts[0])
        is_short = len(row.cells) == width > 1 and len(row.texts[0].split()) <= MAX_GROUP_WORDS
        is_group = is_short and parse_header(row.texts[0]).unit  # As "Styrene (mol%)" is.
        return width > 1 and is_lone and not (is_repeated or is_group)

    plain = [row for row in above if not is_comment(row) or row.texts[0] == "#"]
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
        has_groups = any(a and a == b for a, b in itertools.pairwise(row.texts))
        is_whole = len(lower.cells) >= width and not (_has_units(lower) or has_groups)
        is_apart = lower.number - row.number > 1 and is_whole
        # A title that delimiters have cut up has the wrong number of cells.
        is_misfit = len(row.cells) > max(len(lower.cells), len(first.cells)) and not grid.is_ragged
        if is_apart or is_misfit or (grid.exact_width and len(row.cells) != len(first.cells)):
            break
        chosen.insert(0, row)
    return chosen


SECTION = "section"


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
    hidden_columns: frozenset[int]

    def rows_in(self, mask: np.ndarray) -> str:
        """For example "rows 3, 4"."""
        return listed("row", list(itertools.compress(self.row_numbers, mask)))

    def error(self, cause: str, header: str | None = None, index: int | None = None) -> InputError:
        """An error in the data's row `index`, or else in the header."""
        number = self.header_numbers[-1] if index is None else self.row_numbers[index]
        row = f", row {number}" if number >= 0 else ""
        column = "" if header is None else f", column {header!r}"
        return InputError(f"{self.source}{row}{column}: {cause}")


def find_table(grid: Grid, names_measured: NamesMeasured, has_choices: bool) -> Table:
    head = find_head(grid, names_measured, has_choices)
    skipped: dict[str, list[Row]] = defaultdict(list)
    skipped["above the header"] = [row for row in grid.rows[: head.end] if row not in head.rows]
    body, sections = _body(grid, head, names_measured, skipped)
    _check_widths(grid, head, body)

    notes, header_numbers = list(grid.notes), tuple(row.number for row in head.rows)
    notes += [f"{listed('row', header_numbers)} are the header"] * (
        len(head.rows) > 1 and header_numbers[0] > 0
    )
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
    remarks = tuple(whole_text(row) for rows in skipped.values() for row in rows)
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
        grid.hidden_columns,
    )


def _body(
    grid: Grid, head: Head, names_measured: NamesMeasured, skipped: dict[str, list[Row]]
) -> tuple[list[Row], list[str]]:
    """The rows of data, and the heading under which each stands."""
    body, sections, heading = [], [], ""
    summaries: list[Row] = []
    for row in grid.rows[head.end :]:
        if not is_numeric(row.cells[0]):
            if is_comment(row):
                skipped["as comments"].append(row)
                continue
            is_text = not has_numbers(row)
            if is_text and _is_header_again(row, head, names_measured):
                raise InputError(
                    f"{grid.source}, row {row.number}: a second table starts here. Join the "
                    "tables under one header with a column that tells them apart, or give each "
                    "its own file."
                )
            if is_text and is_prose(row):
                skipped["as footnotes or headings"].append(row)
                heading = whole_text(row)
                continue
            if is_summary(row):
                summaries.append(row)
                continue
        body.append(without_remark(row))
        sections.append(heading)
    if not body:  # Then the means are the data.
        body = [row for row in summaries if re.search("(?i)mean|av", whole_text(row))]
        summaries = [row for row in summaries if row not in body]
    skipped["as summaries of other rows"] = summaries
    margin = min(len(list(itertools.takewhile(is_empty, x.cells))) for x in [*head.rows, *body])
    if (filled := _filled_rows(body, margin)) < len(body):
        skipped["as unfilled, since they hold nothing but zeros"] = body[filled:]
        body, sections = body[:filled], sections[:filled]
    if not body:
        raise InputError(f"{grid.source} has no measurements below its header")
    return body, sections


def _filled_rows(body: list[Row], margin: int) -> int:
    """How many come before a template's unfilled rows at the end. A single 0 may be measured.

    The table starts after a `margin` of empty columns.
    """

    def is_unfilled(row: Row) -> bool:
        first, *others = map(as_text, row.cells[margin:] or [None])
        is_numbered = len(others) != 1 and first == str(row.number - body[0].number + 1)
        return all(map(_UNFILLED.fullmatch, others if is_numbered else [first, *others]))

    count = next((k for k in range(len(body), 0, -1) if not is_unfilled(body[k - 1])), len(body))
    return count + (count == len(body) - 1 and any(map(is_numeric, body[-1].cells[margin + 1 :])))


def _is_header_again(row: Row, head: Head, names_measured: NamesMeasured) -> bool:
    is_wide = len(set(row.texts) - {""}) > 1
    return any(row.texts == x.texts for x in head.rows) or (is_wide and names_measured(row.texts))


def _check_widths(grid: Grid, head: Head, body: list[Row]) -> None:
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


def _columns(head: Head, body: list[Row], notes: list[str]) -> list[Column]:
    """The columns that hold anything, with their ditto marks filled in."""
    texts = itertools.zip_longest(*(row.texts for row in head.rows), fillvalue="")
    data = itertools.zip_longest(*(row.cells for row in body))
    columns = []
    for position, (headers, cells) in enumerate(itertools.zip_longest(texts, data)):
        cells = cells or [None] * len(body)
        headers = headers or ("",) * len(head.rows)
        if any(headers) or not all(map(is_empty, cells)):
            if dittos := set(filter(is_ditto, words_among(cells))):
                cells = list(itertools.accumulate(cells, lambda a, b, d=dittos: a if b in d else b))
                notes.append(f"ditto marks in column {position + 1} repeat the cell above")
            columns.append(Column(position, headers, cells))
    return columns
