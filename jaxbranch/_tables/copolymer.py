"""The columns of a copolymerization: whose share each holds, and what follows from them."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from .._util.quantities import COMPOSITION, CONVERSION, MONOMER_FRACTION
from . import units
from .cells import BadCell, decimal_marks, is_not_measured, is_ratio
from .grid import as_text
from .headers import Header
from .layout import Column, Table
from .moles import masses_for
from .roles import Role, values_of
from .settings import ratio_parts
from .shares import FED, Kind, Share, may_be_monomer, shares_among
from .vocabulary import LABEL, Meaning, Vocabulary
from .words import is_among, key

# Shares that were measured apart may miss a sum of 1 by this much.
SLACK = 0.03


Columns = dict[Kind, dict[int, Role]]
"""By what they hold, and by the number of their monomer."""


def name_columns(roles: list[Role], vocabulary: Vocabulary, notes: list[str]) -> Columns:
    """Give the columns of a copolymer table their meanings."""
    count, shares = len(vocabulary.monomers), shares_among(roles, vocabulary)
    numbers = _numbers(shares, count, notes)
    columns: Columns = defaultdict(dict)
    repeats = {}  # The columns that say what an earlier one does.

    def rank(role: Role) -> tuple[bool, ...]:
        share = shares[role]
        return not role.is_chosen, role.meaning is None, not share.names, bool(share.remark)

    for role in sorted(shares, key=rank):
        kind, names = shares[role][:2]
        number = numbers.get(key(names[0])) if names else 1
        if kind is Kind.CONVERSION and not names:
            role.meaning = role.meaning or Meaning(CONVERSION, True)
        elif number:
            _as_share(role, shares[role], count)
            if (first := columns[kind].setdefault(number, role)) is not role:
                repeats[role] = first, rank(role) > rank(first)

    # Columns such as "Composition 1" and "Composition 2" that do not sum to 1 are replicates.
    made = list(columns[Kind.POLYMER].values())
    if all(x.meaning and x.meaning.number for x in made) and not _sums_to_one(made):
        columns[Kind.POLYMER] = {}
    if _repeats_feed(columns, count):
        for role in columns.pop(Kind.LEFT).values():
            role.meaning = Meaning(LABEL)
    for kind, name in ((Kind.POLYMER, COMPOSITION), (Kind.LEFT, MONOMER_FRACTION)):
        _name_measured(columns[kind], name, vocabulary, notes)
    feed = columns[Kind.FEED] or columns[Kind.AMOUNT]
    if len(feed) == count and all(shares[role].is_symbol for role in feed.values()):
        _check_whole(list(feed.values()))
    for number, role in feed.items():
        is_lone = bool(columns[Kind.FEED]) and len(feed) < count and "[" not in role.header.name
        is_share = is_lone or role.dimension in units.SHARES
        role.meaning = Meaning(vocabulary.monomers[number - 1], is_share=is_share)
    for role, (first, gives_way) in repeats.items():
        if first.meaning and not (role.is_chosen or role.meaning):
            is_replicate = bool(re.match(r"(?i)(run|rep\w*|trial)?\W*\d$", shares[role].remark))
            first.meaning = first.meaning._replace(is_replicate=is_replicate)
            role.meaning = first.meaning._replace(is_inferred=gives_way)
    return columns


def _repeats_feed(columns: Columns, count: int) -> bool:
    """Whether what could be the monomer that is left is only the feed again, as shares."""
    feed = {k: values_of(role) for k, role in columns[Kind.FEED].items()}
    if len(feed) < count or not (columns[Kind.LEFT] and columns[Kind.POLYMER]):
        return False
    whole, left = np.sum([*feed.values()], axis=0), columns[Kind.LEFT].items()
    return all(np.allclose(values_of(role) * whole, feed[k], SLACK) for k, role in left)


def _numbers(shares: Mapping[Role, Share], count: int, notes: list[str]) -> dict[str, int]:
    """Each monomer's number, by its name. They count in the order in which the feed names them."""
    numbers = {str(k): k for k in range(1, count + 1)}
    called: dict[int, str] = {}

    def add(name: str, number: int | None = None) -> None:
        number = number or next((k for k in range(1, count + 1) if k not in called), None)
        if number and key(name) not in numbers and not name.isdigit():
            called[number], numbers[key(name)] = name, number

    mentioned = {key(name) for share in shares.values() for name in share.names}
    for _, names, _, _, remark in shares.values():  # As in f1 (MMA).
        is_name = key(remark) in mentioned or is_among(remark, "copolymer", "monomers")
        if is_name and names[0] in numbers:
            add(remark, numbers[names[0]])
    in_feed = [x for x in shares.values() if x.kind in FED]
    for share in in_feed:
        for name in share.names if share.is_symbol else filter(may_be_monomer, share.names):
            add(name)
    others = {role: x for role, x in shares.items() if x.names and x not in in_feed}
    for role, (kind, (name, *_), is_symbol, *_) in others.items():
        is_known = is_symbol or is_among(name, "copolymer", "monomers")
        if key(name) in numbers or name.isdigit() or not is_known:
            continue
        has_own = any(key(x.names[0]) in numbers for x in others.values() if x.kind is kind)
        if has_own or not called:
            add(name)
        elif kind is Kind.POLYMER:
            raise role.error(
                f"the feed is that of {called[min(called)]}, and it is not clear whether {name} "
                "is the same monomer; give it one name in both headers"
            )
    if called:
        notes.append(", ".join(f"monomer {k} is {name}" for k, name in sorted(called.items())))
    return numbers


