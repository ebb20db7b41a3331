"""What kind of row a row is, as far as its own cells show."""

import re
from typing import Any

from .cells import is_not_measured, is_numeric
from .grid import Gap, Row, as_text, is_empty

# #N/A and its kin are a spreadsheet's errors, not comments.
_COMMENT = re.compile(r"\s*(#(?!N/?A\b|NV\b|[A-Z/0]+[!?]|#+$)|//)")
_SUMMARY = re.compile(
    r"(?i)\s*((mean|average|avg|median)\b.*|s\.?d\.?|sem|std\.?( ?dev\.?)?|stdev|"
    r"standard (deviation|error)|total|sum)\W*"
)
_DITTO = re.compile(r"(?i)\s*([\"“”„″〃]|''|ditto|do\.|idem|same|as above)\s*")
_SENTENCE = re.compile(r".*[^\W\d]{2,}\W+(\w+\W+)*[^\W\d]{2,}")


def first_filled(row: Row) -> Any:
    return next((cell for cell in row.cells if not is_empty(cell)), None)


def is_comment(row: Row) -> bool:
    first = row.cells[0] if row.cells and not is_empty(row.cells[0]) else first_filled(row)
    return isinstance(first, str) and _COMMENT.match(first) is not None


def has_numbers(row: Row) -> bool:
    return any(is_numeric(cell) or cell is Gap.UNSAVED for cell in row.cells)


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
