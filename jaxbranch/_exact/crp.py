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
    """The CRP process, with the laws of its three events at unit concentrations.

    Propagation is first order in `monomer` and deactivation in `control_agent`. Backbiting needs
    `n0` propagations since the last one.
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

    For any other model it is the observable called "branching_fraction", or else the first. The
    arguments are the conditions of `observe`, `temperature` among them, and they broadcast.
    """
    check_model(model)
    if not model.observables and set(BRANCHING) <= set(model.events):
        model = dataclasses.replace(model, ratio=BRANCHING)
    name = BRANCHING_FRACTION
    name = name if name in model.observables else choose_observable(model)
    named = {CONTROL_AGENT: control_agent, MONOMER: monomer, CONVERSION: conversion}
    conditions = concentrations | {key: x for key, x in named.items() if x is not None}
    return observe_named(*prepare_experiment(model, conditions), (name,))[name]
