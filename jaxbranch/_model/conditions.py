"""Concentrations and temperature: their checks, and how they set the pace of each event's clock."""

import functools
import operator
from collections import OrderedDict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._laws import Distribution
from .._laws.access import has_rate_zero, is_built_in, is_valid_law, sped_up, stopped_at_rate_zero
from .._util.advice import ON_COMMAND_LINE
from .._util.arrays import Mask, Real, checked, common_shape, in_one_precision
from .._util.errors import InputError, unknown
from .._util.expression import Expression
from .._util.numbers import in_range, traced
from .._util.quantities import COLDEST, CONVERSION, FEED, GAS_CONSTANT, TEMPERATURE, check_kelvin
from .chain import dead_end, silent_events
from .event import Event
from .expressions import initial
from .names import Frozen
from .process import (
    Process,
    all_values,
    check_model,
    check_values,
    condition_names,
    conditions_named,
    factor_names,
    needs_temperature,
    radical_names,
    rules_of,
    steps_of,
    unchecked_copy,
    untied,
    without_limits,
)
from .recipe import absent_at_first, check_chains_weighed, check_recipe, checked_entry, is_of_recipe
from .scope import hint_for
from .species import substances

Conditions = Mapping[str, Real]
"""Concentrations by name, each 1 unless given, and the `temperature` in kelvin."""


class Clocks(NamedTuple):
    """Event k waits for a time drawn from `laws[k]` and divided by `speeds[k]`."""

    laws: list[Distribution]
    speeds: list[Array]


def laws_of(model: Process) -> list[Distribution]:
    return [event.distribution for event in untied(model).values()]


def clocks(
    model: Process, conditions: Conditions, steps: Mapping[str, Event] | None = None
) -> Clocks:
    """Those of the events, or of these `steps`.

    Each waiting time is divided by Π [X]^m, by its Arrhenius factor and by its `factor`.
    """
    one = jnp.ones((), jnp.result_type(*jax.tree.leaves(model)))
    result = Clocks([], [])
    for step in untied(model, steps).values():
        step = _at_temperature(step, conditions)
        law, speed = stopped_at_rate_zero(step.distribution, mass_action(step, conditions, one))
        if step.activation_energy is not None:
            speed *= _arrhenius(step, conditions)
        if step.factor:
            speed *= factor_of(model, step.factor, conditions)
        result.laws.append(law)
        result.speeds.append(cast(Array, speed))
    return result


def isothermal(model: Process, conditions: Conditions) -> Process:
    """The model with its coefficients worked out once, for a temperature that does not change.

    Its named parameters then hold every value as it was given, for the formulas that use them.
    """
    events, reactions = (
        OrderedDict((k, _at_temperature(x, conditions)) for k, x in untied(model, own).items())
        for own in (model.events, model.reactions)
    )
    named = OrderedDict((k, jnp.asarray(x)) for k, x in all_values(model).items())
    return unchecked_copy(
        model, events=events, reactions=reactions, named=named, derived=Frozen({})
    )


def _at_temperature(step: Event, conditions: Conditions) -> Event:
    """A built-in law takes in its Arrhenius factor.

    The powers and quantiles of a pre-exponential time such as 1e-13 s would leave float32's range.
    """
    if step.activation_energy is None or not is_built_in(step.distribution):
        return step
    law = sped_up(step.distribution, _arrhenius(step, conditions))
    return unchecked_copy(step, distribution=law, activation_energy=None)


def _arrhenius(step: Event, conditions: Conditions) -> Array:
    cold = coldness(step.reference_temperature, conditions[TEMPERATURE])
    return jnp.exp(-cast(Real, step.activation_energy) * cold)


def factor_of(model: Process, factor: Expression, conditions: Conditions) -> Real:
    """NaN where it is negative."""
    given = dict.fromkeys(model.concentrations, 1.0) | {CONVERSION: 0.0, **conditions}
    value = factor.evaluate(given | all_values(model))
    return jnp.where(value >= 0, value, jnp.nan)


def mass_action(event: Event, conditions: Conditions, speed: Real = 1.0) -> Real:
    """`speed` times Π [X]^m, over the concentrations that are given."""
    for name, power in sorted(event.order.items()):
        if name in conditions:
            speed *= _power(conditions[name], power)
    return speed


def coldness(reference: Real | None, temperature: Real) -> Real:
    """(1/T − 1/T_ref) / R in mol/kJ. An event's log waiting time grows by Ea times this."""
    share = 1.0 if reference is None else 1 - temperature / reference
    return share / (GAS_CONSTANT * temperature)


def _power(concentration: Real, power: float) -> Real:
    if isinstance(power, int):
        return concentration**power
    # The derivative of a fractional power is not finite at 0.
    present = concentration > 0
    return jnp.where(present, jnp.where(present, concentration, 1) ** power, 0)


