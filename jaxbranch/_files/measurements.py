"""Measurements from wherever people keep them."""

import os
from collections.abc import Mapping
from typing import Any

from .._data.interpret import interpret
from .._data.measurements import Measurements
from .._data.table import from_columns
from .._errors import InputError
from .delimited import text_table
from .paths import locate
from .reading import decode, read_bytes
from .spreadsheets import workbook_table

MAX_BYTES = 20 * 10**6
XLSX_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_measurements(
    source: Any,
    columns: Mapping[str, str] | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Measurements:
    """Read a text table, an xlsx workbook, a shipped example, a DataFrame or a dict of columns.

    The result's `notes` say how each column was read and what was left out.

    Args:
        columns: headers paired with what they hold, such as `{"BF": "branching_fraction (%)"}`,
            or with `"ignore"`.
        sheet: the sheet of a workbook, where several hold measurements.
        encoding: the encoding of a text file that is neither Unicode nor Windows-1252.
    """
    by_hand = dict(columns or {})
    if not isinstance(source, str | os.PathLike):
        return interpret(from_columns(source), by_hand)
    path = locate(source, "example")
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(XLS_SIGNATURE):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as xlsx or CSV")
    if content.startswith(XLSX_SIGNATURE):
        return interpret(workbook_table(content, path.name, sheet, by_hand), by_hand)
    text, used = decode(content, path.name, encoding)
    assumed = used == "cp1252" and encoding is None
    notes = ("the text is not Unicode, and was read as Windows-1252 (see --encoding)",) * assumed
    return interpret(text_table(text, path.name, notes, by_hand), by_hand)
