"""Controlled radical polymerization: the paper's process, and its branching fraction."""

import dataclasses

from jax import Array

from .._laws import Distribution
from .._model import Event, Process
from .._model.conditions import prepare_experiment
from .._model.process import check_model, choose_observable
from .._util.arrays import Real
from .._util.errors import whole_number
from .._util.quantities import BRANCHING_FRACTION, CONTROL_AGENT, CONVERSION, MONOMER
from .predict import observe_named

BRANCHING = ("backbiting", "propagation")


def crp(
    propagation: Distribution,
    backbiting: Distribution,
    deactivation: Distribution,
    n0: int = 3,
) -> Process:
    """The paper's process of controlled radical polymerization.

    Args:
        propagation, backbiting, deactivation: their laws at unit concentrations. The first is of
            first order in `monomer`, and the last in `control_agent`.
        n0: the propagations that backbiting needs since the last one.

    Returns:
        A `Process` whose observable is backbitings per propagation.

    Example:
        >>> model = jb.crp(jb.Exponential(1.0), jb.Exponential(30.0), jb.Exponential(0.05))
        >>> model == jb.load_model("classical")
        True
    """
    events = {
        "propagation": Event(propagation, order={MONOMER: 1}),
        "backbiting": Event(backbiting, requires={"propagation": whole_number("n0", n0, 0)}),
        "deactivation": Event(deactivation, order={CONTROL_AGENT: 1}),
    }
    return Process(events, ratio=BRANCHING)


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