def _as_share(role: Role, share: Share, count: int) -> None:
    """Put the first monomer's share in place of a ratio, or of a recipe with further parts."""
    role.header = dataclasses.replace(role.header, unexplained=())
    texts, parts = [as_text(cell) for cell in role.column.cells], max(len(share.names), 2)
    if len(share.names) < 2 and not any(map(is_ratio, texts)):
        return
    if count > 2 or any(may_be_monomer(x) != (k < 2) for k, x in enumerate(share.names)):
        raise role.error("only a ratio of two monomers is read; give each monomer its own column")
    cells, marks = list(role.column.cells), decimal_marks(role.column.cells)
    for row, text in enumerate(texts):
        try:
            if text and not is_not_measured(text):
                first, second, *_ = ratio_parts(text, parts, 0, marks)
                cells[row] = first / (first + second)
        except (BadCell, ZeroDivisionError) as cause:
            raise role.error(f"{text!r} is no ratio of two monomers: {cause}", row=row) from None
    role.column = role.column._replace(cells=cells)
    bases = dict.fromkeys(units.NOT_MOLAR, "v/v") | dict.fromkeys(units.MASSES, "w/w")
    basis = bases.get(role.dimension or "", "-")
    role.header = dataclasses.replace(role.header, unit=units.parse_unit(basis))


def _sums_to_one(roles: list[Role]) -> bool:
    """Or to 100."""
    sums = np.sum([values_of(role) for role in roles] or [np.zeros(1)], axis=0)
    sums = sums[np.isfinite(sums)]
    return len(roles) > 1 and any(np.allclose(sums, whole, SLACK) for whole in (1, 100))


def _check_whole(roles: list[Role]) -> None:
    """The shares of all the monomers sum to 1, or else to 100 and are then in percent."""
    if not _sums_to_one(roles):
        cause = f"it and {roles[0].title!r} are the shares of the monomers, but do not sum to 1"
        raise roles[-1].error(cause)
    if (sum(map(values_of, roles)) > np.array(2)).any():
        for role in roles:
            role.header = dataclasses.replace(role.header, unit=units.PERCENT)


def _name_measured(
    columns: dict[int, Role], name: str, vocabulary: Vocabulary, notes: list[str]
) -> None:
    """Of all the monomers' shares, the last is only the rest."""
    roles, count = [columns[k] for k in sorted(columns)], len(vocabulary.monomers)
    for number, role in columns.items():
        own = name if number == 1 else f"{name}_{number}"
        role.meaning = Meaning(own) if own in vocabulary.observables else role.meaning
    if len(roles) == count:
        _check_whole(roles)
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
        rows = [
            values_of(own[k], is_strict=True) if k in own else np.nan for k in range(1, count + 1)
        ]
        result = np.array(np.broadcast_arrays(*rows, np.zeros(len(table.row_numbers)))[:count])
        if len(own) == count - 1:
            result[next(k for k in range(count) if k + 1 not in own)] = 1 - np.nansum(result, 0)
        if by_volume := [
            x for x in own.values() if x.dimension in (units.LITRES, units.VOLUME_FRACTION)
        ]:
            raise by_volume[0].error("it is by volume, and the model needs moles")
        if by_mass := [role for role in own.values() if role.dimension in units.MASSES]:
            result /= masses_for(vocabulary.monomers, vocabulary, table, by_mass[0].title)[:, None]
        return result

    feed = columns[Kind.FEED] or ({} if is_followed else amounts)
    if len(feed) >= count - 1:
        start = moles(feed)
    elif is_followed and clock:
        begins = np.append(True, np.diff(values_of(clock, is_strict=True, in_any_unit=True)) < 0)
        start = moles(amounts)[:, np.maximum.accumulate(np.arange(len(begins)) * begins)]
    elif constants.keys() >= set(vocabulary.monomers):
        start = np.outer(
            [constants[x] for x in vocabulary.monomers], np.ones(len(table.row_numbers))
        )
    else:
        cause = "each monomer's conversion needs the feed too; give it a column, or --at feed=VALUE"
        raise table.error(cause)
    if is_followed and any(
        x.dimension != amounts[1].dimension for x in (*feed.values(), *amounts.values())
    ):
        raise amounts[1].error("the monomers' amounts are not all in one kind of unit")
    left = moles(amounts) if is_followed else start * (1 - _conversions(used))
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
        _computed(table, name, x, roles[-1].column.position + k)
        for k, (name, x) in enumerate(derived.items(), 1)
    ]


def _conversions(roles: dict[int, Role]) -> np.ndarray:
    values = {k: values_of(role, is_strict=True) for k, role in sorted(roles.items())}
    for k, x in values.items():
        cause = "a conversion cannot be above 1 (100%); for percent, add (%) to the headers"
        roles[k].require(~(x > 1), cause)
    return np.array(list(values.values()))


def _computed(table: Table, name: str, values: np.ndarray, position: int) -> Role:
    cells = [x if np.isfinite(x) else "n.d." for x in values.tolist()]
    header = Header(name, name, units.Unit("-", units.FRACTION))
    return Role(table, Column(position, (name,), cells), header, Meaning(name), name)
