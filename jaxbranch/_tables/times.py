"""A time in seconds: a number with a unit, a duration, a time of day or a timestamp."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from .cells import read
from .grid import Moment
from .words import WORDS, spellings

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
SECONDS_IN = {
    spelling: float(seconds)
    for seconds, phrases in WORDS["time_units"].items()
    for spelling in spellings(phrases)
}
_UNITS = "|".join(sorted(SECONDS_IN, key=len, reverse=True))
# A unit, or the pattern of the cells, at the end of a header or in its brackets.
_IN_HEADER = re.compile(
    rf"(?i)(?:^|[\s/,_.(\[]+|\s+in\s+)(?P<unit>{_UNITS}|(?:h+|m+|min)(?::(?:m+|min|s+)){{1,2}})"
    r"(?:\.*$|(?=[)\]]))"
)
_AMOUNT = re.compile(rf"(?i)([\d.,]+(?:e[+-]?\d+)?)\s*({_UNITS}|m)(?![a-z])\.?[\s,]*")
_COLONS = re.compile(r"(?i)(\d+):([0-5]?\d(?:\.\d+)?)(?::([0-5]?\d(?:\.\d+)?))?\s*(h|min|[ap]m)?")
_ISO_DURATION = re.compile(r"P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


class Time(NamedTuple):
    seconds: float
    is_on_dial: bool = False  # Whether it could be a time of day, which starts again at midnight.


def without_time_unit(name: str) -> str:
    return _IN_HEADER.sub("", name)


def time_unit_in(texts: Sequence[str]) -> str:
    """The unit that a header gives, such as "min" or "mm:ss", or nothing."""
    plain = (unicodedata.normalize("NFKC", text).strip() for text in texts)
    found = (match for text in plain for match in _IN_HEADER.finditer(text))
    return next((match["unit"].casefold() for match in found), "")


def iso_seconds(text: str) -> float | None:
    """Of a duration or a timestamp in the form of ISO 8601."""
    if duration := _ISO_DURATION.fullmatch(text):
        sizes = DAY, HOUR, MINUTE, 1
        return sum(float(x or 0) * size for x, size in zip(duration.groups(), sizes, strict=True))
    with contextlib.suppress(ValueError):
        if re.match(r"\d{4}[-/]\d\d[-/]\d\d", text):
            return _since_epoch(datetime.datetime.fromisoformat(text.replace("/", "-")))
    return None


def _since_epoch(moment: datetime.datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def read_time(cell: Any, unit: str, marks: set[str]) -> Time | None:
    """A cell that says what time it is. For a bare number, which needs the `unit`, it is None."""
    if isinstance(cell, Moment):
        return Time(cell.seconds, cell.seconds < DAY)
    if isinstance(cell, datetime.timedelta):
        return Time(cell.total_seconds())
    if not isinstance(cell, str | datetime.date | datetime.time):
        return None
    text = str(cell).strip()
    if (seconds := iso_seconds(text)) is not None:
        return Time(seconds)
    *amounts, rest = _AMOUNT.split(text)
    if any(amounts[::3]):
        return None
    seconds = sum(
        float(read(number, marks).value) * SECONDS_IN.get(own.casefold(), MINUTE)
        for number, own in zip(amounts[1::3], amounts[2::3], strict=True)
    )
    if colons := _COLONS.fullmatch(rest):  # As in 1:30, and in "1 days 01:30:00".
        seconds += _on_dial(colons, unit)
        return Time(seconds, not amounts and seconds < DAY)
    return Time(seconds) if amounts and not rest else None


def _on_dial(colons: re.Match[str], unit: str) -> float:
    """1:30 is an hour and a half, unless the cell or its header speaks of minutes."""
    first, second, third = (float(x or 0) for x in colons.groups()[:3])
    own = (colons[4] or unit).casefold()
    if own in ("am", "pm"):
        first = first % 12 + 12 * (own == "pm")
    is_in_minutes = own.startswith("m") and not colons[3]
    return first * MINUTE + second if is_in_minutes else first * HOUR + second * MINUTE + third
