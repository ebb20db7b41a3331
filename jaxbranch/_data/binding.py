"""From a table to measurements: which columns are measured, and which are conditions."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._tables import cells
from .._tables.columns import ColumnReader, Log
from .._tables.copolymer import follow_runs, name_columns
from .._tables.grid import Grid, as_text, is_empty
from .._tables.labels import is_spare, labels_of, may_be_concentration, only_fitting, unexplained_of
from .._tables.layout import Table, has_table
from .._tables.moles import conversion_in_moles, share_in_moles
from .._tables.rivals import settle_rivals
from .._tables.roles import Role, chosen_roles, names_measured, values_of
from .._tables.settings import read_conditions
from .._tables.uncertainties import attach_uncertainties, with_uncertainty
from .._tables.vocabulary import (
    IGNORE,
    LABEL,
    PRESETS,
    RECIPE,
    TERPOLYMER_PRESETS,
    UNCERTAINTIES,
    Vocabulary,
)
from .._tables.words import key
from .._util.errors import InputError, is_number, unknown
from .._util.numbers import checked_array
from .._util.quantities import (
    BRANCHING_FRACTION,
    CONTROL_AGENT,
    CONVERSION,
    FEED,
    MONOMER,
    TEMPERATURE,
)
from .._util.text import listed
from .measurements import Measurements

_KNOWN = (MONOMER, CONTROL_AGENT, CONVERSION, TEMPERATURE, LABEL, IGNORE, RECIPE, *UNCERTAINTIES)


# In g/mL. A larger one was given in g/L.
MAX_DENSITY = 5.0
# Of a model's observables, a message names no more.
MAX_NAMED = 4


def _positive(name: str, value: Any, most: float = np.inf) -> float:
    if not (is_number(value) and 0 < value < most):
        limit = f" below {most:g} g/mL" * (most < np.inf)
        raise InputError(f"{name} must be a positive number{limit}, not {value!r}")
    return float(value)


class Request(NamedTuple):
    """What the user says about a table."""

    choices: Mapping[str, str]
    constants: Mapping[str, float]
    vocabulary: Vocabulary | None = None  # The model's, if it is known yet.
    # Whether a model will be named later, so that a column of unknown meaning may be measured.
    is_provisional: bool = True
    molar_masses: tuple[tuple[str, float], ...] = ()
    density: float | None = None

    @classmethod
    def of(
        cls, columns: Any, conditions: Any, molar_masses: Any = None, density: Any = None
    ) -> "Request":
        if not all(isinstance(x, Mapping | None) for x in (columns, conditions, molar_masses)):
            raise InputError("columns, conditions and molar_masses must be dicts")
        constants = {}
        for name, value in (conditions or {}).items():
            array = checked_array(name, value, "non-negative")
            if array.size != 1:
                raise InputError(f"{name} must be one value for all the rows, or else a column")
            constants[name] = array.item()
        if (feed := constants.pop(FEED, None)) is not None:
            if feed > 1:
                raise InputError(f"feed is the mole fraction of monomer 1, at most 1, not {feed:g}")
            constants |= zip(PRESETS.monomers, (feed, 1 - feed), strict=True)
        masses = (molar_masses or {}).items()
        return cls(
            {str(k): str(x) for k, x in (columns or {}).items()},
            constants,
            molar_masses=tuple((k, _positive(f"the molar mass of {k}", x)) for k, x in masses),
            density=None if density is None else _positive("the density", density, MAX_DENSITY),
        )

    def names_measured(self, texts: Sequence[str]) -> bool:
        return names_measured(texts, self.choices, self.vocabulary or PRESETS)

    def has_measurements(self, grid: Grid) -> bool:
        return has_table(grid, self.names_measured)


def _roles(table: Table, request: Request, vocabulary: Vocabulary, log: Log) -> list[Role]:
    roles = chosen_roles(table, request.choices, vocabulary)
    if vocabulary.monomers:
        columns = name_columns(roles, vocabulary, log.notes)
        roles = follow_runs(table, roles, columns, request.constants, vocabulary, log.notes)
    settle_rivals(roles, vocabulary, log.warnings)
    return roles


def bind(table: Table, request: Request, vocabulary: Vocabulary) -> tuple[Measurements, np.ndarray]:
    """The measurements that a table holds under these names, and the column and row of each."""
    log = Log(list(table.notes), list(table.warnings))
    vocabulary = _with_masses(vocabulary, request)
    roles = _roles(table, request, vocabulary, log)
    measured = [role for role in roles if vocabulary.is_measured(role.quantity or "")]
    if not measured:
        raise _nothing_measured(table, roles, vocabulary)
    _check_numbered_comment(table, roles)
    in_use = [role for role in roles if role.quantity not in (None, LABEL, IGNORE, RECIPE)]
    marks = cells.decimal_marks(cell for role in in_use for cell in set(role.column.cells))
    reader = ColumnReader(table, vocabulary, marks)

    present = _present(table, measured, [] if request.vocabulary else _candidates(roles), log)
    conditions, displays, rows = read_conditions(
        roles, request.constants, np.asarray(present.any(0)), reader, log
    )
    if request.vocabulary:
        _check_needs(table, roles, conditions, vocabulary)
    present &= rows
    if not present.any():
        raise table.error("there are no measurements below the header")

    uncertainties = attach_uncertainties(roles, reader, log.warnings)
    series = []
    for role, filled in zip(measured, present, strict=True):
        numbers = reader.read(role, filled)
        reader.check_range(numbers)
        log.column(numbers)
        values, sigma = with_uncertainty(numbers, uncertainties[role.title], reader, log.notes)
        name, display = role.quantity or "", numbers.display
        if role.meaning and role.meaning.is_rest:
            values, display = np.round(1 - values, 14), display._replace(title=name, scale=1.0)
        values, sigma, display = share_in_moles(name, values, sigma, display, reader, log)
        series.append((values, sigma))
        displays.setdefault(name, display)
    by_name = {role.quantity or "": x for role, (x, _) in zip(measured, series, strict=True)}
    conversion_in_moles(conditions, by_name, displays, reader, log)
    values, sigma = (np.array(x) for x in zip(*series, strict=True))
    _check_replicates(table, measured, present & np.isnan(sigma), present)

    column, row = np.nonzero(present)
    labels = labels_of(roles, row, log)
    unexplained = unexplained_of(roles, labels, conditions, vocabulary)
    remarks = (table.source, *table.remarks, *(x for c in table.columns for x in c.headers))
    result = Measurements(
        {name: x[row] for name, x in conditions.items()},
        values[present],
        sigma[present],
        source=table.source,
        synthetic=any(re.match(r"(?i)\W*synthetic", text) for text in remarks),
        notes=tuple(dict.fromkeys(log.notes)),
        labels=labels,
        observables=np.array([role.quantity for role in measured], object)[column].tolist(),
        warnings=(*log.warnings, *unexplained.values()),
        displays=displays,
        unexplained=unexplained,
    )
    return result, np.array([np.array([role.column.position for role in measured])[column], row])


def _with_masses(vocabulary: Vocabulary, request: Request) -> Vocabulary:
    for name, _ in request.molar_masses if request.vocabulary else ():
        if name not in vocabulary.concentrations:
            cause = unknown("concentration", name, vocabulary.concentrations)
            raise InputError(f"a molar mass is given for an {cause}")
    return vocabulary._replace(molar_masses=request.molar_masses, density=request.density)


def _check_needs(
    table: Table, roles: list[Role], conditions: Collection[str], vocabulary: Vocabulary
) -> None:
    """Where its size matters, a concentration is not taken as 1 while a column may hold it."""
    lacking = [x for x in (*vocabulary.monomers, *vocabulary.absolute) if x not in conditions]
    may_be_there = any(is_spare(x, vocabulary) and may_be_concentration(x) for x in roles)
    given = [role for role in roles if role.quantity in vocabulary.monomers]
    is_share = len(given) == 1 and not (values_of(given[0]) > 1).any()
    if not (lacking and (may_be_there or is_share)):
        return
    wanted = FEED if vocabulary.monomers and not given else lacking[0]
    offers = [(only_fitting(roles, wanted, vocabulary), wanted)]
    offers += [(given[0], FEED)] if is_share else []
    tried = (
        x.advice(f"If {x.title!r} is the {name}, give {{}}. ", name) for x, name in offers if x
    )
    raise table.error(
        f"the model needs {lacking[0]}, and no header names it. Found: {_titles(roles)}. "
        f"{next(filter(None, tried), '')}If it was the same in all the runs, give "
        f"--at {lacking[0]}=VALUE."
    )


def _titles(roles: list[Role]) -> str:
    return ", ".join(repr(role.title) for role in roles)[:300]


def likely_vocabulary(table: Table, request: Request) -> Vocabulary:
    """The names to read a table with when no model is known.

    A table without branching may hold an observable of the presets. Failing that, a provisional
    reading takes the last column that is named as a model file would name one.
    """
    texts = [*request.choices.values(), *(x for column in table.columns for x in column.headers)]
    has_third = any(re.match(r"\W?([fFMX]|monomer|composition)[_ ]?3\b", text) for text in texts)
    for vocabulary in (Vocabulary(), TERPOLYMER_PRESETS if has_third else PRESETS):
        roles = _roles(table, request, _with_masses(vocabulary, request), Log([], []))
        if any(vocabulary.is_measured(role.quantity or "") for role in roles):
            return vocabulary
    names = [
        (role.is_chosen and role.quantity) or role.header.name
        for role in roles
        if role.meaning is None or (role.is_chosen and role.quantity not in _KNOWN)
        if any(map(cells.is_numeric, role.column.cells))
    ]
    names = [name for name in names if re.fullmatch(r"[a-z][a-z0-9_]{2,}", name)]
    return Vocabulary((), tuple(names[-1:]) if request.is_provisional else ())


def _nothing_measured(table: Table, roles: list[Role], vocabulary: Vocabulary) -> InputError:
    wanted = vocabulary.observables[:MAX_NAMED] or (BRANCHING_FRACTION,)
    cause = f"no header names the measured column. Found: {_titles(roles)}. "
    cause += f"Call it {' or '.join(wanted)}"
    offers = [(role, x) for x in wanted if (role := only_fitting(roles, x, vocabulary))]
    advice = ""
    if len(offers) == 1:
        ((role, name),) = offers
        advice = role.advice(f", or if it is {role.title!r} give {{}}", name)
    cause += advice or ", or name it with --column"
    if any("--encoding" in note for note in table.notes):
        cause += ". If those headers are garbled, give the file's --encoding, such as gbk or cp1251"
    return table.error(cause)


def _check_numbered_comment(table: Table, roles: list[Role]) -> None:
    """#2 leaves a row out where the first column holds amounts, but it can also name a run."""
    if (row := table.numbered_comment) and roles[0].quantity in (None, LABEL, IGNORE):
        raise InputError(
            f"{table.source}, row {row.number}: {as_text(row.cells[0])!r} could be a sample's "
            "name or start a comment; remove the #, or put a space after it"
        )


