"""A batch polymerization, in which the reagents are used up.

With n_e the long-run frequencies, ν_es what event e consumes of s, and N = Σ ν_em n_e over the
monomers m, the concentrations follow dc_s/dξ = −Σ ν_es n_e / N, where ξ is the monomer used. A
count per count is ∫ of/N dξ ÷ ∫ per/N dξ, and any other observable is taken at what is left.

All those quotients are steady observables. Where only one concentration falls its path is known,
and they are summed over fixed nodes. Where several fall, the path is integrated with them.
"""

import functools
import math
import warnings
from collections.abc import Collection, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model import Observable, Process
from .._model.conditions import (
    Conditions,
    as_conditions,
    checked_concentration,
    checked_condition,
    prepare,
)
from .._model.observable import Term, Weighted
from .._model.process import check_model, condition_names, is_count
from .._util.arrays import (
    Real,
    checked,
    common_shape,
    gauss_legendre,
    in_one_precision,
    quotient,
    total,
    with_last_axis,
)
from .._util.errors import InputError, InputWarning
from .._util.numbers import traced
from .._util.quantities import CONTROL_AGENT, CONVERSION, MONOMER, TEMPERATURE
from .extrapolation import integrate
from .moves import nan_unless
from .pointwise import pointwise_forward
from .steady import observation_size, steady_values, values_at

BATCH_NODES = 32
# The fraction of monomer left below which the nodes of a batch stop crowding together.
DEPLETED = 1e-7
# By bytes in a float: the error allowed in a step of a drifting batch.
TOLERANCES = {4: 2e-5, 8: 5e-7}
# An integral is held to that error relative to itself or to this, whichever is larger.
SMALL_INTEGRAL = 1e-3
# A reagent that has run out must not be a larger share of what is consumed.
PHANTOM_SHARE = 1e-3


# Leaving one of these out of a model is a choice, whereas any other unknown name is a slip.
OPTIONAL = (CONTROL_AGENT, MONOMER, TEMPERATURE)
# The names that are no slip for any model, although some cannot use a conversion.
ALWAYS_KNOWN = (*OPTIONAL, CONVERSION)


def is_batch(conditions: Collection[str]) -> bool:
    """Whether these conditions are those of a batch, and not steady ones."""
    return CONVERSION in conditions


def start_and_conversion(conditions: Conditions) -> tuple[dict[str, Real], Real]:
    """The conditions at the start, and how far the batch goes. Steady ones go nowhere."""
    start = dict(conditions)
    return start, start.pop(CONVERSION, 0.0)


def is_used_up(conditions: Conditions) -> Real:
    """Where no monomer is left, at which to take what is no count per count."""
    return np.asarray(conditions.get(CONVERSION, 0)) == 1


def falling(model: Process) -> tuple[str, ...]:
    """The concentrations that a batch uses up. In a model without `consumes`, that is `monomer`."""
    consumed = [name for event in model.events.values() for name in event.consumes] or [MONOMER]
    return tuple(name for name in model.concentrations if name in consumed)


def drifts(model: Process, conditions: Collection[str]) -> bool:
    """Whether these conditions make a batch in which several concentrations fall."""
    return is_batch(conditions) and len(falling(model)) > 1


def conversion_doubts(model: Process, conditions: Collection[str]) -> list[str]:
    """What to warn of, if these conditions have a conversion."""
    if not is_batch(conditions) or model.monomers:
        return []
    advice = "Say what each event `consumes`, and list the `monomers`."
    if not falling(model):
        return [f"the model uses up no monomer, so the conversion has no effect. {advice}"]
    if others := [x for x in model.concentrations if x.startswith(("monomer_", "comonomer"))]:
        return [
            f"the conversion lowers only {MONOMER}, and leaves {', '.join(others)} alone. {advice}"
        ]
    return []


def warn_of_conversion(model: Process, conditions: Collection[str]) -> None:
    for text in conversion_doubts(model, conditions):
        warnings.warn(text, InputWarning, stacklevel=3)


def effective_names(model: Process) -> tuple[str, ...]:
    """The conditions that can change what is measured of `model`."""
    return (*condition_names(model), *[CONVERSION] * bool(falling(model)))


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
        further[CONVERSION] = _checked_conversion(model, conversion)
    model, conditions = prepare(model, conditions)
    if not further:
        return model, conditions
    common_shape((model, conditions, further))
    return in_one_precision((model, conditions | further))


def check_range(model: Process, name: str, values: Real) -> None:
    """Refuse values that a condition of an experiment cannot take."""
    if name == CONVERSION:
        _checked_conversion(model, values)
    else:
        checked_condition(model, name, values)


def _checked_conversion(model: Process, conversion: Real) -> Real:
    conversion = checked(CONVERSION, conversion, "non-negative")
    if not traced(conversion) and (most := np.asarray(conversion).max(initial=0)) > 1:
        raise InputError(f"conversion is a fraction, at most 1, not {most:g}")
    if not falling(model):
        raise InputError(
            "a conversion needs a model in which some event depends on monomer, or one that lists "
            "its `monomers` and says what each event `consumes`"
        )
    return conversion


