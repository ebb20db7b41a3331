"""The part that each column plays: by its header, or by the user's choice."""

import dataclasses
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._util.errors import InputError, unknown
from .._util.quantities import CONVERSION, FEED, TEMPERATURE
from .cells import BadCell, decimal_marks, is_none, is_not_measured, is_numeric, read, read_plain
from .grid import Gap, is_empty
from .headers import Header, parse_header, with_unit
from .layout import Column, Table
from .units import MOLAR, SHARES, Unit, parse_unit
from .vocabulary import (
    IGNORE,
    LABEL,
    RECIPE,
    UNCERTAINTIES,
    Meaning,
    Vocabulary,
    is_amount,
    meaning_of,
)
from .words import is_among, key

Advice = tuple[str, str]
"""A text with {} for an option, and what that option says a column holds."""
LEAVE_OUT = ". To leave the column out, give {}", IGNORE


@dataclasses.dataclass(eq=False)
class Role:
    table: Table
    column: Column
    header: Header
    meaning: Meaning | None
    title: str  # Unique within the table.
    has_twin: bool = False  # Whether another column has the same header.
    is_chosen: bool = False
    # The quantity of which the cells give the name and not the amount, as "BA" under "Monomer".
    names: str | None = None
    texts: tuple[str, ...] = ()  # Its header's rows, or else what the user says that it holds.
    stands_for: "Role | None" = None  # The column that is read, if this one says the same.

    @property
    def quantity(self) -> str | None:
        return self.meaning and self.meaning.quantity

    @property
    def dimension(self) -> str | None:
        return self.header.unit and self.header.unit.dimension

    @property
    def handle(self) -> str:
        """What --column calls it."""
        is_usable = self.header.text and not (self.has_twin or re.search(r"['\n]|^-", self.title))
        return self.title if is_usable else str(self.column.position + 1)

    def option(self, target: str) -> str:
        """The option that makes this column hold `target`."""
        return f"--column {shlex.quote(f'{self.handle}={target}')}"

    def advice(self, text: str, target: str, constants: Mapping[str, float] | None = None) -> str:
        """`text` with that option in place of {}, if the table then reads. Otherwise nothing."""
        reads_with = self.table.reads_with
        works = reads_with and reads_with({self.handle: target}, constants or {})
        return text.replace("{}", self.option(target)) if works else ""

    def error(self, cause: str, *advice: Advice, row: int | None = None) -> InputError:
        cause += "".join(self.advice(*x) for x in advice)
        return self.table.error(cause, self.title, row)

    def require(self, holds: np.ndarray, cause: str, *advice: Advice) -> None:
        """Refuse the first row in which something does not hold."""
        if not holds.all():
            raise self.error(cause, *advice, row=int(np.argmin(holds)))


def values_of(role: Role, is_strict: bool = False, in_any_unit: bool = False) -> np.ndarray:
    """The column's numbers in its unit's base, for weighing what it may hold. NaN where a cell has
    none; if it `is_strict`, that is an error unless the cell says so."""
    distinct, header = dict.fromkeys(role.column.cells), role.header
    marks = decimal_marks(distinct)
    own = header.unit or Unit("", None)
    plain = read_plain(distinct, marks, own.power + header.power)
    found = {cell: value + own.offset for cell, (value, _) in plain.items()}
    for cell in (x for x in distinct if x not in plain):
        try:
            reading = read(cell, marks)
            unit = parse_unit(reading.unit or "") or own
            if reading.unit and not (in_any_unit or parse_unit(reading.unit)):
                raise BadCell(f"{reading.unit!r} is not a known unit")
            found[cell] = float(reading.value.scaleb(unit.power + header.power)) + unit.offset
        except BadCell as cause:
            if is_strict and not (is_empty(cell) or is_not_measured(cell)):
                raise role.error(str(cause), row=list(role.column.cells).index(cell)) from None
    return np.array([found.get(cell, np.nan) for cell in role.column.cells])


def is_concentration(quantity: str, vocabulary: Vocabulary) -> bool:
    others = (CONVERSION, TEMPERATURE, LABEL, IGNORE, RECIPE, *UNCERTAINTIES)
    return quantity in vocabulary.concentrations or not (
        quantity in others or vocabulary.is_measured(quantity)
    )


def roles_from_headers(table: Table, vocabulary: Vocabulary) -> list[Role]:
    roles: list[Role] = []
    group = ""
    for column in table.columns:
        texts = list(column.headers)
        # A merged title over several columns is saved as text with its first column only.
        if len(texts) > 1 and not texts[0] and texts[1] and parse_header(group).name:
            is_next = roles and roles[-1].column.position == column.position - 1
            texts[0] = group if is_next and _belongs_under(group, texts[1], vocabulary) else ""
        group = texts[0]
        header, meaning = _combine([parse_header(x) for x in dict.fromkeys(texts) if x], vocabulary)
        is_taken = not header.text or any(role.title == header.text for role in roles)
        title = f"{header.text} (column {column.position + 1})".strip() if is_taken else header.text
        if not header.text and (column.position == 0 or all(map(is_empty, column.cells))):
            meaning = Meaning(LABEL)  # A frame's index.
        distinct = tuple(filter(None, dict.fromkeys(texts)))
        roles.append(Role(table, column, header, meaning, title, texts=distinct))
    texts_in_use = Counter(role.header.text for role in roles)
    for role in roles:
        role.has_twin = texts_in_use[role.header.text] > 1
    return roles


