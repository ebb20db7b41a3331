"""The columns of a copolymerization: each monomer's share of the feed, of the polymer, or of what
is left. Lower-case f is the monomer mixture and capital F the polymer."""

import dataclasses
import enum
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._util.quantities import COMPOSITION, CONVERSION, MONOMER_FRACTION
from . import units
from .cells import BadCell, decimal_marks, is_not_measured, is_numeric, is_ratio
from .grid import as_text
from .headers import Header, parse_header, unqualified
from .layout import Column, Table
from .roles import Role, values_of
from .settings import ratio_parts
from .vocabulary import IGNORE, LABEL, UNCERTAINTIES, Meaning, Vocabulary, is_other_result
from .words import is_among, key

# Shares that were measured apart may miss a sum of 1 by this much.
SLACK = 0.03
_SYMBOL = re.compile(r"([fFX])((?:[\s_,]|\d|[A-Z]|cum).*|)")


class Kind(enum.StrEnum):
    """Each but the first is a list in the vocabulary."""

    AMOUNT = "amount"  # Of a monomer: in the feed, unless the table follows a run over time.
    FEED = "feed"
    POLYMER = "polymer"
    LEFT = "left"
    CONVERSION = "conversion"


class Share(NamedTuple):
    """What a header says."""

    kind: Kind
    names: tuple[str, ...]  # Of monomers: none, one, or those of a ratio such as St:MMA.
    is_symbol: bool = False
    is_sure: bool = (
        True  # "NVK feed" names a monomer only beside "NVK copolymer", unlike "Feed rate".
    )


Columns = dict[Kind, dict[int, Role]]
"""By what they hold, and by the number of their monomer."""


def name_columns(
    table: Table, roles: list[Role], vocabulary: Vocabulary, notes: list[str]
) -> Columns:
    """Give the columns of a copolymer table their meanings."""
    shares = {role: share for role in roles if (share := _share_in(role, vocabulary))}
    named = {(x.kind, x.names) for x in shares.values()}
    paired = {
        names for kind, names in named if kind is Kind.FEED and (Kind.POLYMER, names) in named
    }
    shares = {role: x for role, x in shares.items() if x.is_sure or x.names in paired}
    # Beside an initial feed, a plain f is what is left of it.
    has_start = any(x.kind is Kind.FEED for x in shares.values())
    for role, share in shares.items():
        if share.kind is Kind.AMOUNT and share.is_symbol:
            shares[role] = share._replace(kind=Kind.LEFT if has_start else Kind.FEED)
    numbers = _numbers(table, shares, len(vocabulary.monomers), notes)
    columns: Columns = defaultdict(dict)
    for role, share in sorted(
        shares.items(), key=lambda x: (not x[0].is_chosen, x[0].meaning is None)
    ):
        number = numbers.get(key(share.names[0])) if share.names else 1
        if share.kind is Kind.CONVERSION and not share.names:
            role.meaning = role.meaning or Meaning(CONVERSION, True)
        elif number and number not in columns[share.kind]:
            columns[share.kind][number] = role
            _as_share(table, role, share)

    # Columns such as "Composition 1" and "Composition 2" that do not sum to 1 are replicates.
    made = list(columns[Kind.POLYMER].values())
    if all(x.meaning and x.meaning.number for x in made) and not _sums_to_one(made):
        columns[Kind.POLYMER] = {}
    for kind, name in ((Kind.POLYMER, COMPOSITION), (Kind.LEFT, MONOMER_FRACTION)):
        _name_measured(table, columns[kind], name, vocabulary, notes)
    feed = columns[Kind.FEED] or columns[Kind.AMOUNT]
    is_complete = len(feed) == len(vocabulary.monomers)
    if is_complete and all(shares[role].is_symbol for role in feed.values()):
        _check_whole(table, list(feed.values()))
    for number, role in feed.items():
        is_lone = bool(columns[Kind.FEED]) and not is_complete and "[" not in role.header.name
        role.meaning = Meaning(
            vocabulary.monomers[number - 1], is_share=is_lone or _dimension(role) in units.SHARES
        )
    return columns


