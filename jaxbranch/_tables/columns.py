"""A column's cells as fractions, mol/L or kelvin, with an account of how they were read."""

import itertools
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .._util.errors import InputError
from .._util.quantities import (
    BRANCHING_FRACTION,
    COMPOSITION,
    CONVERSION,
    FEED,
    MONOMER_FRACTION,
    RATIO,
    TEMPERATURE,
)
from . import cells, units
from .grid import Shown
from .headers import Header, parse_header
from .layout import Table
from .roles import LEAVE_OUT, Role, is_concentration
from .units import Display, Unit
from .vocabulary import UNCERTAINTIES, Vocabulary, is_amount
from .words import is_among

_FRACTIONS = (BRANCHING_FRACTION, RATIO, CONVERSION)
# A number fits among others if it is within this factor of them.
NEIGHBOURHOOD = 10.0


class Numbers(NamedTuple):
    """One entry for each row of the table. NaN in the rows that were not read."""

    role: Role
    values: np.ndarray
    sigma: np.ndarray  # From cells such as "2.1 ± 0.2".
    unit: Unit | None  # The header's, or else the cells'.
    is_shown: bool  # Whether every cell has its unit from a display format.
    has_footnotes: bool

    @property
    def display(self) -> Display:
        header, unit = self.role.header, self.unit or Unit("", None)
        # A unit from another row, or from the cells, joins the title.
        is_in_title = (
            header.power
            or not unit.text.strip("-")
            or parse_header(header.text).unit
            or f"({unit.text})" in header.text
        )
        title = header.text if is_in_title else f"{header.text} ({unit.text})"
        return Display(
            title, unit.text, 10.0 ** (unit.power + header.power), unit.offset, unit.dimension
        )


class ColumnReader(NamedTuple):
    table: Table
    vocabulary: Vocabulary
    marks: set[str]  # The decimal marks in use.

    def read(
        self,
        role: Role,
        rows: np.ndarray,
        header: Header | None = None,
        zeros: Collection[Any] = (),
    ) -> Numbers:
        """The `rows` (a mask) of a column. The cells in `zeros` stand for 0."""
        header = header or role.header
        self._check_header(role, header)
        unit = header.unit or Unit("", None)
        unit = unit._replace(power=unit.power + header.power)
        column = list(itertools.compress(role.column.cells, rows.tolist()))
        distinct = dict.fromkeys(column)
        converted = {} if unit.offset else cells.read_plain(distinct, self.marks, unit.power)
        converted |= dict.fromkeys(zeros, (0.0, np.nan))

        readings: dict[Any, cells.Reading] = {}
        stated: dict[str, Unit] = {}
        for cell in (cell for cell in distinct if cell not in converted):
            try:
                readings[cell] = reading = cells.read(cell, self.marks)
                if reading.unit and reading.unit not in stated:
                    main = header.unit or next(iter(stated.values()), None)
                    stated[reading.unit] = self._cell_unit(role, reading.unit, main)
            except cells.BadCell as error:
                raise self._cell_error(role, rows, cell, str(error)) from None
            converted[cell] = _convert(reading, stated.get(reading.unit or "", unit))
        for cell in distinct if stated and not header.unit else ():
            if converted[cell][0] and not (cell in readings and readings[cell].unit):
                cause = f"other cells are in {next(iter(stated))}, but this has no unit"
                raise self._cell_error(role, rows, cell, cause)

        odd = {
            k: x
            for k, x in readings.items()
            if header.unit and x.unit and stated[x.unit].power != unit.power
        }
        others = [x for cell, (x, _) in converted.items() if x and cell not in odd] if odd else []
        for cell, reading in odd.items():
            if _is_slip(converted[cell][0], _convert(reading, unit)[0], others):
                cause = f"{cell!r} is far from the other cells, in {unit.text}; check its unit"
                raise self._cell_error(role, rows, cell, cause)

        values, sigma = np.full((2, len(rows)), np.nan)
        values[rows], sigma[rows] = np.reshape([converted[cell] for cell in column], (-1, 2)).T
        return Numbers(
            role,
            values,
            sigma,
            header.unit or next(iter(stated.values()), None),
            all(isinstance(cell, Shown) for cell in distinct),
            any(reading.footnote for reading in readings.values()),
        )

    def check_range(self, numbers: Numbers) -> None:
        role, values, quantity = numbers.role, numbers.values, numbers.role.quantity
        role.require(~(values < 0), "the value is negative")
        is_share = (
            role.meaning and role.meaning.is_share and role.dimension in (None, *units.SHARES)
        )
        if not (
            is_share or quantity in (BRANCHING_FRACTION, CONVERSION, *self.vocabulary.fractions)
        ):
            return
        cause, advice = "a fraction cannot be above 1 (100%)", []
        if np.nanmax(values, initial=0) <= 100 and not (numbers.unit or role.header.power):
            target = f"{FEED} {quantity}".removesuffix(" monomer_1") if is_share else quantity
            cause += f"; for percent, add (%) to {'its name' if role.is_chosen else 'the header'}"
            advice = [(" or give {}", f"{target} (%)")]
        role.require(~(values > 1), cause, *advice)

    def _check_header(self, role: Role, header: Header) -> None:
        quantity, unit = role.quantity or "", header.unit
        doubt = header.doubt
        if header.power and unit and unit.dimension in units.SHARES and unit.power:
            doubt = f"its multiplier and {unit.text} could be two ways to say the same thing"
        if doubt:
            example = "(%)" if quantity in (*_FRACTIONS, *UNCERTAINTIES) else "(mM)"
            advice = "; give the numbers' own unit, as in {}", f"{quantity} {example}"
            raise role.error(doubt, advice)
        is_explained = (role.meaning and role.meaning.about) or is_amount(header.name)
        for remark in () if is_explained else header.unexplained:
            if not any(is_among(remark, "copolymer", x) for x in ("monomers", "fillers")):
                raise self._unknown_unit(role, remark)
        if unit and not self._fits(role, unit):
            raise self._unknown_unit(role, unit.text)

    def _cell_unit(self, role: Role, text: str, main: Unit | None) -> Unit:
        unit = units.parse_unit(text)
        if unit is None or not self._fits(role, unit):
            raise cells.BadCell(f"{text!r} is not a known unit of {role.quantity}; remove it")
        if main and unit.dimension != main.dimension:
            raise cells.BadCell(
                f"{main.text} and {text} in one column cannot be converted into each other"
            )
        return unit

    def _cell_error(self, role: Role, rows: np.ndarray, cell: Any, cause: str) -> InputError:
        row = next(
            k for k, x in enumerate(role.column.cells) if rows[k] and (x is cell or x == cell)
        )
        return role.error(cause, *[LEAVE_OUT] * (role.quantity == CONVERSION), row=row)

    def _fits(self, role: Role, unit: Unit) -> bool:
        quantity = role.quantity or ""
        if quantity in self.vocabulary.monomers and unit.dimension in units.AMOUNTS:
            return True
        if quantity in self.vocabulary.concentrations:
            return unit.dimension in units.CONCENTRATIONS
        if quantity in _FRACTIONS:
            return unit.dimension in (units.FRACTION, units.MASS_FRACTION)
        if quantity in (*UNCERTAINTIES, *self.vocabulary.observables):
            return unit.dimension in (units.FRACTION, units.MASS_FRACTION, units.PER_SECOND)
        return unit.dimension in (
            {units.KELVIN} if quantity == TEMPERATURE else units.CONCENTRATIONS
        )

    def _unknown_unit(self, role: Role, text: str) -> InputError:
        unit, quantity = units.parse_unit(text), role.quantity or ""
        if unit and unit.dimension in units.AMOUNTS and is_concentration(quantity, self.vocabulary):
            cause = f"{text} is an amount, and no concentration; divide it by each run's volume"
            return role.error(cause)
        cause = f"{text!r} is not a known unit of {quantity}"
        if unit or re.search(r"[/°%]|\bper\b", text):
            return role.error(f"{cause}; convert the column", LEAVE_OUT)
        as_remark = ", or give {} to take the numbers without it", quantity
        return role.error(f"{cause}; remove it", as_remark, LEAVE_OUT)


