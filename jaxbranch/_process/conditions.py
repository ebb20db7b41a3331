"""Concentrations, and how they speed up each event's clock."""

import functools
import operator
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import Real, checked, common_shape, in_one_precision, in_range, traced
from .._errors import InputError, unknown
from .process import Process

Conditions = Mapping[str, Real]
"""Concentrations by name. One that is not given is 1."""


def check_model(model: object) -> None:
    if not isinstance(model, Process):
        raise InputError(f"the model must be a Process, not {model!r}; load_model opens a preset")


def checked_concentration(name: str, value: Real) -> Real:
    return checked(f"the concentration of {name}", value, may_be_zero=True)


def prepare(model: Process, conditions: Conditions | None) -> tuple[Process, dict[str, Real]]:
    """The inputs of a computation in one float type, checked as far as their values are known."""
    check_model(model)
    if not isinstance(conditions, Mapping | None):
        raise InputError(f"conditions must map concentrations to values, not {conditions!r}")
    model._check_values()
    values = {}
    for name, value in (conditions or {}).items():
        if name not in model.concentrations:
            raise unknown("concentration", name, model.concentrations)
        values[name] = checked_concentration(name, value)
    common_shape((model, values))
    if not traced(values):
        _check_something_fires(model, values)
    return in_one_precision((model, values))


def _check_something_fires(model: Process, conditions: Conditions) -> None:
    """Counters start at zero, so the first event is an unconstrained one, or there is none."""
    blockers = [
        [name for name, power in event.order.items() if power and name in conditions]
        for event in model.events.values()
        if not event.requires
    ]
    if not all(blockers):
        return
    stopped = [
        functools.reduce(operator.or_, (np.asarray(conditions[name]) == 0 for name in names))
        for names in blockers
    ]
    if np.any(functools.reduce(operator.and_, stopped)):
        zeros = " = 0 and ".join(dict.fromkeys(name for names in blockers for name in names))
        raise InputError(f"nothing can fire at {zeros} = 0: every unconstrained event is stopped")


def speeds(model: Process, conditions: Conditions) -> list[Array]:
    """Π [X]^m for each event: the factor by which its waiting time is divided."""
    dtype = jnp.result_type(*jax.tree.leaves(model))
    result = []
    for event in model.events.values():
        speed = jnp.ones((), dtype)
        for name, power in event.order.items():
            if name in conditions:
                speed *= _power(conditions[name], power)
        result.append(speed)
    return result


def _power(concentration: Array, power: float) -> Array:
    if isinstance(power, int):
        return concentration**power
    # The derivative of a fractional power is not finite at 0.
    present = concentration > 0
    return jnp.where(present, jnp.where(present, concentration, 1) ** power, 0)


def is_valid(model: Process, conditions: Conditions) -> Real:
    """What `prepare` enforces, for values that are traced."""
    tests = [law._is_valid() for law in model._laws]
    tests += [in_range(value, may_be_zero=True) for value in conditions.values()]
    free = [
        speed > 0
        for speed, event in zip(speeds(model, conditions), model.events.values(), strict=True)
        if not event.requires
    ]
    return functools.reduce(operator.and_, tests, functools.reduce(operator.or_, free))


def silent_events(model: Process, conditions: Mapping[str, float]) -> dict[str, str]:
    """The events that constraints or zero concentrations keep from ever firing, with the reason."""
    absent = {
        name: [x for x, power in event.order.items() if power and conditions.get(x) == 0]
        for name, event in model.events.items()
    }
    firing: set[str] = set()
    while enabled := {
        name
        for name, event in model.events.items()
        if name not in firing and not absent[name] and firing.issuperset(event.requires)
    }:
        firing |= enabled
    return {
        name: f"{absent[name][0]} is 0"
        if absent[name]
        else f"it requires {next(x for x in event.requires if x not in firing)}, which never fires"
        for name, event in model.events.items()
        if name not in firing
    }
