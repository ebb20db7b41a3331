"""The table of a model's parameters, which files, fits and sweeps all read."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from .._laws.access import LawKind, kind_of, law_parameters, sign_of
from .._util.arrays import Real, plain
from .._util.errors import InputError, is_number, unknown
from .._util.numbers import Sign, traced
from .event import Event

ENERGY = "activation_energy"
Kind = LawKind | Literal["energy"]


@dataclasses.dataclass(frozen=True)
class Limits:
    """What a fit may do with one parameter: nothing if `fixed`, else keep it in [min, max].

    An activation energy without limits may be negative. With a `max` alone, give `min=-math.inf`
    to keep it so.

    Example:
        >>> limits = {"backbiting.tau": jb.Limits(min=1, max=100)}
        >>> bounded = dataclasses.replace(jb.load_model("classical"), limits=limits)
    """

    fixed: bool = False
    min: float = 0.0
    max: float = math.inf


class Parameter(NamedTuple):
    """One row of the table."""

    name: str  # "event.field"
    event: str
    field: str
    value: Real
    kind: Kind
    sign: Sign
    limits: Limits

    @property
    def is_bounded(self) -> bool:
        return (self.limits.min, self.limits.max) != (least_value(self.kind), math.inf)


def least_value(kind: Kind) -> float:
    """The lower limit of a parameter for which none is stated."""
    return -math.inf if kind == "energy" else 0.0


def parameter_values(events: Mapping[str, Event]) -> dict[str, Real]:
    """The value of each parameter, in the order of the table."""
    return {
        f"{name}.{field}": plain(value)
        for name, event in events.items()
        for field, value in _fields(event).items()
    }


def tabulate(events: Mapping[str, Event], limits: Mapping[str, Limits]) -> dict[str, Parameter]:
    table = {}
    for owner, event in events.items():
        for field, value in _fields(event).items():
            name, law = f"{owner}.{field}", event.distribution
            is_energy = field == ENERGY and event.activation_energy is not None
            kind: Kind = "energy" if is_energy else kind_of(law, field)
            stated = limits.get(name)
            if stated is None or stated == Limits(fixed=True):
                stated = Limits(stated is not None, least_value(kind))
            sign: Sign = "any" if is_energy else sign_of(law, field)
            table[name] = Parameter(name, owner, field, value, kind, sign, stated)
    return table


def check_limits(events: Mapping[str, Event], limits: Mapping[str, Limits]) -> None:
    """Refuse limits that name no parameter or leave it no room."""
    table = tabulate(events, {}) if limits else {}
    for name, stated in limits.items():
        if name not in table:
            raise unknown("parameter", name, table)
        if not isinstance(stated, Limits):
            raise InputError(f"the limits of {name} must be a Limits, not {stated!r}")
        if not (is_number(stated.min) and least_value(table[name].kind) <= stated.min < math.inf):
            raise InputError(
                f"the min of {name} must be finite and non-negative, not {stated.min!r}"
            )
        if not (is_number(stated.max) and stated.min < stated.max):
            raise InputError(
                f"the max of {name} must be a number above {stated.min}, not {stated.max!r}"
            )


def check_within_limits(table: Mapping[str, Parameter]) -> None:
    for name, _, _, value, _, _, limits in table.values():
        if not (traced(value) or np.ndim(value) or limits.min <= value <= limits.max):
            raise InputError(
                f"{name} = {value:g} is outside its bounds, {limits.min:g} to {limits.max:g}"
            )


def _fields(event: Event) -> dict[str, Real]:
    energy = {} if event.activation_energy is None else {ENERGY: event.activation_energy}
    return law_parameters(event.distribution) | energy
