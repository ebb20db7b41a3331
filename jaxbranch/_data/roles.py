"""The part that a column plays."""

import dataclasses
import re
import shlex

from .._quantities import CONVERSION, TEMPERATURE
from .headers import Header
from .meanings import IGNORE, LABEL, RECIPE, SPREADS, Meaning, Vocabulary
from .table import Column


@dataclasses.dataclass(eq=False)
class Role:
    column: Column
    header: Header
    meaning: Meaning | None
    title: str  # Unique within the table.
    has_twin: bool = False  # Whether another column has the same header.
    is_chosen: bool = False
    # The quantity of which the cells give the name and not the amount, as "BA" under "Monomer".
    names: str | None = None

    @property
    def quantity(self) -> str | None:
        return self.meaning and self.meaning.quantity

    def option(self, target: str) -> str:
        """The option that makes this column hold `target`."""
        is_usable = self.header.text and not (self.has_twin or re.search(r"['\n]|^-", self.title))
        name = self.title if is_usable else self.column.position + 1
        return f"--column {shlex.quote(f'{name}={target}')}"


def is_concentration(quantity: str, vocabulary: Vocabulary) -> bool:
    others = (CONVERSION, TEMPERATURE, LABEL, IGNORE, RECIPE, *SPREADS)
    return quantity in vocabulary.concentrations or not (
        quantity in others or vocabulary.is_measured(quantity)
    )
