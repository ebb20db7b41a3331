"""The columns that are neither conditions nor measurements."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .._util.quantities import CONTROL_AGENT, MONOMER
from .cells import is_none
from .columns import Log
from .grid import as_text
from .roles import Role
from .units import CONCENTRATIONS
from .vocabulary import IGNORE, LABEL, RECIPE, Vocabulary, species


def labels_of(roles: list[Role], rows: np.ndarray, log: Log) -> dict[str, list[str]]:
    """Each such column's text at the table's `rows`."""
    labels = {}
    for role in roles:
        if role.quantity in (None, LABEL, RECIPE):
            texts = {cell: as_text(cell) for cell in set(role.column.cells)}
            if any(texts.values()):
                labels[role.title] = [texts[role.column.cells[i]] for i in rows.tolist()]
    if labels:
        log.notes.append(f"kept as labels: {', '.join(map(repr, labels))}")
    if ignored := [repr(role.title) for role in roles if role.quantity == IGNORE]:
        log.notes.append(f"ignored: {', '.join(ignored)}")
    return labels


def unexplained_of(
    roles: list[Role],
    labels: Mapping[str, Sequence[str]],
    conditions: Collection[str],
    vocabulary: Vocabulary,
) -> dict[str, str]:
    """The labels that vary without being a run's name or another result, each with its warning."""
    unexplained = {}
    wanted = sorted(vocabulary.concentrations or (CONTROL_AGENT, MONOMER), key=MONOMER.__eq__)
    for role in roles:
        if role.quantity in (None, RECIPE) and role.title in labels:
            texts = set(labels[role.title])
            if role.names in conditions:  # Its amount already says where there was none.
                texts = {text for text in texts if text and not is_none(text)}
            if varies(texts):
                unexplained[role.title] = (
                    f"the column {role.title!r} varies but is not read, so runs that differ in "
                    f"it are pooled. {_advice(role, texts, conditions, wanted)} If it does not "
                    f"matter, give {role.option(LABEL)}."
                )
    return unexplained


def varies(texts: Collection[str]) -> bool:
    distinct = set(texts)
    with contextlib.suppress(ValueError):
        return len(set(map(float, distinct))) > 1
    return len(distinct) > 1


def _advice(
    role: Role, texts: Collection[str], conditions: Collection[str], wanted: list[str]
) -> str:
    """What to do if the column holds one of the `wanted` concentrations, or sets runs apart."""
    lacking = [name for name in wanted if name not in conditions]
    is_amount = not role.names and all(
        re.fullmatch(r"[\d.,\s]*\d[^:/]*", x) or is_none(x) for x in texts
    )
    base = f" --at {MONOMER}=MOL_PER_L" * (MONOMER not in conditions)
    parts = _species(role) if role.quantity == RECIPE else []
    if base and MONOMER in parts:
        return f"This recipe needs the monomer's concentration: give{base}."
    if CONTROL_AGENT in lacking and parts[:2] == [None, CONTROL_AGENT]:
        recipe = ":".join([MONOMER, CONTROL_AGENT, *["other"] * (len(parts) - 2)])
        return f"If its first part is the monomer, give {role.option(recipe)}{base}."
    if CONTROL_AGENT in lacking and not parts and re.search(r"(?i)\bdp|ratio", role.title):
        return f"If it is [M]0/[CTA]0, give {role.option(f'{MONOMER}/{CONTROL_AGENT}')}{base}."
    unit = role.header.unit
    if (
        is_amount
        and lacking
        and not role.header.unexplained
        and (not unit or unit.dimension in CONCENTRATIONS)
    ):
        return f"If it is a concentration, give {' or '.join(map(role.option, lacking))}."
    return "A fit can select rows by it with --where, or let a parameter follow it with --split."


def _species(recipe: Role) -> list[str | None]:
    return [
        species(part, Vocabulary()) for part in (recipe.meaning.about if recipe.meaning else ())
    ]
