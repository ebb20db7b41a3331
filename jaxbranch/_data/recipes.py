"""Concentrations from recipes such as [M]0:[CTA]0:[I]0 = 200:1:0.1, given one of them."""

import re
from collections.abc import Mapping

import numpy as np

from . import cells
from .columns import ColumnReader
from .grid import as_text
from .headers import key
from .meanings import species
from .roles import Role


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
                parsed[cell] = _amounts(cell, len(parts), base, reader.marks)
            except cells.BadCell as cause:
                raise reader.table.error(index, recipe.title, str(cause)) from None
        amounts[index] = parsed[cell]
    is_valid = ~(amounts[:, base] <= 0) & ~(amounts < 0).any(1)
    reader.require(is_valid, recipe, f"the share of {parts[base]} must be above 0")
    scale = known[parts[base] or ""] / amounts[:, base]
    return {name: amounts[:, k] * scale for k, name in wanted.items()}


def _amounts(cell: object, count: int, base: int, marks: set[str]) -> list[float]:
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