def _share_in(role: Role, vocabulary: Vocabulary) -> Share | None:
    if role.quantity in (IGNORE, *UNCERTAINTIES) or (role.is_chosen and role.quantity == LABEL):
        return None
    if role.quantity in vocabulary.monomers and not role.is_chosen and len(role.texts) == 1:
        kind = Kind.FEED if "]0" in role.header.name else Kind.AMOUNT
        return Share(kind, (str(vocabulary.monomers.index(role.quantity) + 1),))
    cells = [x for x in map(as_text, role.column.cells[:50]) if x and not is_not_measured(x)]
    has_ratios = bool(cells) and all(map(is_ratio, cells))
    share = _parse(role.texts)
    if not (share and (has_ratios or any(map(is_numeric, role.column.cells)))):
        return None
    if role.is_chosen:
        return share
    if role.quantity == LABEL and not (
        role.header.unit or has_ratios or (values_of(role) < 1).any()
    ):
        return None  # As in a column "Polymer" that numbers the runs.
    is_unclear = len(share.names) < 2 and "ratio" in key(role.header.name) and not role.header.unit
    allowed = (
        (None, *units.SHARES)
        if share.kind not in (Kind.AMOUNT, Kind.FEED)
        else (None, *units.CONCENTRATIONS)
    )
    return share if _dimension(role) in allowed and (has_ratios or not is_unclear) else None


def _parse(texts: tuple[str, ...]) -> Share | None:
    """From a header's texts in all its rows."""
    kinds, words, symbol = set(), [], ""
    for header in map(parse_header, texts):
        remarks = [x for x in header.unexplained if not units.parse_amount(x)]
        text = " ".join([header.name, *remarks])
        if (found := _SYMBOL.fullmatch(text)) and not re.match(r"F(EED|IT|ID|ILE)", text):
            symbol, text = found[1], found[2]
        # The 0 of f0, f1,0 and [M1]0 means "at the start".
        text, starts = re.subn(r"(?<![\d.])0(?!\d)|(?<=^[1-9])0|(?<=\])o\b", " ", text.strip(" _"))
        kinds |= {Kind.FEED} if starts else set()
        for word in re.findall(r"[^\W_]+(?:-[^\W_]+)?|[:/]", text):
            named = [x for x in list(Kind)[1:] if is_among(word, "copolymer", x)]
            kinds |= set(named)
            if not named and unqualified(word) and not is_among(word, "copolymer", "fillers"):
                words.append(re.sub(r"(?i)^(m|w|x|monomer|comonomer)(?=\d$)", "", word))
    names = tuple(filter(None, map(str.strip, re.split("[:/]", " ".join(words)))))
    if any(is_other_result(x) or len(x.split()) > 2 for x in names):
        return None
    kinds |= {"F": {Kind.POLYMER}, "X": set() if kinds else {Kind.CONVERSION}}.get(symbol, set())
    if symbol == "F" or re.search(r"(?i)polymer", " ".join(texts)):
        kinds -= {Kind.FEED}  # "Initial copolymer composition" is no feed,
    elif kinds & {Kind.FEED, Kind.LEFT}:
        kinds -= {Kind.POLYMER}  # and "feed composition" no polymer.
    is_plain = all(x.isdigit() or is_among(x, "copolymer", "monomers") for x in names)
    is_sure = bool(
        symbol or is_plain or re.search(r"(?i)\bin\b|[:\[]", " ".join(texts)) or len(texts) > 1
    )
    if kinds or symbol:
        return Share(
            min(kinds, default=Kind.AMOUNT, key=list(Kind)[::-1].index),
            names,
            bool(symbol),
            is_sure,
        )
    is_numbered = all(text.strip("#").isdigit() for text in texts)
    is_symbolic = any(re.match(r"[mwx]\d", text) for text in texts)  # Authors differ on these.
    is_amount = names and is_plain and not (is_numbered or is_symbolic)
    return Share(Kind.AMOUNT, names) if is_amount else None


