"""What the user says that a column holds."""

import dataclasses
from collections.abc import Mapping, Sequence

from .._errors import InputError, unknown
from .headers import key, parse_header
from .meanings import IGNORE, LABEL, Meaning, Vocabulary, meaning_of
from .roles import Role
from .table import Table
from .units import MOLAR

Choices = Mapping[str, str]
"""Headers, or positions from 1, paired with what their columns hold. Either may come first."""


def names_measured(texts: Sequence[str], choices: Choices, vocabulary: Vocabulary) -> bool:
    """Whether a row of these texts has the header of a measured column."""
    chosen = (match_pair(texts, pair, vocabulary) for pair in choices.items())
    targets = [found[1] for found in chosen if found]
    meanings = (meaning_of(parse_header(text), vocabulary) for text in (*texts, *targets) if text)
    return any(meaning and vocabulary.is_measured(meaning.quantity) for meaning in meanings)


def find_choice(
    table: Table, roles: list[Role], pair: tuple[str, str], vocabulary: Vocabulary
) -> tuple[Role, str]:
    """The column that one side of `pair` names, and the other side."""
    rows = [
        [role.title for role in roles],
        *zip(*(role.column.headers for role in roles), strict=True),
    ]
    for texts in rows:
        if found := match_pair(texts, pair, vocabulary):
            return roles[found[0]], found[1]
    for name, target in (pair, pair[::-1]):
        for role in roles:
            if name.strip().lstrip("#") == str(role.column.position + 1):
                return role, target
    missing = (
        pair[1]
        if _is_target(pair[0], vocabulary) and not _is_target(pair[1], vocabulary)
        else pair[0]
    )
    if len(same := [role for role in roles if key(role.header.text) == key(missing)]) > 1:
        options = " or ".join(f"--column {role.column.position + 1}=…" for role in same)
        raise InputError(f"{table.source}: several columns are called {missing!r}; use {options}")
    cause = unknown("column", missing, [role.title for role in roles])
    raise UnknownColumn(f"{table.source}: {cause}", pair[0])


class UnknownColumn(InputError):
    """The user named a column that this table does not have."""

    def __init__(self, message: str, choice: str = "") -> None:
        super().__init__(message)
        self.choice = choice


def _is_target(text: str, vocabulary: Vocabulary) -> bool:
    meaning = meaning_of(parse_header(text), vocabulary)
    return text in (IGNORE, LABEL) or (meaning is not None and meaning.quantity != LABEL)


def match_pair(
    texts: Sequence[str], pair: tuple[str, str], vocabulary: Vocabulary
) -> tuple[int, str] | None:
    # A side that names a quantity is the target. If both or neither do, either can be the header.
    orders = [x for x in (pair, pair[::-1]) if _is_target(x[1], vocabulary)] or [pair, pair[::-1]]
    for same in (str.strip, key, lambda text: key(parse_header(text).name)):
        for header, target in orders:
            matches = [i for i, text in enumerate(texts) if same(text) == same(header) != ""]
            if len(matches) == 1:
                return matches[0], target
    # A model's own name is a target too, although no model is known yet.
    return next(
        ((i, pair[1]) for i, x in enumerate(texts) if x == pair[0] and texts.count(x) == 1), None
    )


def apply_choice(role: Role, target: str, vocabulary: Vocabulary) -> None:
    """The header keeps its unit and multiplier, unless the target states a scale of its own."""
    stated = parse_header(target)
    meaning = meaning_of(stated, vocabulary)
    if target in (IGNORE, LABEL) and target not in vocabulary.concentrations:
        meaning = Meaning(target)
    elif meaning is None or meaning.quantity == LABEL:
        meaning = Meaning(stated.name if "(" in target or "[" in target else target.strip())
    header = dataclasses.replace(role.header, unexplained=())
    if stated.unexplained or stated.doubt:
        cause = stated.doubt or f"{stated.unexplained[0]!r} is not a known unit"
        raise InputError(f"in the choice {target!r} for the column {role.title!r}, {cause}")
    if stated.power or (stated.unit and meaning.quantity != target.strip()):
        # A unit for `10³ [RAFT]` is that of [RAFT]. Any other replaces the header's whole scale.
        only_adds_unit = stated.unit and stated.unit.dimension == MOLAR and not header.unit
        power = header.power if only_adds_unit and not header.doubt else 0
        unit = stated.unit or header.unit
        header = dataclasses.replace(header, unit=unit, power=stated.power or power, doubt=None)
    role.header, role.is_chosen = header, True
    role.meaning = meaning._replace(is_inferred=False, is_replicate=True)
