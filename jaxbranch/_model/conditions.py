"""Checking the conditions of a computation against its model."""

from collections.abc import Collection, Mapping

import numpy as np

from .._util.arrays import Real, checked, common_shape, in_one_precision
from .._util.errors import InputError, unknown
from .._util.numbers import traced
from .._util.quantities import CONTROL_AGENT, CONVERSION, MONOMER, TEMPERATURE, check_kelvin
from .chain import dead_end
from .clocks import Conditions
from .process import (
    Process,
    check_model,
    check_values,
    condition_names,
    needs_temperature,
    rules_of,
    without_limits,
)
from .rules import silent_events

MAX_EVENTS = 128


def prepare(model: Process, conditions: Conditions | None) -> tuple[Process, dict[str, Real]]:
    """The inputs of a computation in one float type, checked as far as their values are known."""
    check_model(model)
    if len(model.events) > MAX_EVENTS:
        raise InputError(
            f"the model has {len(model.events)} events, and the limit is {MAX_EVENTS}: "
            "more would take many minutes to compile"
        )
    check_values(model)
    values = {k: checked_condition(model, k, x) for k, x in as_conditions(conditions).items()}
    if needs_temperature(model) and TEMPERATURE not in values:
        raise InputError(
            "the model has activation energies, so it needs the condition temperature, "
            "in kelvin (on the command line, for example --at temperature=60C)"
        )
    common_shape((model, values))
    _check_something_fires(model, {k: x for k, x in values.items() if not traced(x)})
    return in_one_precision((without_limits(model), values))


def as_conditions(conditions: Conditions | None) -> dict[str, Real]:
    if not isinstance(conditions, Mapping | None):
        raise InputError(f"conditions must map concentrations to values, not {conditions!r}")
    return dict(conditions or {})


def checked_condition(model: Process, name: str, value: Real) -> Real:
    if name in model.concentrations:
        return checked_concentration(name, value)
    if name != TEMPERATURE:
        raise unknown("concentration", name, condition_names(model))
    value = checked(name, value, "any")
    if needs_temperature(model) and not traced(value) and np.size(value):
        check_kelvin(name, float(np.asarray(value).min()))
    return value


def checked_concentration(name: str, value: Real) -> Real:
    return checked(f"the concentration of {name}", value, "non-negative")


def stopped_events(model: Process, absent: Collection[str]) -> frozenset[int]:
    """The events that need one of the `absent` concentrations."""
    return frozenset(
        k for k, e in enumerate(model.events.values()) if any(e.order.get(x) for x in absent)
    )


def absences(conditions: Conditions) -> list[tuple[str, ...]]:
    """The distinct sets of conditions that are 0 together at some point, the empty set included."""
    zeros = {name: zero for name, x in conditions.items() if (zero := np.asarray(x) == 0).any()}
    if not zeros:
        return [()]
    table = np.stack(np.broadcast_arrays(*zeros.values()), -1).reshape(-1, len(zeros))
    some = table.any(1)
    patterns = [*table[~some][:1], *np.unique(table[some], axis=0)]
    return [tuple(name for name, zero in zip(zeros, row, strict=True) if zero) for row in patterns]


def why_silent(model: Process, absent: Collection[str]) -> dict[str, str]:
    """The events that never fire without the `absent` concentrations, each with the reason."""
    stopped, events = stopped_events(model, absent), list(model.events.items())
    reasons = silent_events(rules_of(model), stopped)
    reasons |= {k: f"{next(x for x in absent if events[k][1].order.get(x))} is 0" for k in stopped}
    return {events[k][0]: reasons[k] for k in sorted(reasons)}


def _check_something_fires(model: Process, conditions: Conditions) -> None:
    rules = rules_of(model)
    # Looking for zeros among many points is slow, and needless if each state has an event that
    # is always there.
    lasting = set(range(len(rules.events))) - rules.constrained - stopped_events(model, conditions)
    if len(set().union(*(rules.enabled_in[k] for k in lasting))) == len(rules.states):
        return
    for absent in absences({x: conditions[x] for x in model.concentrations if x in conditions}):
        if (state := dead_end(rules, stopped_events(model, absent))) is not None:
            where = f" in the state {model.states[state]!r}" if model.states else ""
            raise InputError(
                f"nothing can fire{where} at {' = 0 and '.join(absent)} = 0: "
                "every unconstrained event is stopped"
            )


# Leaving one of these out of a model is a choice, whereas any other unknown name is a slip.
OPTIONAL = (CONTROL_AGENT, MONOMER, TEMPERATURE)


def effective_names(model: Process) -> tuple[str, ...]:
    """The conditions that can change what is measured of `model`."""
    return (*condition_names(model), *[CONVERSION] * (MONOMER in model.concentrations))


def without_effect(model: Process, conditions: Conditions) -> list[str]:
    """The conditions that are accepted although the model does not depend on them."""
    return [name for name in conditions if name in OPTIONAL and name not in condition_names(model)]


def prepare_experiment(
    model: Process, conditions: Conditions | None
) -> tuple[Process, dict[str, Real]]:
    """`prepare`, for conditions that may also hold a conversion, or have no effect."""
    check_model(model)
    conditions = as_conditions(conditions)
    further = {
        name: checked_concentration(name, conditions.pop(name))
        for name in without_effect(model, conditions)
        if name != TEMPERATURE
    }
    if (conversion := conditions.pop(CONVERSION, None)) is not None:
        further[CONVERSION] = checked_conversion(model, conversion)
    model, conditions = prepare(model, conditions)
    if not further:
        return model, conditions
    common_shape((model, conditions, further))
    return in_one_precision((model, conditions | further))


def checked_conversion(model: Process, conversion: Real) -> Real:
    conversion = checked(CONVERSION, conversion, "non-negative")
    if not traced(conversion) and (most := np.asarray(conversion).max(initial=0)) > 1:
        raise InputError(f"conversion is a fraction, at most 1, not {most:g}")
    if MONOMER not in model.concentrations:
        raise InputError("a conversion needs a model in which some event depends on monomer")
    return conversion
