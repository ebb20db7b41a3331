"""Tables in xlsx workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

from .._data.table import HEADER_SEARCH_ROWS, Row, Table, check_row_count, find_header
from .._errors import InputError, is_number, unknown

MAX_UNPACKED_BYTES = 10**8


def workbook_table(
    content: bytes, source: str, sheet: str | None, by_hand: Mapping[str, str]
) -> Table:
    """The named sheet, or else the only one that holds measurements."""
    try:
        sheets = _read_sheets(content, source)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any of several libraries.
        raise InputError(f"{source} is not a readable xlsx workbook: {error}") from None
    if sheet is None:
        candidates = [name for name, rows in sheets.items() if find_header(rows, by_hand)]
        if len(candidates) > 1:
            raise InputError(
                f"{source} has measurements on the sheets {', '.join(candidates)}; "
                "choose one with --sheet"
            )
        sheet = next(iter(candidates or sheets), "")
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    return Table(source, sheets[sheet], (f"read from the sheet {sheet!r}",))


def _read_sheets(content: bytes, source: str) -> dict[str, list[Row]]:
    import openpyxl  # It is slow to import, and most files are text.

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source} unpacks to more than the size limit of {MAX_UNPACKED_BYTES // 10**6} MB"
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles, which are not read.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return {sheet.title: list(_rows(sheet, source)) for sheet in book.worksheets}


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a range that leaves rows out.
    filled = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if not (row := Row(number, [_shown(cell) for cell in cells])).is_blank:
            filled += 1
            check_row_count(source, filled - HEADER_SEARCH_ROWS)
            yield row


def _shown(cell: Any) -> Any:
    """The cell's value. One stored as 0.021 but shown as 2.1% is read as it is shown."""
    if not is_number(cell.value) or "%" not in (style := cell.number_format or ""):
        return cell.value
    scales = "%" in re.sub(r'"[^"]*"|\\.', "", style)
    return f"{Decimal(repr(cell.value)).scaleb(2 * scales):E}%"