def _candidates(roles: list[Role]) -> list[Role]:
    """The columns that a model may turn out to name as observables."""
    known = [key(name) for name in PRESETS.observables]
    return [
        role
        for role in roles
        if role.meaning is None or (role.quantity == LABEL and key(role.header.name) in known)
    ]


def _present(table: Table, measured: list[Role], candidates: list[Role], log: Log) -> np.ndarray:
    """(columns, rows): where a value is to be read. An empty cell among several is not measured."""
    present = []
    for role in measured:
        column, distinct = role.column.cells, cells.words_among(role.column.cells)
        gaps = {x for x in distinct if cells.is_not_measured(x) or is_empty(x)}
        filled = np.array([cell not in gaps for cell in column])
        for row in np.flatnonzero(~filled).tolist() if len(measured) == 1 else ():
            has_other = any(cells.is_numeric(other.column.cells[row]) for other in candidates)
            filled[row] = is_empty(column[row]) and not has_other  # Reading it will say so.
        if skipped := [table.row_numbers[row] for row in np.flatnonzero(~filled).tolist()]:
            log.notes.append(f"skipped as not measured in {role.title!r}: {listed('row', skipped)}")
        present.append(filled)
    return np.array(present)


def _check_replicates(
    table: Table, measured: list[Role], bare: np.ndarray, present: np.ndarray
) -> None:
    for quantity in {role.quantity for role in measured}:
        same = np.array([role.quantity == quantity for role in measured])
        if 0 < bare[same].sum() < present[same].sum():
            raise table.error("only some replicate columns have uncertainties")
