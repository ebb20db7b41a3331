"""A first role for each column, from its texts in the header's rows."""

import dataclasses
import re
from collections import Counter

from .grid import is_empty
from .headers import Header, key, parse_header, with_unit
from .meanings import LABEL, SPREADS, Meaning, Vocabulary, is_amount, meaning_of
from .roles import Role, is_concentration
from .table import Table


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
        roles.append(Role(column, header, meaning, title))
    texts_in_use = Counter(role.header.text for role in roles)
    for role in roles:
        role.has_twin = texts_in_use[role.header.text] > 1
    return roles


def _belongs_under(group: str, text: str, vocabulary: Vocabulary) -> bool:
    """Whether a column is one of those that the title to its left is about."""
    meaning = meaning_of(parse_header(text), vocabulary)
    if is_amount(parse_header(group).name):
        return meaning is None or is_concentration(meaning.quantity, vocabulary)
    is_part = re.fullmatch(r"(?i)mean|average|(rep\w*|run|trial)?\W*\d+.*", text)
    return bool(is_part or (meaning and meaning.quantity in SPREADS))


def _combine(parts: list[Header], vocabulary: Vocabulary) -> tuple[Header, Meaning | None]:
    """One header from a column's texts in several rows."""
    if len(parts) == 1 and not parts[0].name and key(parts[0].text) in ("c", "k", "m"):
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
    is_concentration_here = meaning is None or is_concentration(meaning.quantity, vocabulary)
    return not (header.unit or header.power) and is_amount(part.name) and is_concentration_here
