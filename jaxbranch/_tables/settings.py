"""The conditions of a table's rows: from columns, from constants and from recipes."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from .._util.errors import InputError
from .._util.quantities import COLDEST, CONTROL_AGENT, CONVERSION, MONOMER, TEMPERATURE
from .._util.text import listed
from . import cells
from .columns import ColumnReader, Log, Numbers
from .grid import as_text
from .moles import in_moles
from .roles import LEAVE_OUT, Role, is_concentration
from .units import AMOUNTS, MOLAR, SHARES, Display
from .vocabulary import IGNORE, LABEL, RECIPE, Meaning, Vocabulary, species
from .words import key

# Polymerizations run at up to this many degrees Celsius, so only higher bare numbers are kelvin.
HOTTEST_CELSIUS = 220.0
MOLAR_RATIOS = ("-", "eq", "equiv", "mol/mol")


def read_conditions(
    roles: list[Role],
    constants: Mapping[str, float],
    rows: np.ndarray,
    reader: ColumnReader,
    log: Log,
) -> tuple[dict[str, np.ndarray], dict[str, Display], np.ndarray]:
    """Each condition in every row, how it was written, and those of `rows` that have them all."""
    columns = [
        role
        for role in roles
        if role.quantity in (CONVERSION, TEMPERATURE)
        or (role.quantity and is_concentration(role.quantity, reader.vocabulary))
    ]
    for role in columns:
        if not _is_dispensable(role, reader.vocabulary):
            rows = rows & _known_rows(role, rows, reader, log)

    conditions, displays = {}, {}
    for role in columns:
        try:
            numbers = _read(role, rows, reader, log)
        except InputError as error:
            _give_up(role, error, reader.vocabulary, log)
        else:
            conditions[role.quantity or ""] = numbers.values
            displays[role.quantity or ""] = numbers.display

    _complete_feed(columns, conditions, displays, constants, reader, log)
    in_moles(conditions, displays, reader, log)
    for name, value in constants.items():
        if name in conditions:
            log.notes.append(f"{name} has a column, so the value {value:g} is not used")
        else:
            conditions[name] = np.full(len(rows), value)
            log.notes.append(f"{name} is {value:g} in every row, as given")
    for recipe in (role for role in roles if role.quantity == RECIPE):
        conditions |= _read_recipe(recipe, roles, conditions, displays, rows, reader, log)
    return conditions, displays, rows


def _complete_feed(
    columns: list[Role],
    conditions: dict[str, np.ndarray],
    displays: dict[str, Display],
    constants: Mapping[str, float],
    reader: ColumnReader,
    log: Log,
) -> None:
    """Where the feed is given as shares, the monomer that has no column is the rest."""
    marked = (x for x in columns if x.meaning and x.meaning.is_share)
    shares = [x for x in marked if displays[x.quantity or ""].dimension in (None, *SHARES)]
    lacking = [x for x in reader.vocabulary.monomers if x not in conditions and x not in constants]
    if shares and len(lacking) == 1:
        rest = 1 - np.sum([conditions[role.quantity or ""] for role in shares], axis=0)
        shares[-1].require(~(rest < -1e-9), "the shares of the feed sum to more than 1")
        conditions[lacking[0]] = np.round(np.maximum(rest, 0), 14)
        displays[lacking[0]] = displays[shares[0].quantity or ""]._replace(title=lacking[0])
        log.notes.append(f"{lacking[0]} is the rest of the feed")


def _is_dispensable(role: Role, vocabulary: Vocabulary) -> bool:
    """Whether the column's meaning was only inferred, and the table makes sense without it."""
    is_usable = not (role.header.unexplained or role.dimension in AMOUNTS)
    is_vital = (
        role.quantity == CONTROL_AGENT and is_usable
    ) or role.quantity in vocabulary.absolute
    return role.meaning is not None and role.meaning.is_inferred and not is_vital


def _give_up(role: Role, error: InputError, vocabulary: Vocabulary, log: Log) -> None:
    """A dispensable column cannot make a table unreadable."""
    if not _is_dispensable(role, vocabulary):
        raise error
    log.warnings.append(f"{role.title!r} is not read as {role.quantity}: {error}.")
    role.meaning = None


def _zeros(role: Role, among: Iterable[object], reader: ColumnReader) -> set[object]:
    """The cells that say "none" of an ingredient which can be left out."""
    is_optional = role.quantity != MONOMER and is_concentration(
        role.quantity or "", reader.vocabulary
    )
    return set(filter(cells.is_none, cells.words_among(among))) if is_optional else set()


def _known_rows(role: Role, rows: np.ndarray, reader: ColumnReader, log: Log) -> np.ndarray:
    gaps = set(filter(cells.is_not_measured, cells.words_among(role.column.cells)))
    gaps -= _zeros(role, gaps, reader)
    known = np.array([cell not in gaps for cell in role.column.cells])
    if lost := [reader.table.row_numbers[i] for i in np.flatnonzero(rows & ~known).tolist()]:
        if not (rows & known).any():
            raise role.error("it holds no numbers", LEAVE_OUT)
        log.warnings.append(
            f"skipped, because {role.title!r} is not known there: {listed('row', lost)}."
            + role.advice(" To use every row without that column, give {}.", IGNORE)
        )
    return known


