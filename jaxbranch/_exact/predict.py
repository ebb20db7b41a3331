"""The forward model: the values of a model's observables."""

import dataclasses
from collections.abc import Collection

import numpy as np
from jax import Array

from .._model import Process
from .._model.conditions import Conditions, absences, why_silent
from .._model.mechanisms import BRANCHING
from .._model.process import check_model, choose_observable, has_time
from .._util.arrays import Real
from .._util.errors import InputError
from .._util.kernel import kernel
from .._util.numbers import traced
from .._util.quantities import BRANCHING_FRACTION, CONTROL_AGENT, CONVERSION, MONOMER, RATIO
from .batch import BATCH_NODES, batch_values, prepare_experiment
from .steady import observation_size, steady_values


def observe(model: Process, conditions: Conditions | None = None) -> dict[str, Array]:
    """Every observable of the model, exactly.

    With a `conversion` X among the conditions, a count per count is the average over a batch that
    starts at `monomer` = M: (1/X) ∫₀^X r(M (1 − x)) dx. An observable with a time in it is taken
    at the monomer that is left, M (1 − X).

    Args:
        model: its parameters may be arrays.
        conditions: by name, concentrations (each 1 unless given), the `temperature` in kelvin and
            the `conversion`.

    Returns:
        The observables by name, with the shape to which conditions and parameters broadcast.

    Example:
        >>> values = jb.observe(jb.load_model("butyl-acrylate"), {"temperature": 343.15})
        >>> print(f"{values['midchain_fraction']:.2f}")
        0.92
    """
    model, conditions = prepare_experiment(model, conditions)
    choose_observable(model)
    return observe_named(model, conditions, tuple(model.observables))


def branching_fraction(
    model: Process,
    /,
    control_agent: Real | None = None,
    monomer: Real | None = None,
    *,
    conversion: Real | None = None,
    **concentrations: Real,
) -> Array:
    """Branches per monomer added, n_r / n_p = P_r / (P_p + n0 P_r).

    Args:
        model: for one that is not CRP, the observable "branching_fraction", or else the first.
        control_agent, monomer, conversion, concentrations: the conditions of `observe`,
            `temperature` among them.

    Returns:
        An array with the shape to which they and the parameters broadcast.

    Example:
        >>> print(1 / jb.branching_fraction(jb.load_model("classical"), monomer=[1, 2]))
        [33. 63.]
    """
    check_model(model)
    if not model.observables and set(BRANCHING) <= set(model.events):
        model = dataclasses.replace(model, ratio=BRANCHING)
    name = BRANCHING_FRACTION
    name = name if name in model.observables else choose_observable(model)
    named = {CONTROL_AGENT: control_agent, MONOMER: monomer, CONVERSION: conversion}
    conditions = concentrations | {key: x for key, x in named.items() if x is not None}
    return observe_named(*prepare_experiment(model, conditions), (name,))[name]


def observe_named(
    model: Process, conditions: Conditions, names: tuple[str, ...]
) -> dict[str, Array]:
    """`observe`, for some of the observables and inputs from `prepare_experiment`."""
    result = dict(zip(names, predict(model, conditions, names=names), strict=True))
    for name, values in result.items():
        if not traced(values) and not np.isfinite(values).all():
            raise InputError(why_undefined(model, name, conditions))
    return result


@kernel("names")
def predict(
    model: Process, conditions: Conditions, chosen: Real | None = None, *, names: tuple[str, ...]
) -> list[Array]:
    """The named observables, for inputs from `prepare_experiment`. NaN where one is undefined.

    With `chosen`, each point has only the one with that index among the model's observables, and
    the list holds one array.
    """
    return (batch_values if CONVERSION in conditions else steady_values)(
        model, conditions, chosen, names
    )


def prediction_size(model: Process, conditions: Collection[str]) -> int:
    """About how many numbers one point of `predict` holds in memory."""
    return observation_size(model) * (BATCH_NODES if CONVERSION in conditions else 1)


def formula(model: Process, name: str) -> str:
    """The observable's name, or for a plain ratio its two events."""
    return " / ".join(model.ratio) if name == RATIO and model.ratio else name


def why_undefined(model: Process, name: str, conditions: Conditions) -> str:
    """The likeliest cause of an observable's being NaN under some of the conditions."""
    per = model.observables[name].per
    subject = f"{formula(model, name)} is undefined"
    known = {x: conditions[x] for x in model.concentrations if x in conditions}
    for absent in absences(known):
        silent = why_silent(model, absent)
        if all(term in silent for term in per):
            return (
                f"{subject}, because its denominator is zero: {per[0]} never fires "
                f"({silent[per[0]]})"
            )
    if has_time(model, name) and np.any(np.asarray(conditions.get(CONVERSION, 0)) == 1):
        return f"{subject} at conversion = 1: it is taken at the monomer that is left, and none is"
    return (
        f"{subject}: its denominator, {' + '.join(per)}, is zero in the long run under some of "
        "these conditions, or the times span too wide a range for this precision"
    )