def _is_slip(as_written: float, in_column_unit: float, others: list[float]) -> bool:
    """Whether a number fits among the others only without the unit in its cell."""
    low, high = min(others, default=0) / NEIGHBOURHOOD, max(others, default=0) * NEIGHBOURHOOD
    return low <= in_column_unit <= high and not low <= as_written <= high


def _convert(reading: cells.Reading, unit: Unit) -> tuple[float, float]:
    value = float(reading.value.scaleb(unit.power))
    sigma = np.nan if reading.sigma is None else float(reading.sigma.scaleb(unit.power))
    return round(value + unit.offset, 10) if unit.offset else value, sigma


# A unit that a title or footnote gives for the table, and not as part of some amount.
_NO_AMOUNT = r"(?<![\d.])(?<![\d.] )(?<![^\W\d])"
_CONCENTRATION_UNIT = re.compile(rf"{_NO_AMOUNT}([mµμun]M|[mµμu]mol[ /·]?(?:L|l|dm))\b")
_PERCENT = re.compile(rf"{_NO_AMOUNT}(?<!wt )(mol ?%|%|percent|per cent)")
_BY_MASS = re.compile(rf"(?i){_NO_AMOUNT}(wt\.? ?%|(?:weight|mass) (?:fraction|per ?cent))")


class Log(NamedTuple):
    notes: list[str]
    warnings: list[str]

    def column(self, numbers: Numbers, is_amount: bool = False) -> None:
        """Say how a column was read. `is_amount` marks a concentration."""
        role, display = numbers.role, numbers.display
        has_sigma = not np.isnan(numbers.sigma).all()
        text = f"{role.title!r} is {role.quantity}" + " ± sigma" * has_sigma
        if display.offset:
            text += f", {display.unit} + {display.offset:g}"
        elif display.scale != 1:
            text += f", {display.unit or 'its numbers'} × {display.scale:g}"
        elif display.unit:
            text += f", in {display.unit}"
        elif role.quantity == TEMPERATURE:
            text += ", without a unit: taken as kelvin"
        elif is_amount:
            text += ", without a unit: taken as it stands, in the model's unit (usually mol/L)"
        self.notes.append(
            text + "; footnote marks in its cells are passed over" * numbers.has_footnotes
        )

        if not (numbers.unit or role.header.power or role.is_chosen):
            self._unit_elsewhere(role, is_amount)

    def _unit_elsewhere(self, role: Role, is_amount: bool) -> None:
        """Warn if a title or a footnote may give the unit of a column that has none."""
        others = [
            *role.table.remarks,
            *(x for x in role.column.headers if x not in role.header.text),
        ]
        is_share = role.quantity in (COMPOSITION, MONOMER_FRACTION)
        pattern = _CONCENTRATION_UNIT if is_amount else _BY_MASS if is_share else _PERCENT
        is_scaled = is_amount or role.quantity in _FRACTIONS
        if (is_scaled or is_share) and (found := pattern.search("\n".join(others))):
            target = f"{role.quantity} ({found[1]})"
            self.warnings.append(
                f"{role.title!r} has no unit and is taken as it stands, but other text in the "
                f"table speaks of {found[1]}."
                + (role.advice(" If that is its unit, give {}.", target) if is_scaled else "")
            )
