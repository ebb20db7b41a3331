"""Controlled radical polymerization: the only module that names chemistry."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._arrays import Real, checked, common_shape, in_one_precision, traced, with_last_axis
from ._distributions import Distribution
from ._errors import InputError, whole_number
from ._frequencies.ratio import ratio
from ._gauss import gauss_legendre
from ._kernel import kernel
from ._process import Event, Process
from ._process.conditions import Conditions, check_model, checked_concentration, prepare

MONOMER, CONTROL_AGENT, CONVERSION = "monomer", "control_agent", "conversion"
BRANCHING = ("backbiting", "propagation")

BATCH_NODES = 32
# The fraction of monomer left below which the nodes of a batch stop crowding together.
DEPLETED = 1e-7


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
    """Branches per monomer added, n_r / n_p = P_r / (P_p + n0 P_r), or any other `model.ratio`.

    All arguments broadcast, and a concentration that is not given is 1. With a `conversion` X the
    result is the average over a batch that starts at `monomer` = M: (1/X) ∫₀^X r(M (1 − x)) dx.
    """
    check_model(model)
    if model.ratio is None and set(BRANCHING) <= set(model.events):
        model = dataclasses.replace(model, ratio=BRANCHING)
    for name, value in (
        (CONTROL_AGENT, control_agent),
        (MONOMER, monomer),
        (CONVERSION, conversion),
    ):
        if value is not None:
            concentrations[name] = value
    effective, unused = split_by_effect(model, concentrations)
    result = observe(*prepare_batch(model, effective))
    if unused:
        result = jnp.broadcast_to(result, common_shape((result, unused)))
    if not traced(result) and not np.isfinite(result).all():
        top, bottom = model._observable
        raise InputError(
            f"{top} / {bottom} is undefined: {bottom} never fires under some of these "
            "conditions, or the times span too wide a range for this precision"
        )
    return result


def split_by_effect(model: Process, conditions: Conditions) -> tuple[Conditions, Conditions]:
    """The conditions to compute with, and CRP's own concentrations that the model does not use.

    Leaving one out of a model is a choice, whereas any other unknown name is a slip.
    """
    unused = {
        name: checked_concentration(name, conditions[name])
        for name in (CONTROL_AGENT, MONOMER)
        if name in conditions and name not in model.concentrations
    }
    return {name: x for name, x in conditions.items() if name not in unused}, unused


def prepare_batch(model: Process, conditions: Conditions) -> tuple[Process, dict[str, Real]]:
    """`prepare` for conditions that may include a conversion."""
    conditions = dict(conditions)
    conversion = conditions.pop(CONVERSION, None)
    model, conditions = prepare(model, conditions)
    if conversion is not None:
        conditions[CONVERSION] = checked(CONVERSION, conversion, may_be_zero=True)
        if not traced(conversion) and np.any(np.asarray(conversion) > 1):
            raise InputError(f"conversion is a fraction, at most 1, not {np.max(conversion):g}")
        if MONOMER not in model.concentrations:
            raise InputError("a conversion needs a model in which some event depends on monomer")
        common_shape((model, conditions))
        return in_one_precision((model, conditions))
    return model, conditions


@kernel()
def observe(model: Process, conditions: Conditions) -> Array:
    """What a measurement of the model's ratio gives, for inputs from `prepare_batch`."""
    if CONVERSION not in conditions:
        return ratio(model, conditions)
    model, stages, weights = batch_stages(model, conditions)
    return (weights * ratio(model, stages)).sum(-1)


def batch_stages(model: Process, conditions: Conditions) -> tuple[Process, dict[str, Array], Array]:
    """The stages of a batch along a new last axis, and weights that average over them.

    Branching rises steeply as the last monomer goes, so the nodes are spread in the logarithm
    of what is left.
    """
    model, stages = with_last_axis((model, dict(conditions)))
    conversion = jnp.asarray(stages.pop(CONVERSION))
    x, w = (a.astype(conversion.dtype) for a in gauss_legendre(BATCH_NODES * model.resolution))
    final = 1 - conversion
    growth = jnp.expm1(x * jnp.log1p(conversion / (final + DEPLETED)))
    stages[MONOMER] = stages.get(MONOMER, 1.0) * (final + (final + DEPLETED) * growth)
    weights = jnp.where((conversion >= 0) & (conversion <= 1), w * (1 + growth), jnp.nan)
    return model, stages, weights / weights.sum(-1, keepdims=True)
