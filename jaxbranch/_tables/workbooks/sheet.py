"""What the readers of workbooks share."""

import bisect
import functools
import re
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import IO, Any, NamedTuple

from ..._util.errors import InputError
from ..grid import Grid, Row, Shown
from ..units import parse_unit

MAX_UNPACKED_BYTES = 10**8
MAX_CELLS = 2 * 10**7
DATE = "a date or time"


class Sheet(NamedTuple):
    """Rows count from 1 and columns from 0."""

    rows: dict[int, dict[int, Any]]  # Only the cells that hold something.
    hidden: set[int]
    merged: list[tuple[range, range]]  # Rows and columns.


Book = dict[str, Callable[[Sheet], Iterator[None]]]
"""For each sheet, a reader that fills a `Sheet`, and yields after each row that holds anything."""


def unpack(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    if archive.getinfo(name).file_size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the workbook unpacks to more than the size limit of {MAX_UNPACKED_BYTES // 10**6} MB"
        )
    return archive.open(name)


def as_shown(value: float, number_format: str) -> Any:
    """The number with the unit that its format adds. A date is no number."""
    unit, power = _format_unit(number_format)
    if unit is DATE:
        return f"{DATE} (stored as {value:g})"
    return Shown(f"{Decimal(repr(value)).scaleb(power).normalize():f} {unit}") if unit else value


@functools.cache
def _format_unit(number_format: str) -> tuple[str | None, int]:
    """The unit that an Excel format shows, and the power of ten by which it scales the number."""
    section = number_format.split(";")[0]
    literal = r'"([^"]*)"|\\(.)'
    codes = re.sub(r"(?i)\[(?![hms]+\])[^\]]*\]|_.|\*.|general", "", re.sub(literal, "", section))
    if "%" in codes:
        return "%", 2
    if re.search("(?i)[dmyhs]", codes):
        return DATE, 0
    text = ("".join(a or b for a, b in re.findall(literal, section))).strip()
    return text if parse_unit(text) and text not in ("-", "1") else None, 0


def as_grid(sheet: Sheet, source: str, notes: tuple[str, ...]) -> Grid:
    """Each cell of a merged range has the range's value."""
    numbers = sorted(sheet.rows)
    width = max((max(cells) + 1 for cells in sheet.rows.values()), default=0)
    if sum(max(cells) for cells in sheet.rows.values()) > MAX_CELLS:
        raise InputError(f"{source} has more than {MAX_CELLS:,} cells, the limit for measurements")
    for rows, columns in sheet.merged:
        if (value := sheet.rows.get(rows[0], {}).get(columns[0])) is not None:
            covered = numbers[
                bisect.bisect_left(numbers, rows.start) : bisect.bisect_left(numbers, rows.stop)
            ]
            for number in covered:
                sheet.rows[number] |= dict.fromkeys(
                    range(columns.start, min(columns.stop, width)), value
                )
    rows_ = [Row(n, list(map(sheet.rows[n].get, range(max(sheet.rows[n]) + 1)))) for n in numbers]
    return Grid(source, rows_, notes, hidden=frozenset(sheet.hidden), is_ragged=True)
