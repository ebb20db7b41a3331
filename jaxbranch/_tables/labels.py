"""The columns that are neither conditions nor measurements."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from .._util.quantities import BRANCHING_FRACTION, CONTROL_AGENT, MONOMER, RATIO
from .cells import is_none
from .columns import Log
from .grid import as_text
from .roles import Role, values_of
from .units import CONCENTRATIONS, FRACTION, PER_SECOND
from .vocabulary import IGNORE, LABEL, RECIPE, Vocabulary, looks_like_uncertainty, species
from .words import is_among

Trial = Callable[[Role, str], bool]
"""Whether the table reads once a column is said to hold a quantity."""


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
    works: Trial,
) -> dict[str, str]:
    """The labels that vary without being a run's name or another result, each with its warning."""
    unexplained = {}
    wanted = sorted(vocabulary.concentrations or (CONTROL_AGENT, MONOMER), key=MONOMER.__eq__)
    lacking = [name for name in wanted if name not in conditions]
    offers = advice_for(roles, lacking[:1] if vocabulary.monomers else lacking, vocabulary, works)
    for role in roles:
        if role.quantity in (None, RECIPE) and role.title in labels:
            texts = set(labels[role.title])
            if role.names in conditions:  # Its amount already says where there was none.
                texts = {text for text in texts if text and not is_none(text)}
            if looks_like_uncertainty(role.header):
                unexplained[role.title] = (
                    f"{role.title!r} looks like an uncertainty, and is not used. "
                    "If it holds standard deviations, call it SD and put it after its values."
                )
            elif varies(texts):
                unexplained[role.title] = (
                    f"the column {role.title!r} varies but is not read, so runs that differ in "
                    f"it are pooled. {_advice(role, texts, conditions, wanted, offers)} If it "
                    f"does not matter, give {role.option(LABEL)}."
                )
    return unexplained


def advice_for(
    roles: list[Role], targets: Sequence[str], vocabulary: Vocabulary, works: Trial
) -> dict[Role, list[str]]:
    """What unexplained columns may be said to hold: a target that their unit and values fit, that
    no other column fits as well, and with which the table then reads."""
    offers = defaultdict(list)
    for target in targets:
        fitting = [role for role in roles if _fits(role, target, vocabulary)]
        fitting = [role for role in fitting if role.header.unit] or fitting
        fitting = [role for role in fitting if len(set(role.column.cells)) > 1] or fitting
        if len(fitting) == 1 and works(fitting[0], target):
            offers[fitting[0]].append(target)
    return dict(offers)


def _fits(role: Role, target: str, vocabulary: Vocabulary) -> bool:
    header = role.header
    if role.meaning or role.names or header.unexplained or looks_like_uncertainty(header):
        return False
    values, dimension = values_of(role), header.unit and header.unit.dimension
    if not np.isfinite(values).any() or (values < 0).any():
        return False
    if not vocabulary.is_measured(target):
        is_monomer = is_among(header.name.rstrip("0"), "copolymer", "monomers")
        if (
            (values == 0).any()
            if target == MONOMER
            else is_monomer and not target.startswith(MONOMER)
        ):
            return False
        return dimension is None or dimension in CONCENTRATIONS
    if target in (BRANCHING_FRACTION, RATIO, *vocabulary.fractions):
        return dimension in (None, FRACTION) and not (values > 1).any()
    return dimension in (None, PER_SECOND)


def varies(texts: Collection[str]) -> bool:
    distinct = set(texts)
    with contextlib.suppress(ValueError):
        return len(set(map(float, distinct))) > 1
    return len(distinct) > 1


def _advice(
    role: Role,
    texts: Collection[str],
    conditions: Collection[str],
    wanted: list[str],
    offers: Mapping[Role, list[str]],
) -> str:
    """What to do if the column holds one of the `wanted` concentrations, or sets runs apart."""
    lacking = [name for name in wanted if name not in conditions]
    base = f" --at {MONOMER}=MOL_PER_L" * (MONOMER not in conditions)
    parts = _species(role) if role.quantity == RECIPE else []
    if base and MONOMER in parts:
        return f"This recipe needs the monomer's concentration: give{base}."
    if CONTROL_AGENT in lacking and parts[:2] == [None, CONTROL_AGENT]:
        recipe = ":".join([MONOMER, CONTROL_AGENT, *["other"] * (len(parts) - 2)])
        return f"If its first part is the monomer, give {role.option(recipe)}{base}."
    if CONTROL_AGENT in lacking and not parts and re.search(r"(?i)\bdp|ratio", role.title):
        return f"If it is [M]0/[CTA]0, give {role.option(f'{MONOMER}/{CONTROL_AGENT}')}{base}."
    if role in offers:
        return f"If it is a concentration, give {' or '.join(map(role.option, offers[role]))}."
    return "A fit can select rows by it with --where, or let a parameter follow it with --split."


def _species(recipe: Role) -> list[str | None]:
    return [
        species(part, Vocabulary()) for part in (recipe.meaning.about if recipe.meaning else ())
    ]
