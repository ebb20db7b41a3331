"""From a file or a frame to measurements: which columns are measured, and which are conditions."""

import contextlib
import dataclasses
import itertools
import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._tables import cells
from .._tables.columns import ColumnReader, Log
from .._tables.copolymer import follow_runs, name_columns
from .._tables.delimited import text_grid
from .._tables.grid import Grid, as_text, frame_grid, is_empty
from .._tables.labels import is_spare, labels_of, only_fitting, unexplained_of
from .._tables.layout import Table, find_table, has_table
from .._tables.moles import conversion_in_moles, share_in_moles
from .._tables.roles import Role, chosen_roles, names_measured, settle_rivals, values_of
from .._tables.settings import read_conditions
from .._tables.uncertainties import attach_uncertainties, with_uncertainty
from .._tables.units import CONCENTRATIONS
from .._tables.vocabulary import (
    IGNORE,
    LABEL,
    PRESETS,
    RECIPE,
    TERPOLYMER_PRESETS,
    UNCERTAINTIES,
    UNSAID,
    Vocabulary,
)
from .._tables.words import key
from .._tables.workbooks import is_workbook, workbook_grid
from .._util.errors import InputError, is_number, unknown
from .._util.files import decode, locate, read_bytes
from .._util.numbers import checked_array, namespace
from .._util.quantities import (
    BRANCHING_FRACTION,
    CONTROL_AGENT,
    CONVERSION,
    FEED,
    MONOMER,
    TEMPERATURE,
)
from .._util.text import listed
from .measurements import Measurements, UnboundTable

_KNOWN = (MONOMER, CONTROL_AGENT, CONVERSION, TEMPERATURE, LABEL, IGNORE, RECIPE, *UNCERTAINTIES)


# In g/mL. A larger one was given in g/L.
MAX_DENSITY = 5.0
# Of a model's observables, a message names no more.
MAX_NAMED = 4
# Trials of advice read about so many cells in all. A header costs as much as so many cells.
TRIAL_CELLS, COLUMN_COST = 200_000, 100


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


def _bind(
    table: Table, request: Request, vocabulary: Vocabulary
) -> tuple[Measurements, np.ndarray]:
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
    spare = [role for role in roles if is_spare(role, vocabulary)]
    may_be_there = any(x.dimension in CONCENTRATIONS or "[" in x.header.name for x in spare)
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