def is_valid(model: Process, conditions: Conditions) -> Mask:
    """Whether the parameters and conditions are in range, for values that are traced."""
    tests = [is_valid_law(law) for law in laws_of(model)]
    tests += [
        in_range(conditions[x], "non-negative") for x in model.concentrations if x in conditions
    ]
    if needs_temperature(model):
        tests.append(conditions[TEMPERATURE] >= COLDEST)
    if model.reactions:
        tests += [is_valid_law(x.distribution) for x in untied(model, model.reactions).values()]
    return functools.reduce(operator.and_, tests)


MAX_EVENTS = 128


def _needs_temperature(cause: str) -> InputError:
    example = "--at temperature=60C" if ON_COMMAND_LINE.get() else '{"temperature": 333.15}'
    return InputError(f"{cause}, so it needs the condition temperature, as in {example}")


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
        has_factor = TEMPERATURE in factor_names(model)
        raise _needs_temperature(
            "a factor depends on the temperature"
            if has_factor
            else "the model has activation energies"
        )
    common_shape((model, values))
    _check_factors_known(model, values)
    values = dict.fromkeys(absent_at_first(model, values), np.float64(0)) | values
    check_chains_weighed(model, values)
    if model.reactions:
        check_recipe(model, values)
    else:
        _check_something_fires(model, {k: x for k, x in values.items() if not traced(x)})
    return in_one_precision((without_limits(model), values))


def _check_factors_known(model: Process, conditions: Collection[str]) -> None:
    """A concentration that only a factor names may be a slip, so it has no default."""
    ordinary = substances(steps_of(model), factor_names(model))
    for name in factor_names(model).intersection(model.concentrations):
        if name not in (*conditions, *ordinary, *absent_at_first(model, conditions)):
            raise InputError(
                f"a factor names {name!r}, which is no parameter: give its concentration, or its "
                "value under [parameters]"
            )


def as_conditions(conditions: Conditions | None) -> dict[str, Real]:
    frame: Any = conditions
    if hasattr(frame, "columns"):  # A DataFrame, with a row for each point.
        if len(set(frame.columns)) < len(frame.columns):
            raise InputError("two columns of the conditions have the same name")
        return {name: np.asarray(frame[name]) for name in frame.columns}
    if not isinstance(conditions, Mapping | None):
        raise InputError(f"conditions must map concentrations to values, not {conditions!r}")
    return dict(conditions or {})


def check_temperature_given(
    model: Process, names: Collection[str], conditions: Collection[str]
) -> None:
    """The temperature has no default, so an expression that names it cannot do without."""
    if TEMPERATURE in (*conditions, *model.concentrations):
        return
    for name in names:
        if TEMPERATURE in conditions_named(model, [name]):
            raise _needs_temperature(f"the observable {name} names the temperature")


def expression_inputs(model: Process, conditions: Conditions, left: Conditions) -> dict[str, Real]:
    """All that an expression may name but the observables. `left` is what the sample holds."""
    inputs = all_values(model) | {CONVERSION: 0.0} | dict(conditions)
    absent = absent_at_first(model, conditions)
    for name in model.concentrations:
        inputs[initial(name)] = conditions.get(name, float(name not in absent))
        inputs[name] = inputs[initial(name)]
    return inputs | dict(left)


def checked_condition(model: Process, name: str, value: Real) -> Real:
    if name in model.concentrations:
        return checked_concentration(name, value)
    if is_of_recipe(model, name):
        return checked_entry(model, name, value)
    if name in radical_names(model):
        raise InputError(
            f"the concentration of {name} follows from the reactions, and cannot be given"
        )
    if name != TEMPERATURE:
        cause = unknown("concentration", name, condition_names(model))
        if model.reactions:
            raise InputError(f"{cause} A run also takes time, feed.NAME.* and ramp.NAME.*.")
        raise InputError(f"{cause}{hint_for(name) if name != FEED else ''}")
    value = checked(name, value, "any")
    is_used = model.reactions or needs_temperature(model) or TEMPERATURE in conditions_named(model)
    if is_used and not traced(value) and np.size(value):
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
    reasons, names = {}, list(model.events)
    for k, event in enumerate(untied(model).values()):
        if lacking := [name for name in absent if event.order.get(name)]:
            reasons[k] = f"{lacking[0]} is 0"
        elif has_rate_zero(event.distribution):
            reasons[k] = "its rate is 0"
    reasons |= silent_events(rules_of(model), reasons)
    for k, undone, _ in rules_of(model).undoings:
        reasons[k] = f"it only undoes {names[undone]}, and neither is then counted"
    return {names[k]: reasons[k] for k in sorted(reasons)}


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
