"""The cells of a file or a frame, before anything is known of their meaning."""

import enum
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._errors import InputError

MAX_ROWS = 100_000
# The header is looked for among so many rows.
HEAD_ROWS = 200

_RAISED = str.maketrans("0123456789+-−–abcdefgh", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁻ᵃᵇᶜᵈᵉᶠᵍʰ")


class Shown(NamedTuple):
    """A spreadsheet's number whose display format adds a unit: 0.029 shown as 2.9%."""

    text: str


class Gap(enum.StrEnum):
    """A cell whose value is not there."""

    UNSAVED = "a formula without a saved value"
    MASKED = "masked"


class Row(NamedTuple):
    number: int  # As the user's editor or spreadsheet shows it.
    cells: Sequence[Any]  # Text, a number, `Shown`, a `Gap` or None.

    @property
    def is_blank(self) -> bool:
        return all(map(is_empty, self.cells))

    @property
    def texts(self) -> list[str]:
        """The cells as headers, which some programs write behind a comment sign."""
        return [
            text if text == "#" else text.lstrip("#").strip() for text in map(as_text, self.cells)
        ]


class Grid(NamedTuple):
    source: str
    rows: Sequence[Row]  # Without blank rows.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    hidden: frozenset[int] = frozenset()  # The numbers of rows that a spreadsheet hides.
    exact_width: bool = False  # Whether a missing cell would shift the others.
    is_ragged: bool = False  # Whether a cell can stand beyond the header without any being shifted.


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if cell is None else str(cell.text if isinstance(cell, Shown) else cell).strip()


def superscript(text: str) -> str:
    """Raised text in raised characters, so that 5 with the footnote 1 does not become 51."""
    return text.translate(_RAISED)


def check_row_count(source: str, count: int) -> None:
    if count > MAX_ROWS + HEAD_ROWS:
        raise InputError(f"{source} has more than {MAX_ROWS:,} rows, the limit for measurements")