def _read_with_advice(
    table: Table, request: Request
) -> tuple[Measurements, np.ndarray, Vocabulary]:
    """What `_bind` gives and the names that it used. Any option is tried before it is advised."""
    trials = itertools.count()
    most = max(TRIAL_CELLS // (len(table.row_numbers) + COLUMN_COST) // len(table.columns), 2)

    def read(table: Table, request: Request) -> tuple[Measurements, np.ndarray, Vocabulary]:
        vocabulary = request.vocabulary or likely_vocabulary(table, request)
        return *_bind(table, request, vocabulary), vocabulary

    def reads_with(choices: Mapping[str, str], constants: Mapping[str, float]) -> bool:
        changed = request._replace(
            choices={**request.choices, **choices}, constants={**constants, **request.constants}
        )
        with contextlib.suppress(InputError):
            if next(trials) < most:
                check_conditions(read(table, changed)[0], request.vocabulary or Vocabulary())
                return True
        return False

    return read(table._replace(reads_with=reads_with), request)


def check_conditions(data: Measurements, vocabulary: Vocabulary) -> None:
    """A condition that a model needs and the data lacks may be in a column that was not read."""
    lacking = [name for name in vocabulary.concentrations if name not in data.conditions]
    doubts = " ".join(text[0].upper() + text[1:] for text in data.unexplained.values())
    if vocabulary.needs_temperature and TEMPERATURE not in data.conditions:
        unread = " ".join(text for text in data.warnings if f"not read as {TEMPERATURE}" in text)
        raise InputError(
            f"the model needs the temperature, which {data.source} lacks. Give it a column such "
            f"as 'T (°C)', or give --at temperature=60C for all the rows. {unread}".strip()
        )
    if doubts and (needed := [name for name in lacking if name not in UNSAID]):
        raise InputError(
            f"the model needs {' and '.join(needed)}, and {data.source} has no column for it that "
            f"could be read. {doubts} If {needed[0]} was the same in all the runs, give "
            f"--at {needed[0]}=VALUE."
        )
    if lacking and not data.conditions and len(data) > len(set(data.observables)):
        raise InputError(
            f"{data.source} has no column for {' or '.join(lacking)}, so every point would get the "
            f"same prediction ({'; '.join(data.notes)}). Name the column with "
            f"--column, or give --at {lacking[-1]}=VALUE for all the rows."
        )


def read_grid(grid: Grid, request: Request) -> Measurements:
    table = find_table(grid, request.names_measured, bool(request.choices))
    data, cells, vocabulary = _read_with_advice(table, request)
    if request.vocabulary is None:
        columns = frozenset([*data.conditions, *data.labels])
        vars(data).update(table=UnboundTable(table, request, cells, columns))
    if request.vocabulary is None and vocabulary.observables and not vocabulary.monomers:
        guess = f"{vocabulary.observables[0]!r} is taken as measured, until a model says what is."
        vars(data).update(warnings=(*data.warnings, guess))
    return data


def bound_to(data: Measurements, vocabulary: Vocabulary) -> Measurements:
    """A copy that is bound to a model's names, and so has no table left to bind.

    The table adds only what those names explain, such as a further concentration or observable.
    Whatever `data` holds now stays as it is, edits and traced values included.
    """
    if (source := data.table) is None:
        return dataclasses.replace(data)
    if vocabulary not in source.readings:
        request = source.request._replace(vocabulary=vocabulary)
        source.readings[vocabulary] = _read_with_advice(source.table, request)
    read, cells, _ = source.readings[vocabulary]
    height = len(source.table.row_numbers)
    same_cell = _places(source.cells[0] * height + source.cells[1], cells[0] * height + cells[1])
    same_row = np.where(same_cell < 0, _places(source.cells[1], cells[1]), same_cell)

    def merged(own: Any, others: Any, places: np.ndarray) -> Any:
        own = namespace(own).asarray(own)[places]
        return own if (places >= 0).all() else namespace(own).where(places >= 0, own, others)

    def columns(own: Mapping[str, Any], others: Mapping[str, Any], blank: Any) -> dict[str, Any]:
        added = {name: x for name, x in others.items() if name in own or name not in source.columns}
        kept = [name for name in own if name in others or name not in source.columns]
        return added | {name: merged(own[name], others.get(name, blank), same_row) for name in kept}

    sigma = np.nan if read.sigma is None else read.sigma
    return dataclasses.replace(
        read,
        conditions=columns(data.conditions, read.conditions, np.nan),
        values=merged(data.values, read.values, same_cell),
        sigma=read.sigma if data.sigma is None else merged(data.sigma, sigma, same_cell),
        labels=columns(data.labels, read.labels, ""),
    )


def _places(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each of `wanted` stands in `known`, or −1."""
    order = np.argsort(known, kind="stable")
    places = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
    return np.where(known[places] == wanted, places, -1)


MAX_BYTES = 20 * 10**6


def load_grid(source: Any, request: Request, sheet: str | None, encoding: str | None) -> Grid:
    if not isinstance(source, str | os.PathLike):
        return frame_grid(source)
    path = locate(source, "example")
    content = read_bytes(path, MAX_BYTES)
    if is_workbook(content):
        return workbook_grid(content, path.name, sheet, request.has_measurements)
    if path.name.startswith("~$"):
        raise InputError(
            f"{path.name} is the lock file that Excel keeps while a workbook is open; "
            f"the workbook is {path.name[2:]}"
        )
    text, used = decode(content, path.name, encoding)
    assumed = used == "cp1252" and encoding is None
    notes = ("the text is not Unicode, and was read as Windows-1252 (see --encoding)",) * assumed
    return text_grid(text, path.name, notes)
