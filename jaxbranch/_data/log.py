"""The account of how a table was read."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._quantities import BRANCHING_FRACTION, CONVERSION, RATIO, TEMPERATURE
from .columns import Numbers

# A unit that a title or footnote gives for the table, and not as part of some amount.
_NO_AMOUNT = r"(?<![\d.])(?<![\d.] )(?<![^\W\d])"
_CONCENTRATION_UNIT = re.compile(rf"{_NO_AMOUNT}([mµμun]M|[mµμu]mol[ /·]?(?:L|l|dm))\b")
_PERCENT = re.compile(rf"{_NO_AMOUNT}(?<!wt )(mol ?%|%|percent|per cent)")


class Log(NamedTuple):
    notes: list[str]
    warnings: list[str]

    def column(self, numbers: Numbers, remarks: Sequence[str], is_amount: bool = False) -> None:
        """Say how a column was read. `is_amount` marks a concentration."""
        role, display = numbers.role, numbers.display
        text = (
            f"{role.title!r} is {role.quantity}{' ± sigma' * (not np.isnan(numbers.sigma).all())}"
        )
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

        is_fraction = role.quantity in (BRANCHING_FRACTION, RATIO, CONVERSION)
        if not (numbers.unit or role.header.power or role.is_chosen) and (is_amount or is_fraction):
            others = [*remarks, *(x for x in role.column.headers if x not in role.header.text)]
            if found := (_CONCENTRATION_UNIT if is_amount else _PERCENT).search("\n".join(others)):
                self.warnings.append(
                    f"{role.title!r} has no unit and is taken as it stands, but other text in the "
                    f"table speaks of {found[1]}. If that is its unit, give "
                    f"{role.option(f'{role.quantity} ({found[1]})')}."
                )
