"""The values that a fit deals with: one for each parameter, or for each level of a split one."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .._data.measurements import Measurements
from .._data.study import column_named
from .._model import Parameter, Process
from .._model.parameters import check_within_limits
from .._model.process import parameter_table
from .._util.errors import InputError, unknown


class Slot(NamedTuple):
    name: str  # "p11.rate", or "p11.rate[toluene]" if it is split.
    parameter: Parameter  # With this slot's own value.
    is_fixed: bool


def level_of(slots: Iterable[Slot]) -> str:
    """The levels that these slots belong to, such as "[toluene]". Empty if none is split."""
    return "".join(dict.fromkeys(slot.name.removeprefix(slot.parameter.name) for slot in slots))


class Layout(NamedTuple):
    """A group is the points that share all their parameters. Without a split there is one."""

    slots: tuple[Slot, ...]
    groups: tuple[str, ...]  # Their names, such as "toluene". That of the only group is empty.
    slot_of: np.ndarray  # (groups, parameters)
    group_of: np.ndarray  # (points,)


def lay_out(
    model: Process, data: Measurements, split: Mapping[str, str], fix: Mapping[str, float | None]
) -> Layout:
    """`split` gives a parameter's label, and `fix` the value to hold, or None for the model's."""
    table = parameter_table(model)
    for row in table.values():
        if np.ndim(row.value):
            raise InputError(f"a fit starts from one value of {row.name}, not from an array")
    check_within_limits(table)
    for name in split:
        if name not in table:
            raise unknown("parameter", name, table)
        if table[name].limits.fixed or name in fix:
            raise InputError(f"{name} is fixed, so it cannot be split")
    labels = list(dict.fromkeys(split.values()))
    levels = [_levels(data, label) for label in labels]
    of_point = list(zip(*levels, strict=True)) or [()] * len(data)
    groups = {group: k for k, group in enumerate(dict.fromkeys(of_point))}

    def slot_name(name: str, group: tuple[str, ...]) -> str:
        return f"{name}[{group[labels.index(split[name])]}]" if name in split else name

    rows = {slot_name(name, group): row for name, row in table.items() for group in groups}
    for name in fix:
        if name not in rows:
            raise unknown("parameter", name, rows)
    slots = tuple(_slot(model, name, row, fix) for name, row in rows.items())
    index = {name: k for k, name in enumerate(rows)}
    return Layout(
        slots,
        tuple(", ".join(group) for group in groups),
        np.array([[index[slot_name(name, group)] for name in table] for group in groups]),
        np.array([groups[group] for group in of_point]),
    )


def _levels(data: Measurements, label: str) -> list[str]:
    """The label at each point. "Toluene" and "toluene" are one level."""
    _, texts = column_named(data, label)
    if "" in texts:
        raise InputError(
            f"{data.source}, point {list(texts).index('') + 1}: {label} is empty, "
            "and a split needs it at every point"
        )
    spelling = {text.casefold(): text for text in reversed(texts)}
    return [spelling[text.casefold()] for text in texts]


def _slot(model: Process, name: str, row: Parameter, fix: Mapping[str, float | None]) -> Slot:
    if (value := fix.get(name)) is not None:
        row = row._replace(value=model.with_parameters({row.name: value}).parameters[row.name])
    return Slot(name, row._replace(value=float(row.value)), name in fix or row.limits.fixed)
