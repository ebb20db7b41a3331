"""The columns that are neither conditions nor measurements, and what they may yet hold."""

import contextlib
import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .._util.quantities import CONTROL_AGENT, FEED, RATIO, TEMPERATURE
from .cells import is_none
from .grid import as_text
from .headers import unqualified
from .reader import Reader, Role
from .recipes import recipe_advice
from .units import CONCENTRATIONS, FRACTION, KELVIN, PER_SECOND
from .vocabulary import (
    IGNORE,
    LABEL,
    RECIPE,
    SIGMA,
    SPECIES,
    UNSAID,
    is_amount,
    looks_like_uncertainty,
    may_name,
    meaning_of,
    names_another_spread,
)
from .words import is_among

# Values that are all below this share of the measured ones beside them could be their σ.
LIKELY_SIGMA = 0.4


def labels_of(reader: Reader, rows: np.ndarray) -> dict[str, list[str]]:
    """Each such column's text at the table's `rows`."""
    labels = {}
    for role in reader.roles:
        if role.quantity in ("", LABEL, RECIPE):
            texts = {cell: as_text(cell) for cell in set(role.cells)}
            if any(texts.values()):
                labels[role.title] = [texts[role.cells[i]] for i in rows.tolist()]
    if labels:
        reader.notes.append(f"kept as labels: {', '.join(map(repr, labels))}")
    if ignored := [repr(role.title) for role in reader.roles if role.quantity == IGNORE]:
        reader.notes.append(f"ignored: {', '.join(ignored)}")
    return labels


def unexplained_of(reader: Reader, labels: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The labels that may be uncertainties, or that vary without being a run's name or another
    result, each with its warning."""
    unexplained, vocabulary = {}, reader.vocabulary
    lacking = [x for x in vocabulary.concentrations or SPECIES if x not in reader.conditions]
    targets = [FEED] if lacking[1:] and vocabulary.monomers else lacking
    fitting = {name: only_fitting(reader, name) for name in targets}
    can_do_without = set(vocabulary.concentrations) <= {*reader.conditions, *UNSAID}
    for before, role in itertools.pairwise([reader.roles[0], *reader.roles]):
        if role.quantity not in ("", RECIPE) or role.title not in labels:
            continue
        texts = set(labels[role.title])
        if role.names in reader.conditions:  # Its amount already says where there was none.
            texts = {text for text in texts if text and not is_none(text)}
        is_small = _is_small_beside_measured(role, before)
        if is_small or looks_like_uncertainty(role.header):
            text, advice = f"{role.title!r} looks like an uncertainty, and is not used.", ""
            if is_small and not names_another_spread(role.header):
                advice = role.advice(" If it holds standard deviations, give {}.", SIGMA)
            text += advice or " Only standard deviations are, in a column SD after their values."
        elif varies(texts):
            text = f"the column {role.title!r} varies but is not read, so runs that differ in it "
            text += f"are pooled.{_advice(role, fitting)}"
        else:
            continue
        as_label = " If it does not matter, give {}.", LABEL
        unexplained[role.title] = text + (role.advice(*as_label) if can_do_without else "")
    return unexplained


def _is_small_beside_measured(role: Role, before: Role) -> bool:
    """As a σ is, whatever it is called."""
    if not before.is_measured or "[" in role.header.name:
        return False
    is_other = role.header.unexplained or meaning_of(role.header, role.reader.vocabulary)
    if is_other or role.dimension not in (None, before.dimension):
        return False
    units = role.header if role.header.unit else before.header
    header = role.header._replace(unit=units.unit, power=units.power)
    own, measured = dataclasses.replace(role, header=header).values(), before.values()
    return bool((own > 0).all() and own.mean() < LIKELY_SIGMA * np.nan_to_num(measured).mean())


def varies(texts: Collection[str]) -> bool:
    distinct = set(texts)
    with contextlib.suppress(ValueError):
        return len(set(map(float, distinct))) > 1
    return len(distinct) > 1


def _advice(role: Role, lacking: Mapping[str, Role | None]) -> str:
    """What to do if the column holds a concentration or sets runs apart. Each that is `lacking`
    comes with the only column that fits it."""
    if (advice := recipe_advice(role, CONTROL_AGENT in lacking)) is None:
        names = (name for name, fitting in lacking.items() if fitting is role)
        advice = "".join(role.advice(f" If it is the {x}, give {{}}.", x) for x in names)
    return advice or (
        " A fit can select rows by it with --where, or let a parameter follow it with --split."
    )


def only_fitting(reader: Reader, target: str) -> Role | None:
    """The unread column whose unit and values fit `target`, if no other fits as well."""
    fitting = [role for role in reader.roles if is_spare(role) and _fits(role, target)]
    fitting = [role for role in fitting if role.header.unit] or fitting
    fitting = [role for role in fitting if len(set(role.cells)) > 1] or fitting
    return fitting[0] if len(fitting) == 1 else None


def is_spare(role: Role) -> bool:
    """Whether the column is not read, or holds a concentration that the model does not have."""
    own = role.reader.vocabulary.concentrations
    is_foreign = own and role.is_concentration and role.quantity not in (*own, *UNSAID)
    return not role.quantity or bool(is_foreign and not role.is_chosen)


def may_be_concentration(role: Role) -> bool:
    """For a column that is not read: whether nothing in its header or cells speaks against it."""
    remarks = [x for x in role.header.unexplained if not is_among(x, "copolymer", "monomers")]
    is_bare = role.dimension is None and not (remarks or looks_like_uncertainty(role.header))
    return role.has_numbers and (is_bare or role.dimension in CONCENTRATIONS)


def _fits(role: Role, target: str) -> bool:
    header, vocabulary = role.header, role.reader.vocabulary
    is_remarked = header.unexplained and not is_amount(header.name)
    is_setting = is_among(unqualified(header.name), "other", "settings")
    is_rival = vocabulary.is_measured(meaning_of(header, vocabulary).quantity)
    if role.names or is_remarked or is_setting or is_rival or looks_like_uncertainty(header):
        return False
    if target == TEMPERATURE:
        return role.dimension == KELVIN
    if target in (RATIO, FEED) or vocabulary.is_fraction(target):
        is_likely = role.dimension in (None, FRACTION) and not role.quantity
        return is_likely and _lies_within(role, 0, 1)
    if vocabulary.is_measured(target):
        is_likely = role.dimension in (None, PER_SECOND) and not role.quantity
        return is_likely and _lies_within(role, 0, np.inf)
    least = 0 if vocabulary.is_additive(target) else np.finfo(float).tiny
    return may_name(header, target) and _lies_within(role, least, np.inf)


def _lies_within(role: Role, least: float, most: float) -> bool:
    values = role.values()
    return bool(np.isfinite(values).any() and not ((values < least) | (values > most)).any())
