"""A table of cells, and where its header and its data are."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .cells import is_numeric
from .headers import MEASURED, Header, assign

MAX_ROWS = 100_000
HEADER_SEARCH_ROWS = 200

# #N/A and its kin are a spreadsheet's errors, not comments.
_COMMENT = re.compile(r"\s*(#(?!N/?A\b|NV\b|[A-Z/0]+[!?]|#+$)|//)")


class Row(NamedTuple):
    number: int  # As the user's editor or spreadsheet shows it.
    cells: Sequence[Any]

    @property
    def is_blank(self) -> bool:
        return all(is_empty(cell) for cell in self.cells)

    @property
    def is_comment(self) -> bool:
        first = next((cell for cell in self.cells if not is_empty(cell)), None)
        return isinstance(first, str) and _COMMENT.match(first) is not None

    @property
    def texts(self) -> list[str]:
        """The cells as headers, which some programs write behind a comment sign."""
        return [
            "" if cell is None else str(cell).strip().lstrip("#").strip() for cell in self.cells
        ]

    def cell(self, position: int) -> Any:
        return self.cells[position] if position < len(self.cells) else None


class Table(NamedTuple):
    source: str
    rows: Sequence[Row]  # Without blank rows.
    notes: tuple[str, ...] = ()
    exact_width: bool = False  # Whether a missing cell would shift the others.


class HeaderRow(NamedTuple):
    score: tuple[int, ...]
    position: int
    columns: dict[int, Header]


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def find_header(
    rows: Sequence[Row], by_hand: Mapping[str, str], concentrations: Sequence[str] = ()
) -> HeaderRow | None:
    """The row that names the measured column, and looks most like a header while doing so."""
    candidates = []
    for position, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        columns = assign([text[:200] for text in row.texts], by_hand, concentrations)
        measured = [i for i, header in columns.items() if header.quantity in MEASURED]
        if not measured:
            continue
        below = next((r for r in rows[position + 1 :] if not r.is_comment), Row(0, ()))
        numbers = sum(is_numeric(below.cell(i)) for i in columns)
        score = len(columns), numbers, len(below.cells) == len(row.cells), not row.is_comment
        candidates.append(HeaderRow(score, position, columns))
        if numbers == len(columns) > 1:
            break
    return max(candidates, key=lambda candidate: candidate.score, default=None)


def from_columns(columns: Any) -> Table:
    """The table in a DataFrame, a dict of arrays or a structured array. Rows count from 0."""
    names = getattr(getattr(columns, "dtype", None), "names", None) or getattr(
        columns, "columns", None
    )
    if names is None and not isinstance(columns, Mapping):
        raise InputError(
            "measurements must be a file, a DataFrame, a dict of named columns or a Measurements, "
            f"not a {type(columns).__name__}"
        )
    arrays = {
        name: np.asarray(columns[name], object) for name in (columns if names is None else names)
    }
    lengths = {name: array.shape for name, array in arrays.items() if array.ndim}
    if len(set(lengths.values())) != 1 or any(len(shape) > 1 for shape in lengths.values()):
        raise InputError(f"the columns must be lists of one length, but their shapes are {lengths}")
    check_row_count("the table", max(lengths.values())[0])
    cells = zip(*np.broadcast_arrays(*arrays.values()), strict=True)
    rows = [Row(-1, list(arrays)), *(Row(number, row) for number, row in enumerate(cells))]
    return Table("DataFrame" if hasattr(columns, "columns") else "arrays", rows)


def check_row_count(source: str, count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS:,} rows, the limit for measurements")