def _belongs_under(group: str, text: str, vocabulary: Vocabulary) -> bool:
    """Whether a column is one of those that the title to its left is about."""
    meaning = meaning_of(parse_header(text), vocabulary)
    if is_amount(parse_header(group).name):
        return meaning is None or is_concentration(meaning.quantity, vocabulary)
    is_part = re.fullmatch(r"(?i)mean|average|(rep\w*|run|trial)?\W*\d+.*|m\d|f\d?", text)
    is_uncertainty = meaning and meaning.quantity in UNCERTAINTIES
    is_place = _names_place(text) and not _names_place(group) and parse_header(group).unit
    is_name = _names_place(group) and not meaning and re.fullmatch(r"[\w-]+", text)
    is_monomer = is_name or is_among(text, "copolymer", "monomers")
    return bool(is_part or is_uncertainty or is_place or is_monomer)


def _names_place(text: str, kinds: Sequence[str] = ("feed", "polymer")) -> bool:
    """Whether a header says where a monomer is."""
    return any(is_among(word, "copolymer", kind) for word in text.split() for kind in kinds)


def _combine(parts: list[Header], vocabulary: Vocabulary) -> tuple[Header, Meaning | None]:
    """One header from a column's texts in several rows."""
    if len(parts) == 1 and not parts[0].name and key(parts[0].text) in ("c", "g", "k", "m"):
        parts = [Header(parts[0].text, parts[0].text)]  # Alone, a letter is a name.
    parts = [part for part in parts if part.text.strip("()[]") != "-"]  # No unit.
    named = [part for part in parts if part.name]
    header, meaning = _name_part(named, vocabulary) if named else (Header("", ""), None)
    for part in parts:
        if not part.name or (part is not header and _lends_unit(part, header, meaning, vocabulary)):
            power, doubt = header.power or part.power, header.doubt or part.doubt
            header = with_unit(dataclasses.replace(header, power=power, doubt=doubt), part.unit)
    if not named and parts:
        header = dataclasses.replace(header, text=parts[0].text)
    return header, meaning or meaning_of(header, vocabulary)


def _name_part(named: list[Header], vocabulary: Vocabulary) -> tuple[Header, Meaning | None]:
    """The lowest part with a meaning. Below it is a comment, unless the two have one together."""
    meanings = [meaning_of(part, vocabulary) for part in named]
    for k in reversed(range(len(named))):
        meaning = meanings[k]
        if k and (meaning is None or meaning.quantity == LABEL):
            joined = parse_header(f"{named[k - 1].text} {named[k].text}")
            if (together := meaning_of(joined, vocabulary)) and together.quantity != LABEL:
                return joined, together
        if meaning and k < len(named) - 1:
            text = " ".join(part.text for part in named[k:])
            return dataclasses.replace(named[k], text=text), meaning._replace(is_inferred=True)
        if meaning:
            return named[k], meaning
    return named[-1], None


def _lends_unit(
    part: Header, header: Header, meaning: Meaning | None, vocabulary: Vocabulary
) -> bool:
    """A column without a unit takes that of a title such as "Concentration (mM)"."""
    if header.unit or header.power:
        return False
    if _names_place(header.name) and part.unit and part.unit.dimension in SHARES:
        return True  # As "in feed" does under "Styrene (mol%)".
    is_concentration_here = meaning is None or is_concentration(meaning.quantity, vocabulary)
    is_title = is_amount(part.name) or _names_place(part.name, ("feed", "polymer", "conversion"))
    return is_concentration_here and is_title


Choices = Mapping[str, str]
"""Headers, or positions from 1, paired with what their columns hold. Either may come first."""


_POLYMER = re.compile(r"F([\s_(\d]|$)|(?i:.*copolymer)")


def names_measured(texts: Sequence[str], choices: Choices, vocabulary: Vocabulary) -> bool:
    """Whether a row of these texts has the header of a measured column."""
    chosen = (match_pair(texts, pair, vocabulary) for pair in choices.items())
    targets = [found[1] for found in chosen if found]
    meanings = (meaning_of(parse_header(text), vocabulary) for text in (*texts, *targets) if text)
    is_polymer = bool(vocabulary.monomers) and any(map(_POLYMER.match, texts))
    return is_polymer or any(x and vocabulary.is_measured(x.quantity) for x in meanings)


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
    missing = pair[_is_target(pair[0], vocabulary) and not _is_target(pair[1], vocabulary)]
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
    return text in (IGNORE, LABEL, FEED) or (meaning is not None and meaning.quantity != LABEL)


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
    role.header, role.is_chosen, role.texts = header, True, (target,)
    role.meaning = meaning._replace(is_inferred=False, is_replicate=True)


def chosen_roles(table: Table, choices: Choices, vocabulary: Vocabulary) -> list[Role]:
    """A role for each column. A meaning of None is one that nothing explains."""
    roles = roles_from_headers(table, vocabulary)
    for pair in choices.items():
        role, target = find_choice(table, roles, pair, vocabulary)
        apply_choice(role, target, vocabulary)
    _set_names_aside(roles, vocabulary)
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
