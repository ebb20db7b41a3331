"""Plain text for people: numbers, tables, and users' names made harmless."""

import math
from collections.abc import Sequence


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
