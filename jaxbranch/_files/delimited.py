"""Tables in text: cells between commas, semicolons, tabs, bars or spaces."""

import contextlib
import csv
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from .._data.headers import recognize
from .._data.table import HEADER_SEARCH_ROWS, Row, Table, check_row_count, find_header
from .._errors import InputError

DELIMITERS = "\t;,|"
# A quoted text, or a word together with any unit or uncertainty that follows it.
_WORD = re.compile(
    r'"[^"]*"|#.*|\S+(?:\s+(?:\([^()]*\)|%(?!\S))|\s*(?:(?<=±)|(?<=\+/-)|±|\+/-)\s*[\d.]\S*)*'
)


def text_table(text: str, source: str, notes: tuple[str, ...], by_hand: Mapping[str, str]) -> Table:
    """The table in `text`, split in the way that gives the best header."""
    check_row_count(source, text.count("\n") - HEADER_SEARCH_ROWS)
    lines = text.split("\n")
    delimiters = DELIMITERS
    if declared := re.match(r'"?sep=(.)"?\W*$', lines[0], re.IGNORECASE):
        delimiters, lines[0] = declared[1], ""
    splitters: list[Callable[[], Iterator[Row]]] = [
        *(functools.partial(_delimited, lines, d, source) for d in delimiters),
        *(functools.partial(_spaced, lines, split) for split in (_wide_columns, _words)),
    ]

    def merit(index: int) -> tuple[tuple[int, ...], int]:
        rows: list[Row] = []
        with contextlib.suppress(InputError):  # It is raised again if this way of splitting wins.
            rows.extend(islice(splitters[index](), HEADER_SEARCH_ROWS + 1))
        header = find_header(rows, by_hand)
        split_rows = sum(len(row.cells) > 1 for row in rows)
        return (header.score, 0) if header else ((), split_rows)

    best = max(range(len(splitters)), key=merit)
    return Table(source, list(splitters[best]()), notes, exact_width=best >= len(delimiters))


def _delimited(lines: list[str], delimiter: str, source: str) -> Iterator[Row]:
    # A stray quote in a comment must not swallow the rows below it.
    safe = (line.replace('"', "") if line.lstrip().startswith("#") else line for line in lines)
    reader = csv.reader((line + "\n" for line in safe), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any(
                re.search(rf"\n\s*[\d.,]+\s*{re.escape(delimiter)}\s*[\d.]", cell) for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            if not (row := Row(number, cells)).is_blank:
                yield row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {number}: {error}") from None


def _spaced(lines: list[str], split: Callable[[str], list[str]]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        remark = re.match(r"\s*#\s*", line)
        cells = [cell.strip('"') for cell in split(line[remark.end() if remark else 0 :].strip())]
        cells = [
            cell for cell in cells if not cell.startswith("#") or len(cell.split()) == 1 < len(cell)
        ]
        # Blank lines and rulers hold no data.
        if re.search(r"[^\s=_+-]", "".join(cells)):
            yield Row(number, [remark[0] + cells[0], *cells[1:]] if remark else cells)


def _wide_columns(line: str) -> list[str]:
    """Cells that are set apart by tabs or several spaces, and may hold single spaces."""
    return re.split(r"\s{2,}|\t", line)


def _words(line: str) -> list[str]:
    """Cells that are set apart by single spaces. The words of a known header stay together."""
    words: list[str] = _WORD.findall(line)
    cells = []
    while words:
        fits = (n for n in (4, 3, 2) if n <= len(words) and _is_one_header(words[:n]))
        length = next(fits, 1) if len(words) < 200 and not words[0][0].isdigit() else 1
        cells.append(" ".join(words[:length]))
        words = words[length:]
    return cells


def _is_one_header(words: list[str]) -> bool:
    """Tells "control agent", which is one header, from "branching sigma", which is two."""
    whole, start = recognize(" ".join(words)), recognize(" ".join(words[:-1]))
    return whole is not None and (start is None or start.quantity == whole.quantity)
