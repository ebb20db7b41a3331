"""A process: named events that race each other, under constraints."""

import dataclasses
import math
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx

from .._arrays import Real, checked
from .._distributions import Distribution
from .._errors import InputError, is_number, unknown, whole_number
from .frozen import Frozen

# Counters are 32-bit integers.
MAX_REQUIREMENT = 10**9
MAX_RESOLUTION = 64


class Event(eqx.Module):
    """One kind of event.

    Args:
        distribution: the law of its waiting time, at unit concentrations.
        requires: how often other events must fire, since this one last did, to enable it.
        order: its reaction order in each concentration. The waiting time is divided by Π [X]^m.
    """

    distribution: Distribution
    requires: Mapping[str, int] = eqx.field(static=True)
    order: Mapping[str, float] = eqx.field(static=True)

    def __init__(
        self,
        distribution: Distribution,
        requires: Mapping[str, int] | None = None,
        order: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(distribution, Distribution):
            raise InputError(f"an event needs a law such as Exponential(1.0), not {distribution!r}")
        counts = {
            name: whole_number(f"requires.{name}", count, 0, MAX_REQUIREMENT)
            for name, count in _by_name("requires", requires).items()
        }
        powers = _by_name("order", order)
        for name, power in powers.items():
            if not (is_number(power) and 0 <= power < math.inf):
                raise InputError(f"order.{name} must be a non-negative number, not {power!r}")
        self.distribution = distribution
        self.requires = Frozen({name: count for name, count in counts.items() if count})
        self.order = Frozen({k: int(m) if m % 1 == 0 else float(m) for k, m in powers.items()})


@dataclasses.dataclass(frozen=True)
class Limits:
    """What a fit may do with one parameter: nothing if `fixed`, else keep it in [min, max]."""

    fixed: bool = False
    min: float = 0.0
    max: float = math.inf


class Process(eqx.Module):
    """Events that race: the shortest waiting time fires, and then all clocks restart.

    A pytree whose leaves are the parameters of the events' laws.

    Args:
        events: the events, by name.
        ratio: the two events (numerator, denominator) whose ratio is measured.
        limits: for fits, the parameters (`"event.field"`) that are fixed or bounded.
        resolution: a multiplier on the number of quadrature nodes.
    """

    events: Mapping[str, Event]
    ratio: tuple[str, str] | None = eqx.field(static=True)
    limits: Mapping[str, Limits] = eqx.field(static=True)
    resolution: int = eqx.field(static=True)

    def __init__(
        self,
        events: Mapping[str, Event],
        ratio: Sequence[str] | None = None,
        limits: Mapping[str, Limits] | None = None,
        resolution: int = 1,
    ) -> None:
        # JAX sorts the keys of a plain dict.
        self.events = OrderedDict(_checked_events(_by_name("events", events)))
        self.ratio = None if ratio is None else _checked_ratio(ratio, list(events))
        self.limits = Frozen(_by_name("limits", limits))
        self.resolution = whole_number("resolution", resolution, 1, MAX_RESOLUTION)

    def __check_init__(self) -> None:
        for name, limits in self.limits.items():
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters)
            if not isinstance(limits, Limits):
                raise InputError(f"the limits of {name} must be a Limits, not {limits!r}")
            checked(f"the min of {name}", limits.min, may_be_zero=True)
            if not (is_number(limits.max) and limits.min < limits.max):
                raise InputError(
                    f"the max of {name} must be a number above {limits.min}, not {limits.max!r}"
                )

    @property
    def parameters(self) -> dict[str, Real]:
        """Every parameter's value, by its name `"event.field"`."""
        return {
            f"{name}.{field}": value
            for name, event in self.events.items()
            for field, value in event.distribution._parameters().items()
        }

    @property
    def concentrations(self) -> tuple[str, ...]:
        """The names of the concentrations on which the events depend."""
        return tuple(dict.fromkeys(name for event in self.events.values() for name in event.order))

    def with_parameters(self, values: Mapping[str, Real]) -> "Process":
        """A copy with new values for some parameters, given by name."""
        parameters = self.parameters
        for name in values:
            if name not in parameters:
                raise unknown("parameter", name, parameters)

        def nodes(model: Process) -> list[Any]:
            return [getattr(*model._locate(name)) for name in values]

        new = [
            checked(name, value, may_be_zero=law._allows_zero(field))
            for name, value in values.items()
            for law, field in [self._locate(name)]
        ]
        changed: Process = eqx.tree_at(nodes, self, new) if values else self
        changed._check_values()
        return changed

    def _locate(self, parameter: str) -> tuple[Distribution, str]:
        """The law and the field that `"event.field"` names."""
        event, _, field = parameter.rpartition(".")
        return self.events[event].distribution, field

    def _check_values(self) -> None:
        """Pytree operations skip constructors, so each computation looks at the values again."""
        for name, event in self.events.items():
            event.distribution._checked_parameters(name)

    def _check_limits(self) -> None:
        for name, limits in self.limits.items():
            if not limits.min <= (value := self.parameters[name]) <= limits.max:
                raise InputError(
                    f"{name} = {value:g} is outside its bounds, {limits.min:g} to {limits.max:g}"
                )

    @property
    def _laws(self) -> list[Distribution]:
        return [event.distribution for event in self.events.values()]

    @property
    def _observable(self) -> tuple[str, str]:
        if self.ratio is None:
            raise InputError(
                "the model does not say which ratio is measured: "
                'give it ratio = ["numerator event", "denominator event"]'
            )
        return self.ratio


def _by_name(what: str, mapping: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if mapping is None:
        return {}
    if not (isinstance(mapping, Mapping) and all(isinstance(k, str) and k for k in mapping)):
        raise InputError(f"{what} must map names to values, not {mapping!r}")
    return mapping


def _checked_events(events: Mapping[str, Event]) -> Mapping[str, Event]:
    if not events:
        raise InputError("a process needs at least one event")
    for name, event in events.items():
        if not isinstance(event, Event):
            raise InputError(f"event {name!r} must be an Event(distribution), not {event!r}")
        if name in event.requires:
            raise InputError(f"event {name!r} requires itself: a self-constraint is never met")
        for other in event.requires:
            if other not in events:
                raise InputError(f"event {name!r} requires an {unknown('event', other, events)}")
    if all(event.requires for event in events.values()):
        raise InputError(
            "no event is free to fire: each requires another, and one must be unconstrained"
        )
    return events


def _checked_ratio(ratio: Sequence[str], events: list[str]) -> tuple[str, str]:
    if not isinstance(ratio, list | tuple) or len(ratio) != 2 or ratio[0] == ratio[1]:
        raise InputError(f"ratio must name two different events, not {ratio!r}")
    for name in ratio:
        if name not in events:
            raise InputError(f"ratio names an {unknown('event', name, events)}")
    return ratio[0], ratio[1]
