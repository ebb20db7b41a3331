"""Recipes such as [M]0:[CTA]0:[I]0, which with one of their concentrations give the others."""

import functools
import re

import numpy as np

from .._util.quantities import CONTROL_AGENT, MONOMER
from . import cells
from .grid import as_text
from .reader import Option, Role
from .units import MOLAR, Display
from .vocabulary import LABEL, Meaning, Vocabulary, species
from .words import key

MOLAR_RATIOS = ("-", "eq", "equiv", "mol/mol")


def read_recipe(recipe: Role, rows: np.ndarray) -> None:
    """Add its concentrations to the reader's. A recipe that adds none is left unexplained."""
    reader, header, conditions = recipe.reader, recipe.header, recipe.reader.conditions
    chosen = {key(x.header.name).rstrip("0"): x.quantity for x in reader.roles if x.is_chosen}
    parts = [
        species(x, reader.vocabulary) or chosen.get(key(x).rstrip("0"), "")
        for x in recipe.meaning.about
    ]
    known = [x for x in parts if x in conditions and reader.dimension(x) in (MOLAR, None)]
    wanted = {k: name for k, name in enumerate(parts) if name and name not in conditions}
    is_molar = header.unit is None or header.unit.text in MOLAR_RATIOS
    if not (known and wanted and is_molar) or header.power or header.unexplained:
        return
    base, amounts = parts.index(known[0]), np.full((len(rows), len(parts)), np.nan)
    parse = functools.cache(lambda cell: ratio_parts(cell, len(parts), base, reader.marks))
    for row in np.flatnonzero(rows).tolist():
        try:
            amounts[row] = parse(recipe.cells[row])
        except cells.BadCell as cause:
            raise recipe.error(str(cause), row=row) from None
    is_valid = ~(amounts[:, base] <= 0) & ~(amounts < 0).any(1)
    recipe.require(is_valid, f"the share of {known[0]} must be above 0")
    for k, name in wanted.items():
        conditions[name] = amounts[:, k] * (conditions[known[0]] / amounts[:, base])
        reader.notes.append(f"{recipe.title!r} and {known[0]} give {name}")
        if reader.dimension(known[0]) == MOLAR:
            reader.displays[name] = Display.in_base_unit(name, MOLAR)
    recipe.meaning = Meaning(LABEL)


def ratio_parts(cell: object, count: int, base: int, marks: set[str]) -> list[float]:
    """The numbers in a cell such as 200:1. Where it says "none", only the `base` is there."""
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


def recipe_advice(role: Role, lacks_agent: bool) -> str | None:
    """What would make an unread column give concentrations, or None if it is no such recipe."""
    at = [Option("--at", MONOMER, "MOL_PER_L")] * (MONOMER not in role.reader.conditions)
    parts = [species(x, Vocabulary()) for x in role.meaning.about]
    if at and MONOMER in parts:
        return role.reader.advice(" This recipe needs the monomer's concentration: give {}.", *at)
    if lacks_agent and parts[:2] == ["", CONTROL_AGENT]:
        recipe = ":".join([MONOMER, CONTROL_AGENT, *["other"] * (len(parts) - 2)])
        return role.advice(" If its first part is the monomer, give {}.", recipe, *at)
    if lacks_agent and not parts and re.search(r"(?i)\bdp|\bratio", role.title):
        return role.advice(" If it is [M]0/[CTA]0, give {}.", f"{MONOMER}/{CONTROL_AGENT}", *at)
    return None
