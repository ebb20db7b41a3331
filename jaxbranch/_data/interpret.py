"""From a table to measurements. Whatever is in doubt is an error that says where and why."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError, unknown
from .._quantities import CONVERSION
from . import cells, headers, units
from .headers import FRACTIONS, LOWER, MEASURED, SIGMA, UNCERTAINTIES, UPPER, VALUE, Header
from .measurements import Measurements
from .table import HEADER_SEARCH_ROWS, Row, Table, find_header, is_empty


class _Column(NamedTuple):
    header: Header
    values: np.ndarray
    sigma: np.ndarray | None  # From cells such as "2.1 ± 0.2".
    unit: str | None  # The header's, or else the cells'.


def interpret(
    table: Table, by_hand: Mapping[str, str], concentrations: Sequence[str] = ()
) -> Measurements:
    """The measurements in `table`. Columns named like one of `concentrations` are read as well."""
    found = find_header(table.rows, by_hand, concentrations)
    for pair in by_hand.items():
        rows = table.rows[:HEADER_SEARCH_ROWS] if found is None else [table.rows[found.position]]
        if not any(headers.find_pair(row.texts, pair, concentrations) for row in rows):
            missing = pair[1] if headers.recognize(pair[0], concentrations) else pair[0]
            raise InputError(
                f"{table.source}: {unknown('column', missing, _likely_header(table).texts)}"
            )
    if found is None:
        row = _likely_header(table)
        raise InputError(
            f"{table.source}, row {row.number}: no header names the measured column. Found: "
            f"{', '.join(row.texts)[:200]}. Call it {VALUE} or ratio, "
            f"or give --column 'HEADER={VALUE}'."
        )
    measurements = _Reader(table, found.position, found.columns).read()
    object.__setattr__(measurements, "_reread", functools.partial(interpret, table, by_hand))
    return measurements


def _likely_header(table: Table) -> Row:
    """The last row before the numbers start."""
    if not table.rows:
        raise InputError(f"{table.source} is empty")
    for above, row in zip(table.rows, table.rows[1:], strict=False):
        if not row.is_comment and any(map(cells.is_numeric, row.cells)):
            return above
    return table.rows[0]


class _Reader:
    """Reads the rows below a header, and keeps notes of what it did."""

    def __init__(self, table: Table, position: int, columns: dict[int, Header]) -> None:
        self.table, self.columns = table, columns
        self.above, self.header = table.rows[:position], table.rows[position]
        self.comments = [row for row in table.rows[position + 1 :] if row.is_comment]
        self.rows = [_uncommented(row) for row in table.rows[position + 1 :] if not row.is_comment]
        self.notes = list(table.notes)

    def error(self, row: Row, column: Header | None, cause: str) -> InputError:
        where = f", column {column.text!r}" if column else ""
        return InputError(f"{self.table.source}, row {row.number}{where}: {cause}")

    def require(self, holds: np.ndarray, column: Header, cause: str) -> None:
        if not holds.all():
            raise self.error(self.rows[int(np.argmin(holds))], column, cause)

    def read(self) -> Measurements:
        self.take_unit_row()
        self.drop_empty_uncertainties()
        self.check_layout()
        marks = cells.decimal_marks(row.cell(i) for row in self.rows for i in self.columns)
        measured = [
            self.column(i, marks) for i, h in self.columns.items() if h.quantity in MEASURED
        ]
        others = {
            h.quantity: self.column(i, marks, measured[0])
            for i, h in self.columns.items()
            if h.quantity not in MEASURED
        }
        values, sigma = zip(*(self.with_uncertainty(c, others) for c in measured), strict=True)
        if len({s is None for s in sigma}) > 1:
            raise self.error(self.header, None, "only some replicate columns have uncertainties")
        conditions = {
            name: np.tile(column.values, len(measured))
            for name, column in others.items()
            if name not in UNCERTAINTIES
        }
        self.note_the_rest()
        present = ~np.isnan(np.concatenate(values))
        remarks = [text for row in (*self.above, *self.comments) for text in row.texts]
        return Measurements(
            {name: column[present] for name, column in conditions.items()},
            np.concatenate(values)[present],
            None if sigma[0] is None else np.concatenate(sigma)[present],
            source=self.table.source,
            synthetic=any(re.match(r"(?i)\W*synthetic", t) for t in (self.table.source, *remarks)),
            notes=tuple(self.notes),
        )

    def take_unit_row(self) -> None:
        """Some programs put the units in a row of their own, below the names."""
        row = self.rows[0] if self.rows else Row(0, ())
        given = {
            i: str(row.cell(i)).strip("()[] ") for i in self.columns if not is_empty(row.cell(i))
        }
        if given and all(
            not cells.is_numeric(unit) and units.exponent(unit, concentration=True) is not None
            for unit in given.values()
        ):
            for i, unit in given.items():
                self.columns[i] = self.columns[i]._replace(
                    unit=self.columns[i].unit or (None if unit == "-" else unit)
                )
            self.rows = self.rows[1:]
            self.notes.append(f"row {row.number} holds units")

    def drop_empty_uncertainties(self) -> None:
        """A template's column of uncertainties that nobody filled in is ignored."""
        for i, header in list(self.columns.items()):
            if header.quantity in UNCERTAINTIES and all(is_empty(r.cell(i)) for r in self.rows):
                del self.columns[i]

    def check_layout(self) -> None:
        if not self.rows:
            raise self.error(self.header, None, "there are no measurements below the header")
        seen: dict[str, Header] = {}
        for header in self.columns.values():
            twin = seen.setdefault(header.role, header)
            if twin is not header and not (twin.replicate and header.replicate):
                raise self.error(
                    self.header,
                    header,
                    f"it and {twin.text!r} could both be {header.quantity}; "
                    f"choose one with --column 'HEADER={header.quantity}', or rename one",
                )
        width = len(self.header.cells)
        for row in self.rows:
            short = self.table.exact_width and len(row.cells) < width
            if short or not all(map(is_empty, row.cells[width:])):
                hint = "" if short else "; decimal commas need semicolons or tabs between cells"
                raise self.error(row, None, f"{len(row.cells)} cells for {width} headers{hint}")
        for row in self.comments:
            if 0 not in self.columns and re.fullmatch(r"#\d+", str(row.cell(0)).strip()):
                raise self.error(
                    row,
                    None,
                    f"{row.cell(0)!r} could be a sample's name or start a comment; "
                    "remove the #, or put a space after it",
                )

    def column(self, position: int, marks: set[str], measured: _Column | None = None) -> _Column:
        """One column, converted to fractions or mol/L. Gaps among replicates are NaN."""
        header = self.columns[position]
        readings = {}
        for index, row in enumerate(self.rows):
            filled = (not is_empty(row.cell(i)) for i, h in self.columns.items() if h.replicate)
            if header.replicate and is_empty(row.cell(position)) and any(filled):
                continue
            try:
                readings[index] = cells.read(row.cell(position), marks)
            except cells.BadCell as cause:
                raise self.error(row, header, str(cause)) from None

        in_cells = list(dict.fromkeys(r.unit for r in readings.values() if r.unit))
        default = header.unit
        if measured and header.quantity in UNCERTAINTIES and not (default or in_cells):
            default = measured.unit
        values, sigma = np.full((2, len(self.rows)), np.nan)
        for index, reading in readings.items():
            row, unit = self.rows[index], reading.unit or default
            if in_cells and not unit and reading.value:
                raise self.error(
                    row, header, f"other cells are in {in_cells[0]}, but this has no unit"
                )
            power = self.exponent(unit, row if reading.unit else self.header, header)
            values[index] = reading.value.scaleb(power)
            if reading.sigma is not None:
                sigma[index] = reading.sigma.scaleb(power)

        stated = dict.fromkeys(filter(None, [default, *in_cells]))
        scaled = {unit: self.exponent(unit, self.header, header) for unit in stated}
        how = "".join(
            f", {unit} × {10.0**p:g}" if p else f", in {unit}" for unit, p in scaled.items()
        )
        has_sigma = not np.isnan(sigma).all()
        self.notes.append(f"{header.text!r} is {header.quantity}{' ± sigma' * has_sigma}{how}")
        column = _Column(header, values, sigma if has_sigma else None, next(iter(stated), None))
        self.check_range(column)
        return column

    def exponent(self, unit: str | None, row: Row, header: Header) -> int:
        concentration = header.quantity not in FRACTIONS
        power = units.exponent(unit, concentration=concentration) if unit else 0
        if power is None:
            raise self.error(
                row,
                header,
                f"{unit!r} is not a known unit of {header.quantity}; remove it, or name the column "
                f"with --column '{header.text}={header.quantity}' to take its numbers as they are",
            )
        return power

    def check_range(self, column: _Column) -> None:
        header, values = column.header, column.values
        if header.quantity == SIGMA:
            self.require(values > 0, header, "an uncertainty must be positive")
        elif header.quantity != LOWER:
            self.require(~(values < 0), header, "the value is negative")
        if header.quantity in (VALUE, CONVERSION):
            hint = (
                ""
                if column.unit
                else (
                    f"; for percent, add (%) to the header "
                    f"or give --column '{header.text}={header.quantity} (%)'"
                )
            )
            self.require(~(values > 1), header, f"a fraction cannot be above 1 (100%){hint}")

    def with_uncertainty(
        self, measured: _Column, others: dict[str, _Column]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The values to fit and their σ. An interval gives its midpoint and half its width."""
        values, sources = measured.values, []
        if measured.sigma is not None:
            self.require(
                (measured.sigma > 0) | np.isnan(values),
                measured.header,
                "other cells have an uncertainty (±), so this one needs a positive one",
            )
            sources.append((measured.header, measured.sigma))
        if spread := others.get(SIGMA):
            if _is_percent(spread) and not _is_percent(measured):
                raise self.error(
                    self.header,
                    spread.header,
                    "percent could be relative here, as the values are not in percent; "
                    "give both columns the same unit",
                )
            sources.append((spread.header, spread.values))
        lower, upper = others.get(LOWER), others.get(UPPER)
        if lower and upper:
            self.require(lower.values < upper.values, upper.header, "upper must be above lower")
            inside = ~(values < lower.values) & ~(values > upper.values)
            self.require(inside, measured.header, "the value is not between lower and upper")
            values = np.where(np.isnan(values), np.nan, (lower.values + upper.values) / 2)
            sources.append((upper.header, (upper.values - lower.values) / 2))
            self.notes.append("each interval is fitted at its midpoint, with σ half its width")
        elif alone := lower or upper:
            raise self.error(self.header, alone.header, "an interval needs both lower and upper")
        for header, sigma in sources[1:]:
            self.require(
                np.isclose(sigma, sources[0][1], rtol=0.01, atol=0) | np.isnan(values),
                header,
                f"its uncertainty differs from that in {sources[0][0].text!r}; remove one, "
                "or give --column 'HEADER=ignore'",
            )
        return values, sources[0][1] if sources else None

    def note_the_rest(self) -> None:
        ignored = [
            repr(text) if text else f"the unnamed column {i + 1}"
            for i, text in enumerate(self.header.texts)
            if i not in self.columns and (text or not all(is_empty(r.cell(i)) for r in self.rows))
        ]
        if ignored:
            self.notes.append(f"ignored: {', '.join(ignored)}")
        for rows, what in ((self.above, "above the header"), (self.comments, "as comments")):
            if rows:
                listed = ", ".join(str(row.number) for row in rows[:20]) + ", …" * (len(rows) > 20)
                self.notes.append(f"skipped {what}: row{'s' * (len(rows) > 1)} {listed}")


def _uncommented(row: Row) -> Row:
    """The row without a remark that follows " # " at its end."""
    for position, cell in enumerate(row.cells):
        if isinstance(cell, str) and (match := re.fullmatch(r"(.*\S)\s+#.*", cell)):
            rest = row.cells[position + 1 :]
            if cells.is_numeric(match[1]) and not any(map(cells.is_numeric, rest)):
                return Row(row.number, [*row.cells[:position], match[1]])
    return row


def _is_percent(column: _Column) -> bool:
    return units.exponent(column.unit or "-", concentration=False) == -2
