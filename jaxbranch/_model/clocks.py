"""How concentrations and temperature set the pace of each event's clock."""

import functools
import operator
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._laws import Distribution
from .._laws.access import is_built_in, is_valid_law, sped_up
from .._util.arrays import Real
from .._util.numbers import in_range
from .._util.quantities import COLDEST, GAS_CONSTANT, TEMPERATURE
from .process import Process, needs_temperature

Conditions = Mapping[str, Real]
"""Concentrations by name, each 1 unless given, and the `temperature` in kelvin."""


class Clocks(NamedTuple):
    """Event k waits for a time drawn from `laws[k]` and divided by `speeds[k]`."""

    laws: list[Distribution]
    speeds: list[Array]


def laws_of(model: Process) -> list[Distribution]:
    return [event.distribution for event in model.events.values()]


def clocks(model: Process, conditions: Conditions) -> Clocks:
    """Each waiting time, divided by Π [X]^m and by its Arrhenius factor."""
    one = jnp.ones((), jnp.result_type(*jax.tree.leaves(model)))
    result = Clocks([], [])
    for event in model.events.values():
        law, speed = event.distribution, one
        for name, power in event.order.items():
            if name in conditions:
                speed *= _power(conditions[name], power)
        if event.activation_energy is not None:
            cold = coldness(event.reference_temperature, conditions[TEMPERATURE])
            factor = jnp.exp(-event.activation_energy * cold)
            # A pre-exponential time such as 1e-13 s is best met by its factor at once: its
            # powers and quantiles would leave the range of float32.
            law, speed = (
                (sped_up(law, factor), speed) if is_built_in(law) else (law, speed * factor)
            )
        result.laws.append(law)
        result.speeds.append(speed)
    return result


def coldness(reference: Real | None, temperature: Real) -> Real:
    """(1/T − 1/T_ref) / R in mol/kJ. An event's log waiting time grows by Ea times this."""
    share = 1.0 if reference is None else 1 - temperature / reference
    return share / (GAS_CONSTANT * temperature)


def _power(concentration: Array, power: float) -> Array:
    if isinstance(power, int):
        return concentration**power
    # The derivative of a fractional power is not finite at 0.
    present = concentration > 0
    return jnp.where(present, jnp.where(present, concentration, 1) ** power, 0)


def is_valid(model: Process, conditions: Conditions) -> Real:
    """Whether the parameters and conditions are in range, for values that are traced."""
    tests = [is_valid_law(law) for law in laws_of(model)]
    tests += [
        in_range(conditions[x], "non-negative") for x in model.concentrations if x in conditions
    ]
    if needs_temperature(model):
        tests.append(conditions[TEMPERATURE] >= COLDEST)
    return functools.reduce(operator.and_, tests)
