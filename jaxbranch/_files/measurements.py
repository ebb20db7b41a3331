"""Measurements from wherever people keep them."""

import os
from collections.abc import Mapping
from typing import Any

from .._data.frames import frame_grid
from .._data.grid import Grid
from .._data.measurements import Measurements
from .._data.reading import Request, read_grid
from .._errors import InputError
from .delimited import text_grid
from .paths import locate
from .reading import decode, read_bytes
from .spreadsheets import is_workbook, workbook_grid

MAX_BYTES = 20 * 10**6


def read_measurements(
    source: Any,
    columns: Mapping[Any, Any] | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    conditions: Mapping[str, float] | None = None,
) -> Measurements:
    """Read a text table, a workbook, a shipped example, a DataFrame or a dict of columns.

    The result's `notes` say how each column was read and what was left out, and its `warnings`
    what was in doubt. It keeps every column, so a fit also finds those that only its model names.

    Args:
        columns: headers, or positions from 1, paired with what they hold, as in
            `{"BF": "branching_fraction (%)"}`, or with "label" or "ignore".
        sheet: the sheet of a workbook, where several hold measurements.
        encoding: the encoding of a text file that is neither Unicode nor Windows-1252.
        conditions: values for conditions that have no column, such as `{"temperature": 343.15}`.
    """
    request = Request.of(columns, conditions)
    return read_grid(load_grid(source, request, sheet, encoding), request)


def load_grid(source: Any, request: Request, sheet: str | None, encoding: str | None) -> Grid:
    if not isinstance(source, str | os.PathLike):
        return frame_grid(source)
    path = locate(source, "example")
    content = read_bytes(path, MAX_BYTES)
    if is_workbook(content):
        return workbook_grid(content, path.name, sheet, request.has_measurements)
    if path.name.startswith("~$"):
        raise InputError(
            f"{path.name} is the lock file that Excel keeps while a workbook is open; "
            f"the workbook is {path.name[2:]}"
        )
    text, used = decode(content, path.name, encoding)
    assumed = used == "cp1252" and encoding is None
    notes = ("the text is not Unicode, and was read as Windows-1252 (see --encoding)",) * assumed
    return text_grid(text, path.name, notes)