def _numbers(
    table: Table, shares: Mapping[Role, Share], count: int, notes: list[str]
) -> dict[str, int]:
    """Each monomer's number, by its name. They count in the order in which the feed names them."""
    numbers = {str(k): k for k in range(1, count + 1)}
    named: list[str] = []
    in_feed = [x for x in shares.values() if x.kind in (Kind.FEED, Kind.AMOUNT)]
    for name in (x for share in in_feed for x in share.names):
        if key(name) not in numbers and not name.isdigit() and len(named) < count:
            named.append(name)
            numbers[key(name)] = len(named)
    others = {role: x.names[0] for role, x in shares.items() if x.names and x not in in_feed}
    for role, name in others.items():
        if key(name) in numbers or name.isdigit():
            continue
        is_known = shares[role].is_symbol or is_among(name, "copolymer", "monomers")
        has_own = any(
            key(x) in numbers for r, x in others.items() if shares[r].kind is shares[role].kind
        )
        if is_known and (has_own or not named) and len(named) < count:
            named.append(name)
            numbers[key(name)] = len(named)
        elif is_known and shares[role].kind is Kind.POLYMER and not has_own:
            raise table.error(
                None,
                role.title,
                f"the feed is that of {named[0]}, and it is not clear whether {name} is the same "
                "monomer; give it one name in both headers",
            )
    if named:
        notes.append(", ".join(f"monomer {k} is {name}" for k, name in enumerate(named, 1)))
    return numbers


def _as_share(table: Table, role: Role, share: Share) -> None:
    """Put the first part's share in place of a ratio, and take up a unit such as mmol."""
    amounts = filter(None, map(units.parse_amount, role.header.unexplained))
    unit = role.header.unit or next(amounts, None)
    if re.search(r"(?i)\b(weight|mass|wt|w\d?)\b", role.header.name) and _dimension(role) in (
        None,
        units.FRACTION,
    ):
        unit = (unit or units.Unit("by weight", None))._replace(dimension=units.MASS_FRACTION)
    role.header = dataclasses.replace(role.header, unit=unit, unexplained=())
    texts = [as_text(cell) for cell in role.column.cells]
    if len(share.names) < 2 and not any(map(is_ratio, texts)):
        return
    cells, marks = list(role.column.cells), decimal_marks(role.column.cells)
    for row, text in enumerate(texts):
        try:
            if text and not is_not_measured(text):
                first, second = ratio_parts(text, 2, 0, marks)
                cells[row] = first / (first + second)
        except (BadCell, ZeroDivisionError) as cause:
            raise table.error(
                row, role.title, f"{text!r} is no ratio of two monomers: {cause}"
            ) from None
    role.column = role.column._replace(cells=cells)
    by_weight = _dimension(role) == units.MASS_FRACTION
    whole = units.Unit("w/w", units.MASS_FRACTION) if by_weight else units.Unit("-", units.FRACTION)
    role.header = dataclasses.replace(role.header, unit=whole)


def _dimension(role: Role) -> str | None:
    return role.header.unit and role.header.unit.dimension


def _sums_to_one(roles: list[Role]) -> bool:
    """Or to 100."""
    sums = np.sum([values_of(role) for role in roles] or [np.zeros(1)], axis=0)
    sums = sums[np.isfinite(sums)]
    return len(roles) > 1 and any(np.allclose(sums, whole, SLACK) for whole in (1, 100))


def _check_whole(table: Table, roles: list[Role]) -> None:
    """The shares of all the monomers sum to 1, or else to 100 and are then in percent."""
    if not _sums_to_one(roles):
        cause = f"it and {roles[0].title!r} are the shares of the monomers, but do not sum to 1"
        raise table.error(None, roles[-1].title, cause)
    if (sum(map(values_of, roles)) > np.array(2)).any():
        for role in roles:
            role.header = dataclasses.replace(role.header, unit=units.PERCENT)


def _name_measured(
    table: Table, columns: dict[int, Role], name: str, vocabulary: Vocabulary, notes: list[str]
) -> None:
    """Of all the monomers' shares, the last is only the rest."""
    roles, count = [columns[k] for k in sorted(columns)], len(vocabulary.monomers)
    for number, role in columns.items():
        own = name if number == 1 else f"{name}_{number}"
        role.meaning = Meaning(own) if own in vocabulary.observables else role.meaning
    if len(roles) == count:
        _check_whole(table, roles)
        roles[-1].meaning, roles[-1].stands_for = Meaning(LABEL), roles[0] if count == 2 else None
        notes.append(f"{roles[-1].title!r} is the rest of the whole, and no further measurement")
    elif count == 2 and list(columns) == [2] and name in vocabulary.observables:
        roles[0].meaning = Meaning(name, is_rest=True)
        notes.append(f"{roles[0].title!r} is the share of monomer 2, so {name} is the rest")