def batch_values(
    model: Process, conditions: Conditions, observables: Sequence[Observable]
) -> tuple[list[Array], dict[str, Array]]:
    """For prepared conditions with a conversion: the observables, and the conditions at the end."""
    start, conversion = start_and_conversion(conditions)
    start = dict.fromkeys(falling(model), jnp.ones((), conversion.dtype)) | start
    counted = [x for x in observables if is_count(model, x)]
    parts = {x: [Observable(side, _monomer_used(model, x)) for side in x] for x in counted}
    quotients = (x for pair in parts.values() for x in pair if set(x.of) != set(x.per))
    integrands = list(dict.fromkeys(quotients))
    follow = _over_nodes if len(falling(model)) == 1 else _drift
    integrals, left = follow(model, start, conversion, integrands)
    left = start | left

    means = dict(zip(integrands, integrals, strict=True))
    values = {}
    for observable, (of, per) in parts.items():
        mean = means.get(of, 1.0)
        if per in means:
            mean = nan_unless(means[per] > 0, quotient(mean, means[per]))
        values[observable] = mean
    if others := [x for x in observables if x not in values]:
        # Once all the monomer is gone, nothing is left to take them at.
        at_end = nan_unless(conversion < 1, steady_values(model, left, others))
        values |= zip(others, at_end, strict=True)
    shape = common_shape((model, conditions))
    is_valid = jnp.broadcast_to((conversion >= 0) & (conversion <= 1), shape)
    return nan_unless(is_valid, [values[x] for x in observables]), left


def batch_size(model: Process, observables: Sequence[Observable]) -> int:
    """About how many numbers one batch holds in memory."""
    return observation_size(model, observables) * (BATCH_NODES if len(falling(model)) == 1 else 4)


def consumption(model: Process, species: Collection[str]) -> dict[str, float]:
    """Σ ν_es over these species, for each event."""
    return {
        name: sum(event.consumes.get(x, 0) for x in species) for name, event in model.events.items()
    }


def _used(model: Process, species: Collection[str]) -> tuple[Term, ...]:
    """The terms of Σ ν_es n_e, over these species."""
    amounts = consumption(model, species).items()
    return tuple(name if x == 1 else Weighted(name, x) for name, x in amounts if x)


def _monomer_used(model: Process, observable: Observable) -> tuple[Term, ...]:
    """N. Where a model does not say what is consumed, an observable's `per` counts the monomer."""
    return _used(model, model.monomers) or observable.per


def _over_nodes(
    model: Process, start: Conditions, conversion: Array, integrands: Sequence[Observable]
) -> tuple[list[Array], dict[str, Array]]:
    """The means over the batch and what is left, where one monomer is all that falls.

    Branching rises steeply as the last of it goes, so the nodes are even in its logarithm.
    """
    (monomer,), final = falling(model), (1 - conversion)[..., None]
    x, w = (a.astype(final.dtype) for a in gauss_legendre(BATCH_NODES * model.resolution))
    growth = jnp.expm1(x * jnp.log1p(conversion[..., None] / (final + DEPLETED)))
    weights = w * (1 + growth) / jnp.sum(w * (1 + growth), -1, keepdims=True)
    at_nodes, nodes = with_last_axis((model, dict(start)))
    nodes[monomer] *= final + (final + DEPLETED) * growth
    values = steady_values(at_nodes, nodes, integrands) if integrands else []
    return [jnp.sum(weights * x, -1) for x in values], {monomer: start[monomer] * (1 - conversion)}


def _drift(
    model: Process, start: Conditions, conversion: Array, integrands: Sequence[Observable]
) -> tuple[list[Array], dict[str, Array]]:
    """The same where several concentrations fall."""
    at, inputs = functools.partial(_drift_at, integrands=integrands), (model, start, conversion)
    means, left = pointwise_forward(at, inputs, batch_size(model, integrands))
    return means, left


def _drift_at(
    model: Process, start: Conditions, conversion: Array, integrands: Sequence[Observable]
) -> tuple[list[Array], dict[str, Array]]:
    """The same for one batch.

    A reagent can fall by many decades in mid-batch, so the variables are the logarithms of the
    shares that are left. The time t runs from 0 to 1 in proportion to −ln(1 − X).
    """
    species, precision = falling(model), jnp.finfo(conversion.dtype)
    shares = [Observable(_used(model, [x]), _used(model, model.monomers)) for x in species]
    span = -jnp.log1p(-jnp.minimum(conversion, 1 - precision.eps))
    floor = 0.2 * math.log(precision.tiny)

    def slope(t: Array, variables: list[Array]) -> list[Array]:
        logs = dict(zip(species, variables, strict=False))
        now = {name: start[name] * jnp.exp(jnp.maximum(x, floor)) for name, x in logs.items()}
        values = values_at(model, {**start, **now}, [*shares, *integrands])
        monomer = span * total(now[name] for name in model.monomers)
        falls = [
            nan_unless(
                (share < PHANTOM_SHARE) | ((logs[name] > floor) & (now[name] > 0)),
                -share * quotient(monomer, now[name]),
            )
            for name, share in zip(species, values, strict=False)
        ]
        weight = jnp.exp(-span * t)
        return [*falls, weight, *(weight * x for x in values[len(species) :])]

    scale = [1.0] * len(species) + [SMALL_INTEGRAL] * (1 + len(integrands))
    tolerance = TOLERANCES[conversion.dtype.itemsize] / model.resolution**8
    zeros = [jnp.zeros_like(conversion)] * len(scale)
    end = integrate(slope, zeros, len(species), scale, max(tolerance, 100 * precision.eps))
    logs, (whole, *integrals) = end[: len(species)], end[len(species) :]
    left = {name: start[name] * jnp.exp(x) for name, x in zip(species, logs, strict=True)}
    return [x / whole for x in integrals], left
