"""The final roles: the user's choices come first, and one column is left to each quantity."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from .._quantities import BRANCHING_FRACTION, RATIO
from .cells import is_none, is_numeric
from .choices import Choices, apply_choice, find_choice
from .grid import Gap, is_empty
from .meanings import IGNORE, LABEL, RECIPE, SPREADS, Meaning, Vocabulary, is_amount
from .roles import Role, is_concentration
from .table import Column, Table
from .titles import roles_from_headers

# How good a column's claim to a quantity is.
UNLIKELY, INFERRED, STATED, CHOSEN = range(4)


def assign_roles(
    table: Table, choices: Choices, vocabulary: Vocabulary, warnings: list[str]
) -> list[Role]:
    """A role for each column. A meaning of None is one that nothing explains."""
    roles = roles_from_headers(table, vocabulary)
    for pair in choices.items():
        role, target = find_choice(table, roles, pair, vocabulary)
        apply_choice(role, target, vocabulary)
    _set_names_aside(roles, vocabulary)
    rivals = defaultdict(list)
    for role in roles:
        if role.quantity not in (None, LABEL, IGNORE, RECIPE, *SPREADS):
            is_alias = role.quantity == RATIO and RATIO not in vocabulary.observables
            rivals[BRANCHING_FRACTION if is_alias else role.quantity].append(role)
    for claimants in rivals.values():
        _settle(table, claimants, vocabulary, warnings)
    return roles


def _set_names_aside(roles: list[Role], vocabulary: Vocabulary) -> None:
    """A column "Monomer" can say which monomer it was, and not how much."""
    for role, following in zip(roles, [*roles[1:], None], strict=True):
        if role.is_chosen or not (role.quantity and is_concentration(role.quantity, vocabulary)):
            continue
        is_text = _holds_names(role.column)
        # Compounds are also named by number, with their amount in the next column.
        has_amount = following and not role.header.unit and is_amount(following.header.name)
        if is_text or (has_amount and "[" not in role.header.text):
            role.names, role.meaning = role.quantity, None


def _holds_names(column: Column) -> bool:
    def filled() -> Iterator[Any]:
        return (cell for cell in column.cells if not (is_empty(cell) or is_none(cell)))

    is_amount = (
        is_numeric(x) or isinstance(x, Gap) or str(x).strip()[0] in "0123456789#" for x in filled()
    )
    return not any(is_amount) and any(filled())


def _settle(
    table: Table, claimants: list[Role], vocabulary: Vocabulary, warnings: list[str]
) -> None:
    """Leave one column to a quantity, or several if they are replicates."""
    best = max(map(_strength, claimants))
    winners = [role for role in claimants if _strength(role) == best]
    for role in claimants:
        if _strength(role) < best:
            is_mean = len(winners) > 1 and re.search("(?i)mean|av", role.title)
            role.meaning = Meaning(LABEL) if is_mean else None
    first, quantity = winners[0], winners[0].quantity or ""
    meanings = [role.meaning for role in winners if role.meaning]
    numbers = [m.number for m in meanings if m.number is not None and not m.is_replicate]
    are_replicates = vocabulary.is_measured(quantity) and all(
        m.is_replicate or (m.number is not None and numbers.count(m.number) == 1) for m in meanings
    )
    if are_replicates and max(numbers, default=0) <= len(winners) + 1:
        return
    if len(winners) > 1 and best < STATED and not vocabulary.is_measured(quantity):
        warnings.append(f"{winners[1].title!r} is not read: {_conflict(winners, quantity, False)}.")
        for role in winners:
            role.meaning = None
    elif len(winners) > 1:
        raise table.error(None, winners[1].header.text, _conflict(winners, quantity, bool(numbers)))
    elif numbers and not first.header.unit and re.fullmatch("100+", str(numbers[0])):
        scaled = first.option(f"{quantity} × {numbers[0]}")
        cause = (
            f"{numbers[0]} could be a multiplier; if so give {scaled}, or else "
            f"{first.option(quantity)}"
        )
        raise table.error(None, first.title, cause)
    elif numbers:
        warnings.append(f"the {numbers[0]} in the header {first.title!r} is not understood.")


def _strength(role: Role) -> int:
    if role.is_chosen:
        return CHOSEN
    if role.quantity == RATIO and role.header.text != RATIO and not role.header.unit:
        # "Ratio" is as often that of a recipe, and surely so where it is above 1.
        numbers = [float(x) for x in map(str, role.column.cells) if re.fullmatch(r"\d+\.?\d*", x)]
        return UNLIKELY if max(numbers, default=2) > 1 else INFERRED
    if role.meaning and role.meaning.is_inferred:
        return UNLIKELY if role.header.unexplained else INFERRED
    return STATED


def _conflict(rivals: list[Role], quantity: str, are_numbered: bool) -> str:
    first, second = rivals[:2]
    if are_numbered:
        return (
            f"it and {first.title!r} look like two series, not replicates. Stack them in one "
            "column with another that tells them apart, or read one with "
            f"{first.option(quantity)}"
        )
    cause = f"it and {first.title!r} could both be {quantity}"
    if (
        first.header.text == second.header.text
        and second.column.position > first.column.position + 1
    ):
        cause = f"there are two tables side by side, or {cause}"
    return f"{cause}; choose one, as with {first.option(quantity)}"
