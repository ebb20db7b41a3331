"""The columns that are neither conditions nor measurements."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .._util.quantities import BRANCHING_FRACTION, CONTROL_AGENT, FEED, MONOMER, RATIO
from .cells import is_none, is_numeric
from .columns import Log
from .grid import as_text
from .roles import Role, is_concentration, values_of
from .units import CONCENTRATIONS, FRACTION, PER_SECOND
from .vocabulary import (
    IGNORE,
    LABEL,
    RECIPE,
    SIGMA,
    UNSAID,
    Vocabulary,
    is_amount,
    is_named_among,
    looks_like_uncertainty,
    meaning_of,
    names_another_spread,
    species,
)
from .words import is_among

# Values that are all below this share of the measured ones beside them could be their σ.
LIKELY_SIGMA = 0.4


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
    """The labels that may be uncertainties, or that vary without being a run's name or another
    result, each with its warning."""
    unexplained = {}
    wanted = sorted(vocabulary.concentrations or (CONTROL_AGENT, MONOMER), key=MONOMER.__eq__)
    lacking = [name for name in wanted if name not in conditions]
    targets = [FEED] if lacking[1:] and vocabulary.monomers else lacking
    fitting = {name: only_fitting(roles, name, vocabulary) for name in targets}
    can_do_without = set(vocabulary.concentrations) <= {*conditions, *UNSAID}
    for before, role in itertools.pairwise([roles[0], *roles]):
        if role.quantity not in (None, RECIPE) or role.title not in labels:
            continue
        texts = set(labels[role.title])
        if role.names in conditions:  # Its amount already says where there was none.
            texts = {text for text in texts if text and not is_none(text)}
        is_small = _is_small_beside_measured(role, before, vocabulary)
        if is_small or looks_like_uncertainty(role.header):
            text, advice = f"{role.title!r} looks like an uncertainty, and is not used.", ""
            if is_small and not names_another_spread(role.header):
                advice = role.advice(" If it holds standard deviations, give {}.", SIGMA)
            advice = advice or " Only standard deviations are, in a column SD after their values."
        elif varies(texts):
            text = f"the column {role.title!r} varies but is not read, so runs that differ in it "
            text += "are pooled."
            advice = _advice(role, conditions, fitting)
        else:
            continue
        as_label = f" If it does not matter, give {role.option(LABEL)}."
        unexplained[role.title] = text + advice + as_label * can_do_without
    return unexplained


def _is_small_beside_measured(role: Role, before: Role, vocabulary: Vocabulary) -> bool:
    """As a σ is, whatever it is called."""
    if not vocabulary.is_measured(before.quantity or "") or "[" in role.header.name:
        return False
    is_other = role.header.unexplained or meaning_of(role.header, vocabulary)
    if is_other or role.dimension not in (None, before.dimension):
        return False
    units = role.header if role.header.unit else before.header
    header = dataclasses.replace(role.header, unit=units.unit, power=units.power)
    own, measured = values_of(dataclasses.replace(role, header=header)), values_of(before)
    return bool((own > 0).all() and own.mean() < LIKELY_SIGMA * np.nan_to_num(measured).mean())


def only_fitting(roles: list[Role], target: str, vocabulary: Vocabulary) -> Role | None:
    """The unread column whose unit and values fit `target`, if no other fits as well."""
    fitting = [role for role in roles if is_spare(role, vocabulary)]
    fitting = [role for role in fitting if _fits(role, target, vocabulary)]
    fitting = [role for role in fitting if role.header.unit] or fitting
    fitting = [role for role in fitting if len(set(role.column.cells)) > 1] or fitting
    return fitting[0] if len(fitting) == 1 else None


def may_be_concentration(role: Role) -> bool:
    """For a column that is not read: whether nothing in its header or cells speaks against it."""
    remarks = [x for x in role.header.unexplained if not is_among(x, "copolymer", "monomers")]
    has_numbers = any(map(is_numeric, role.column.cells))
    is_bare = role.dimension is None and not (remarks or looks_like_uncertainty(role.header))
    return has_numbers and (is_bare or role.dimension in CONCENTRATIONS)


def is_spare(role: Role, vocabulary: Vocabulary) -> bool:
    """Whether the column is not read, or holds a concentration that the model does not have."""
    if role.quantity is None or not vocabulary.concentrations or role.is_chosen:
        return role.quantity is None
    is_foreign = role.quantity not in (*vocabulary.concentrations, *UNSAID)
    return is_foreign and is_concentration(role.quantity, vocabulary)


def _fits(role: Role, target: str, vocabulary: Vocabulary) -> bool:
    header = role.header
    is_remarked = header.unexplained and not is_amount(header.name)
    if role.names or is_remarked or looks_like_uncertainty(header):
        return False
    values = values_of(role)
    if not np.isfinite(values).any() or (values < 0).any():
        return False
    if target in (BRANCHING_FRACTION, RATIO, FEED, *vocabulary.fractions):
        return role.dimension in (None, FRACTION) and not (values > 1).any() and not role.quantity
    if vocabulary.is_measured(target):
        return role.dimension in (None, PER_SECOND) and not role.quantity
    if is_named_among(header, "other", "additives") or (target == MONOMER and (values == 0).any()):
        return False
    is_misplaced = is_named_among(header, "copolymer", "monomers") and MONOMER not in target
    return role.dimension in (None, *CONCENTRATIONS) and not is_misplaced


def varies(texts: Collection[str]) -> bool:
    distinct = set(texts)
    with contextlib.suppress(ValueError):
        return len(set(map(float, distinct))) > 1
    return len(distinct) > 1


def _advice(role: Role, conditions: Collection[str], lacking: Mapping[str, Role | None]) -> str:
    """What to do if the column holds a concentration or sets runs apart. Each that is `lacking`
    comes with the only column that fits it."""
    base = {} if MONOMER in conditions else {MONOMER: 1.0}
    at = f" --at {MONOMER}=MOL_PER_L" * bool(base)
    parts = [species(x, Vocabulary()) for x in role.meaning.about] if role.meaning else []
    advice, reads_with = "", role.table.reads_with
    if base and MONOMER in parts and reads_with and reads_with({}, base):
        advice = f" This recipe needs the monomer's concentration: give{at}."
    elif CONTROL_AGENT in lacking and parts[:2] == [None, CONTROL_AGENT]:
        recipe = ":".join([MONOMER, CONTROL_AGENT, *["other"] * (len(parts) - 2)])
        advice = role.advice(f" If its first part is the monomer, give {{}}{at}.", recipe, base)
    elif CONTROL_AGENT in lacking and not parts and re.search(r"(?i)\bdp|\bratio", role.title):
        recipe = f"{MONOMER}/{CONTROL_AGENT}"
        advice = role.advice(f" If it is [M]0/[CTA]0, give {{}}{at}.", recipe, base)
    else:
        for name in (name for name, fitting in lacking.items() if fitting is role):
            advice += role.advice(f" If it is the {name}, give {{}}.", name)
    return advice or (
        " A fit can select rows by it with --where, or let a parameter follow it with --split."
    )