def _read(role: Role, rows: np.ndarray, reader: ColumnReader, log: Log) -> Numbers:
    zeros = _zeros(role, role.column.cells, reader)
    is_amount = is_concentration(role.quantity or "", reader.vocabulary)
    numbers = reader.read(role, rows, zeros=zeros)
    if role.quantity == TEMPERATURE and not is_amount:
        least = COLDEST if numbers.unit or role.is_chosen else HOTTEST_CELSIUS
        advice = "; if it is in Celsius, give {}", f"{TEMPERATURE} (°C)"
        role.require(~(numbers.values < least), "that is too cold for kelvin", advice)
    reader.check_range(numbers)
    log.column(numbers, is_amount and not (role.meaning and role.meaning.is_share))
    if zeros:
        log.notes.append(f"{' and '.join(sorted(map(repr, zeros)))} in {role.title!r} means 0")
    return numbers


def _read_recipe(
    recipe: Role,
    roles: list[Role],
    conditions: Mapping[str, np.ndarray],
    displays: dict[str, Display],
    rows: np.ndarray,
    reader: ColumnReader,
    log: Log,
) -> dict[str, np.ndarray]:
    """The concentrations that a recipe adds. One that adds none is left unexplained."""
    molar = {
        k: x
        for k, x in conditions.items()
        if displays.get(k, Display("")).dimension in (MOLAR, None)
    }
    parts = [
        x if x in molar or x not in conditions else None for x in parts_of(recipe, roles, reader)
    ]
    header = recipe.header
    is_molar = header.unit is None or header.unit.text in MOLAR_RATIOS
    if not is_molar or header.power or header.unexplained:
        return {}
    try:
        added = from_recipe(recipe, parts, molar, rows, reader)
    except InputError as error:
        _give_up(recipe, error, reader.vocabulary, log)
        return {}
    for name in added:
        base = next(part for part in parts if part in molar)
        log.notes.append(f"{recipe.title!r} and {base} give {name}")
        if displays.get(base or "", Display("")).dimension == MOLAR:
            displays[name] = Display(f"{name.replace('_', ' ')} ({MOLAR})", MOLAR, dimension=MOLAR)
        recipe.meaning = Meaning(LABEL)
    return added


def parts_of(recipe: Role, roles: list[Role], reader: ColumnReader) -> list[str | None]:
    """The concentration that each part stands for: by its name, or by a column of that name."""
    by_header = {key(r.header.name).rstrip("0"): r.quantity for r in roles if r.is_chosen}
    parts = recipe.meaning.about if recipe.meaning else ()
    return [species(x, reader.vocabulary) or by_header.get(key(x).rstrip("0")) for x in parts]


def from_recipe(
    recipe: Role,
    parts: list[str | None],
    known: Mapping[str, np.ndarray],
    rows: np.ndarray,
    reader: ColumnReader,
) -> dict[str, np.ndarray]:
    """The concentrations of the other `parts`, if one of them is `known` in moles."""
    base = next((k for k, name in enumerate(parts) if name in known), None)
    wanted = {k: name for k, name in enumerate(parts) if name and name not in known}
    if base is None or not wanted:
        return {}
    amounts = np.full((len(rows), len(parts)), np.nan)
    parsed: dict[object, list[float]] = {}
    for index in np.flatnonzero(rows).tolist():
        if (cell := recipe.column.cells[index]) not in parsed:
            try:
                parsed[cell] = ratio_parts(cell, len(parts), base, reader.marks)
            except cells.BadCell as cause:
                raise recipe.error(str(cause), row=index) from None
        amounts[index] = parsed[cell]
    is_valid = ~(amounts[:, base] <= 0) & ~(amounts < 0).any(1)
    recipe.require(is_valid, f"the share of {parts[base]} must be above 0")
    scale = known[parts[base] or ""] / amounts[:, base]
    return {name: amounts[:, k] * scale for k, name in wanted.items()}


def ratio_parts(cell: object, count: int, base: int, marks: set[str]) -> list[float]:
    text = as_text(cell)
    if count == 2 and (cells.is_none(cell) or text.casefold() in ("∞", "inf")):
        return [float(k == base) for k in range(count)]
    pieces = [piece.strip(" []") for piece in re.split("[:/∶]", text)]
    pieces += ["1"] * (count == 2 and len(pieces) == 1)
    if len(pieces) != count:
        raise cells.BadCell(f"{text!r} does not have the {count} parts that the header has")
    marks = marks | cells.decimal_marks(pieces)
    readings = [cells.read("0" if cells.is_none(piece) else piece, marks) for piece in pieces]
    if any(reading.unit for reading in readings):
        raise cells.BadCell(f"{text!r} is not a molar ratio")
    return [float(reading.value) for reading in readings]
