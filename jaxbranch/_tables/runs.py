"""Which rows are samples of one flask, and when each was drawn."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from .cells import BadCell, decimal_marks, is_not_measured, is_numeric
from .grid import as_text, is_empty
from .reader import Reader, Role
from .times import DAY, SECONDS_IN, Time, read_time, time_unit_in

# A run holds more monomer than it did before only if it does so by this share, which noise is not.
NOTABLY_MORE = 0.1


def seconds_of(clock: Role, is_strict: bool = False) -> np.ndarray:
    """The times in a column. NaN where a cell has none; if it `is_strict`, that is an error unless
    the cell says so. Bare numbers without a unit stay as they are."""
    unit, marks = time_unit(clock), decimal_marks(clock.cells)
    stated: dict[Any, Time] = {}
    for cell in dict.fromkeys(clock.cells):
        with contextlib.suppress(BadCell):  # It is refused as a number, below.
            stated |= {cell: time} if (time := read_time(cell, unit, marks)) else {}
    others = [None if cell in stated else cell for cell in clock.cells]
    for row, cell in enumerate(others if is_strict else ()):
        if not (is_empty(cell) or is_not_measured(cell) or is_numeric(cell)):
            raise clock.error(f"{as_text(cell)[:60]!r} is not a time. {_FORMS}", row=row)
    numbers = dataclasses.replace(clock, cells=others).values(is_strict)
    if stated and unit not in SECONDS_IN:
        if is_strict:
            clock.require(~(np.abs(numbers) > 0), "other times have a unit, but this has none")
        numbers = np.where(numbers == 0, 0, np.nan)
    seconds = np.array([stated[x].seconds if x in stated else np.nan for x in clock.cells])
    if stated and all(x.is_on_dial for x in stated.values()):
        seconds = _past_midnight(seconds)
    return np.where(np.isnan(seconds), numbers * SECONDS_IN.get(unit, 1.0), seconds)


_FORMS = "Write it as 90, 90 min, 1 h 30 min, 1:30 or 2025-03-04 17:00."


def time_unit(clock: Role) -> str:
    """The user's, or else the header's."""
    (column,) = (x for x in clock.reader.table.columns if x.position == clock.position)
    return time_unit_in([*clock.texts, *column.headers])


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    """Times of day, with a day added from where they go back by more than half of one.

    Times that start at 0:00 are durations.
    """
    known = np.flatnonzero(np.isfinite(seconds))
    if not seconds[known[0]]:
        return seconds
    days = np.zeros(len(seconds))
    days[known[1:]] = np.diff(seconds[known]) < -DAY / 2
    return seconds + DAY * np.cumsum(days)


def run_names(reader: Reader) -> np.ndarray | None:
    """From a column that names the runs. One that numbers the samples does not."""
    for role in sorted((x for x in reader.roles if x.is_run), key=lambda x: not x.is_chosen):
        names = np.array([as_text(cell) for cell in role.cells])
        in_longer_runs = np.sum((counts := np.unique(names, return_counts=True)[1])[counts > 1])
        if "" not in names and (2 * in_longer_runs > len(names) or role.is_chosen):
            return names
    return None


def first_rows(reader: Reader, is_complete: np.ndarray) -> np.ndarray:
    """For each row, the earliest complete one of its run.

    Rows of one name are one run. Without names, a new one starts where the time goes back.
    """
    clock, rows = reader.clock, np.arange(len(is_complete))
    times = seconds_of(clock, is_strict=True) if clock else np.zeros(len(rows))
    if (names := run_names(reader)) is None:
        timed = np.flatnonzero(np.isfinite(times))
        runs = np.split(rows, timed[1:][np.diff(times[timed]) < 0])
    else:
        runs = [rows[names == name] for name in np.unique(names)]
    first = np.zeros(len(rows), int)
    for run in runs:
        # A row without a time keeps its place after the row above it.
        order = run[np.argsort(_filled_down(times[run]), kind="stable")]
        first[run] = order[np.argmax(is_complete[order])]
    return first


def _filled_down(times: np.ndarray) -> np.ndarray:
    places = np.maximum.accumulate(np.where(np.isfinite(times), np.arange(len(times)), 0))
    return np.nan_to_num(times[places], nan=-np.inf)


def warn_of_regained_monomer(reader: Reader, total: np.ndarray, first_row: np.ndarray) -> None:
    """For an in-situ table whose feed is the first row of each run."""
    if (is_more := total > (1 + NOTABLY_MORE) * total[first_row]).any():
        reader.warnings.append(
            f"there is more monomer than at the start of the run in {reader.table.rows_in(is_more)}"
            ". A batch is not fed: check the times, and give each flask its own name in a column "
            "Run."
        )
