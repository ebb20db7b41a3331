"""Plain text for people: numbers, tables, and users' names made harmless."""

import codecs
import math
import sys
import unicodedata
from collections.abc import Sequence

_SPELLED = {
    "χ": "chi",
    "σ": "sigma",
    "Δ": "d",
    "²": "^2",
    "×": "x",
    "±": "+/-",
    "°": "deg ",
    "−": "-",
    "–": "-",
    "…": "...",
    "µ": "u",
    "μ": "u",
    "τ": "tau",
}


def spelled_out(text: str) -> str:
    """`text` in ASCII, as readably as can be."""
    plain = unicodedata.normalize("NFKD", "".join(_SPELLED.get(c, c) for c in text))
    return (
        "".join(c for c in plain if not unicodedata.combining(c))
        .encode("ascii", "replace")
        .decode()
    )


def encodable(text: str) -> str:
    """`text` with those characters spelled out that stdout cannot take."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return spelled_out(error.object[error.start : error.end]), error.end


SPELL_OUT = "jaxbranch.spell_out"
"""The name of an error handler for text streams."""
codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that a name cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float, digits: int = 6) -> str:
    """`value` to so many significant digits, or "undefined"."""
    return f"{value:.{digits}g}" if math.isfinite(value) else "undefined"


def counted(count: int, noun: str) -> str:
    """For example "1 point" or "2 points"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(noun: str, items: Sequence[object], most: int = 20) -> str:
    """For example "row 3" or "rows 3, 4, 7"."""
    shown = ", ".join(map(str, items[:most])) + ", …" * (len(items) > most)
    return f"{noun}{'s' * (len(items) != 1)} {shown}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    header, *body = ([printable(cell) for cell in row] for row in rows)
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    lines = [header, ["-" * width for width in widths], *body]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
