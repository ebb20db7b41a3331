"""A process: named events that race each other, under constraints."""

import copy
import functools
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax

from .._laws.access import check_law
from .._util.arrays import Real, checked
from .._util.errors import InputError, unknown, whole_number
from .._util.quantities import TEMPERATURE
from .chain import Rules, check_names, dead_end, make_rules
from .event import Event
from .names import Frozen, Ordered, by_name, name_list
from .observable import Observable, checked_observables
from .parameters import ENERGY, Limits, Parameter, check_limits, parameter_values, tabulate

MAX_RESOLUTION = 64


class Process(eqx.Module):
    """Events that race: the shortest waiting time fires, and then all clocks restart.

    A pytree whose leaves are the parameters of the events.

    Args:
        events: the events, by name.
        ratio: two events (numerator, denominator). Short for an observable called "ratio".
        limits: for fits, the parameters (`"event.field"`) that are fixed or bounded.
        resolution: a multiplier on the number of quadrature nodes.
        states: the names of the states. The process starts in the first.
        observables: what can be measured, as `{"name": {"of": [...], "per": [...]}}`. A term is
            an event (its count), a state (the time in it) or "time". The first is the default.

    Example:
        >>> events = {"a": jb.Event(jb.Exponential(1.0)), "b": jb.Event(jb.Exponential(5.0))}
        >>> jb.Process(events, ratio=("b", "a")).parameters
        {'a.tau': 1.0, 'b.tau': 5.0}
    """

    events: Mapping[str, Event]
    ratio: tuple[str, str] | None = eqx.field(static=True)
    limits: Mapping[str, Limits] = eqx.field(static=True)
    resolution: int = eqx.field(static=True)
    states: tuple[str, ...] = eqx.field(static=True)
    observables: Mapping[str, Observable] = eqx.field(static=True)

    def __init__(
        self,
        events: Mapping[str, Event],
        ratio: Sequence[str] | None = None,
        limits: Mapping[str, Limits] | None = None,
        resolution: int = 1,
        *,
        states: Sequence[str] | None = None,
        observables: Mapping[str, Any] | None = None,
    ) -> None:
        # JAX sorts the keys of a plain dict.
        self.events = OrderedDict(by_name("events", events))
        self.states = () if states is None else name_list("states", states)
        check_names(self.events, self.states)
        self.observables = Ordered(checked_observables(ratio, observables, events, self.states))
        self.ratio = None if ratio is None else (ratio[0], ratio[1])
        self.limits = Frozen(by_name("limits", limits))
        self.resolution = whole_number("resolution", resolution, 1, MAX_RESOLUTION)

    def __check_init__(self) -> None:
        check_limits(self.events, self.limits)
        if (state := dead_end(rules_of(self))) is not None:
            raise InputError(
                f"the process can reach the state {self.states[state]!r} with nothing left to "
                "fire: give that state an event that requires no other"
            )
        if needs_temperature(self) and TEMPERATURE in self.concentrations:
            raise InputError("with activation energies, no concentration may be called temperature")

    def __eq__(self, other: object) -> bool:
        return bool(eqx.tree_equal(self, other))

    __hash__ = eqx.Module.__hash__

    @property
    def parameters(self) -> dict[str, Real]:
        """Every parameter's value, by its name `"event.field"`."""
        return parameter_values(self.events)

    @property
    def concentrations(self) -> tuple[str, ...]:
        """The names of the concentrations on which the events depend."""
        return tuple(dict.fromkeys(name for event in self.events.values() for name in event.order))

    def with_parameters(self, values: Mapping[str, Real]) -> "Process":
        """A copy with new `values` for some parameters, by name. They may be arrays, or traced.

        Example:
            >>> slower = jb.load_model("classical").with_parameters({"backbiting.tau": 60})
        """
        table = parameter_table(self)
        for name in values:
            if name not in table:
                raise unknown("parameter", name, table)
        changed = substitute(self, {k: checked(k, x, table[k].sign) for k, x in values.items()})
        check_values(changed)
        return changed


def parameter_table(model: Process) -> dict[str, Parameter]:
    """Each parameter with its value, kind and limits, by name."""
    return tabulate(model.events, model.limits)


def substitute(model: Process, values: Mapping[str, Real]) -> Process:
    """`with_parameters` without its checks."""
    leaves, structure = jax.tree.flatten(model)
    for name, value in values.items():
        leaves[_leaf_positions(structure)[name]] = value
    result: Process = jax.tree.unflatten(structure, leaves)
    return result


def leaf_names(model: Process) -> list[str]:
    """The parameters in the order of the pytree's leaves."""
    positions = _leaf_positions(jax.tree.structure(model))
    return sorted(positions, key=positions.__getitem__)


@functools.lru_cache(maxsize=256)
def _leaf_positions(structure: Any) -> dict[str, int]:
    return dict(structure.unflatten(range(structure.num_leaves)).parameters)


def without_limits(model: Process) -> Process:
    """The model as a computation sees it. Limits would make it compile again for each fit."""
    bare = copy.copy(model)
    object.__setattr__(bare, "limits", Frozen({}))
    return bare


def rules_of(model: Process) -> Rules:
    return make_rules(model.events, model.states)


def needs_temperature(model: Process) -> bool:
    return any(event.activation_energy is not None for event in model.events.values())


def condition_names(model: Process) -> tuple[str, ...]:
    """The conditions on which the events depend."""
    return (*model.concentrations, *[TEMPERATURE] * needs_temperature(model))


def choose_observable(model: Process, name: str | None = None) -> str:
    """`name` if the model has that observable, or without a name its first."""
    if not model.observables:
        raise InputError(
            "the model does not say which ratio is measured: give it [observables], "
            'or ratio = ["numerator event", "denominator event"]'
        )
    if name is not None and name not in list(model.observables):
        raise unknown("observable", name, model.observables)
    return name or next(iter(model.observables))


def has_time(model: Process, observable: str) -> bool:
    """Whether any term of the observable is a time."""
    of, per = model.observables[observable]
    return any(term not in model.events for term in (*of, *per))


def check_model(model: object) -> None:
    if not isinstance(model, Process):
        raise InputError(f"the model must be a Process, not {model!r}; load_model opens a preset")


def check_values(model: Process) -> None:
    """Pytree operations skip constructors, so each computation looks at the values again."""
    for name, event in model.events.items():
        check_law(event.distribution, name)
        if event.activation_energy is not None:
            checked(f"{name}.{ENERGY}", event.activation_energy, "any")