def follow_runs(
    table: Table,
    roles: list[Role],
    columns: Columns,
    constants: Mapping[str, float],
    vocabulary: Vocabulary,
    notes: list[str],
) -> list[Role]:
    """The roles, with the feed, the conversion and the monomer fraction in place of each monomer's
    own concentration or conversion."""
    count = len(vocabulary.monomers)
    clock = next(
        (x for x in roles if is_among(x.header.name, "copolymer", "time") and not x.quantity), None
    )
    is_measured = any(vocabulary.is_measured(role.quantity or "") for role in roles)
    used, amounts = columns[Kind.CONVERSION], columns[Kind.AMOUNT]
    is_followed = len(amounts) == count and (columns[Kind.FEED] or clock) and not is_measured
    if not (len(used) == count or is_followed):
        return roles

    def moles(own: dict[int, Role]) -> np.ndarray:
        rows = [values_of(own[k], table) if k in own else np.nan for k in range(1, count + 1)]
        result = np.array(np.broadcast_arrays(*rows, np.zeros(len(table.row_numbers)))[:count])
        if len(own) == count - 1:
            result[next(k for k in range(count) if k + 1 not in own)] = 1 - np.nansum(result, 0)
        if by_mass := [role for role in own.values() if _dimension(role) in units.MASSES]:
            result /= vocabulary.masses_for(vocabulary.monomers, table, by_mass[0].title)[:, None]
        return result

    feed = columns[Kind.FEED] or ({} if is_followed else amounts)
    if len(feed) >= count - 1:
        start = moles(feed)
    elif is_followed and clock:
        begins = np.append(True, np.diff(values_of(clock, table, in_any_unit=True)) < 0)
        start = moles(amounts)[:, np.maximum.accumulate(np.arange(len(begins)) * begins)]
    elif constants.keys() >= set(vocabulary.monomers):
        start = np.outer(
            [constants[x] for x in vocabulary.monomers], np.ones(len(table.row_numbers))
        )
    else:
        cause = "each monomer's conversion needs the feed too; give it a column, or --at feed=VALUE"
        raise table.error(None, None, cause)
    if is_followed and any(
        _dimension(x) != _dimension(amounts[1]) for x in (*feed.values(), *amounts.values())
    ):
        raise table.error(
            None, amounts[1].title, "the monomers' amounts are not all in one kind of unit"
        )
    left = moles(amounts) if is_followed else start * (1 - _conversions(table, used))
    with np.errstate(divide="ignore", invalid="ignore"):
        conversion, shares = 1 - left.sum(0) / start.sum(0), left / left.sum(0)
        derived = dict(zip(vocabulary.monomers, start / start.sum(0), strict=True))
    if not any(role.quantity == CONVERSION and role not in used.values() for role in roles):
        derived[CONVERSION] = conversion
    if not is_measured:
        # At the start, the fraction is the feed whatever the model.
        names = [MONOMER_FRACTION, *(f"{MONOMER_FRACTION}_{k}" for k in range(2, count))]
        derived |= zip(
            names, np.where((conversion > 0) & (conversion < 1), shares, np.nan), strict=False
        )

    sources = [*feed.values(), *(amounts if is_followed else used).values()]
    notes.append(f"{', '.join(derived)} follow from {', '.join(repr(x.title) for x in sources)}")
    for role in filter(None, [*sources, clock]):
        role.meaning = Meaning(LABEL)
    return roles + [
        _computed(name, x, roles[-1].column.position + k)
        for k, (name, x) in enumerate(derived.items(), 1)
    ]


def _conversions(table: Table, roles: dict[int, Role]) -> np.ndarray:
    values = np.array([values_of(roles[k], table) for k in sorted(roles)])
    for row in np.flatnonzero((values > 1).any(0))[:1].tolist():
        cause = "a conversion cannot be above 1 (100%); for percent, add (%) to the headers"
        raise table.error(row, roles[int(np.nanargmax(values[:, row])) + 1].title, cause)
    return values


def _computed(name: str, values: np.ndarray, position: int) -> Role:
    cells = [x if np.isfinite(x) else "n.d." for x in values.tolist()]
    header = Header(name, name, units.Unit("-", units.FRACTION))
    return Role(Column(position, (name,), cells), header, Meaning(name), name)
