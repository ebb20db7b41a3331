"""What a cell says: a number, perhaps with an uncertainty and a unit."""

import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

_NUMBER = r"[+-]?(?:\d(?:[\d.,]|[ '’](?=\d{3}))*|[.,]\d+)(?:[eE][+-]?\d{1,3})?"
_CELL = re.compile(
    rf"\(?\s*(?P<value>{_NUMBER})\s*(?P<first>[^\d\s±().,+-][^±()]*?)?\s*"
    rf"(?:±\s*(?P<sigma>{_NUMBER})\s*)?\)?\s*(?P<last>[^\d\s±().,+-][^±()]*)?"
)
# Dashes and full-width forms. Other superscripts stay, so that 10² is not read as 102.
_PLAIN = str.maketrans("−–", "--") | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_POWER_OF_TEN = re.compile(r"\s*[×x·*]\s*10(?:\^([+−-]?\d+)|([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+))")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"


class BadCell(ValueError):
    """Why a cell cannot be read. The caller knows where the cell is."""


class Reading(NamedTuple):
    value: Decimal
    sigma: Decimal | None
    unit: str | None


def _match(text: str) -> re.Match[str] | None:
    text = _POWER_OF_TEN.sub(
        lambda m: "e" + unicodedata.normalize("NFKC", m[1] or m[2]), " ".join(text.split())
    )
    text = re.sub(r"\+/?-", "±", text.translate(_PLAIN))
    # Spreadsheets mark a number kept as text with a leading apostrophe, or as ="0.1".
    return _CELL.fullmatch(re.sub(r'^\'|^="(.*)"$', r"\1", text)) if len(text) < 200 else None


def is_numeric(cell: object) -> bool:
    """Whether the cell looks like a number."""
    return _match(cell) is not None if isinstance(cell, str) else isinstance(cell, numbers.Real)


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that some cell uses for decimals beyond doubt. 1,234 could be a thousand."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and (match := _match(cell)):
            for number in filter(None, (match["value"], match["sigma"])):
                last = re.findall("[.,]", number)[-1:]
                if last and not re.fullmatch(_GROUPED.format(last[0]), number):
                    marks.add(last[0])
    return marks


def read(cell: object, marks: set[str]) -> Reading:
    """The content of a cell, in a table whose other cells use the decimal `marks`."""
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        value = Decimal(repr(float(cell)))
        if not value.is_finite():
            raise BadCell(f"{cell} is not a finite number")
        return Reading(value, None, None)
    text = "" if cell is None else str(cell).strip()
    if not text:
        raise BadCell("the cell is empty; fill it in, or put # before the row to leave it out")
    match = _match(text) if isinstance(cell, str) else None
    if match is None:
        raise BadCell(f"{text[:60]!r} is not a number")
    first, last = (unit and unit.strip() for unit in (match["first"], match["last"]))
    value = _number(match["value"], marks)
    if match["sigma"] is None:
        return Reading(value, None, "".join(filter(None, (first, last))) or None)
    sigma = _number(match["sigma"], marks)
    if first and last and first != last:
        raise BadCell(f"{text!r} has two different units")
    if last == "%" and not first and 0 < value < min(sigma, Decimal(1)):
        raise BadCell(f"{text!r} could be a relative uncertainty; write both parts in one unit")
    return Reading(value, sigma, first or last)


def _number(text: str, marks: set[str]) -> Decimal:
    digits = re.sub("[ '’]", "", text)
    if re.fullmatch(_GROUPED.format(","), digits) and marks != {","}:
        raise BadCell(f"the comma in {text!r} could mark decimals or thousands; remove the doubt")
    if re.fullmatch(_GROUPED.format("."), digits) and "," in marks:
        raise BadCell(
            f"other cells have decimal commas, so the point in {text!r} could mark thousands"
        )
    for group, mark in (",.", ".,"):
        if re.match(_GROUPED.format(group) + re.escape(mark), digits):
            digits = digits.replace(group, "")
    try:
        number = Decimal(digits.replace(",", "."))
    except ArithmeticError:
        raise BadCell(f"{text!r} is not a number") from None
    if abs(number) > Decimal("1e300"):
        raise BadCell(f"{text!r} is too large")
    return number
