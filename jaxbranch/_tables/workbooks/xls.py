"""Excel 97–2003 workbooks."""

import functools
import io
from collections.abc import Iterator
from typing import Any

from ..cells import is_numeric
from ..grid import greek, is_empty, superscript, visible
from .sheet import NOT_MEASURED, Book, Sheet, as_shown

SUPERSCRIPT = 1


def open_book(content: bytes) -> Book:
    import xlrd  # Few files need it.

    book = xlrd.open_workbook(
        file_contents=content,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )
    return {name: functools.partial(_read, book, name) for name in book.sheet_names()}


def _read(book: Any, name: str, sheet: Sheet) -> Iterator[int]:
    source = book.sheet_by_name(name)
    sheet.hidden.update(row + 1 for row, info in source.rowinfo_map.items() if info.hidden)
    for top, bottom, left, right in source.merged_cells:
        sheet.merged.append((range(top + 1, bottom + 1), range(left, right)))
    for row in range(source.nrows):
        values = (_value(book, source, row, column) for column in range(source.row_len(row)))
        if cells := {column: value for column, value in enumerate(values) if not is_empty(value)}:
            for column in [
                k for k in cells if _font(book, source, row, k).struck_out and is_numeric(cells[k])
            ]:
                cells[column] = NOT_MEASURED
                sheet.struck.add(row + 1)
            sheet.rows[row + 1] = cells
            yield row + 1


def _font(book: Any, source: Any, row: int, column: int) -> Any:
    return book.font_list[book.xf_list[source.cell_xf_index(row, column)].font_index]


def _value(book: Any, source: Any, row: int, column: int) -> Any:
    import xlrd

    cell = source.cell(row, column)
    if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        number_format = book.format_map[book.xf_list[cell.xf_index].format_key]
        return as_shown(cell.value, number_format.format_str or "")
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return ("FALSE", "TRUE")[cell.value]
    text = cell.value
    runs = source.rich_text_runlist_map.get((row, column), [])
    for (start, font), (end, _) in zip(runs, [*runs[1:], (len(text), 0)], strict=False):
        if book.font_list[font].name == "Symbol":
            text = text[:start] + greek(text[start:end]) + text[end:]
        if book.font_list[font].escapement == SUPERSCRIPT:
            text = text[:start] + superscript(text[start:end]) + text[end:]
    return visible(
        greek(text) if _font(book, source, row, column).name == "Symbol" and not runs else text
    )
