"""A batch polymerization, in which the reagents are used up.

With n_e the long-run frequencies, ν_es what event e consumes of s, and N = Σ ν_em n_e over the
monomers m, the concentrations follow dc_s/dξ = −Σ ν_es n_e / N, where ξ is the monomer used. A
count per count is ∫ of/N dξ ÷ ∫ per/N dξ, and any other observable is taken at what is left.

All those quotients are steady observables. Where only one concentration falls its path is known,
and they are summed over fixed nodes. Where several fall, `drift` integrates the path.
"""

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
from .._model.consumption import consumed_terms, falling, monomers_of
from .._model.process import check_model, condition_names, conditions_named, is_count
from .._util.arrays import (
    Real,
    checked,
    common_shape,
    gauss_legendre,
    in_one_precision,
    quotient,
    with_last_axis,
)
from .._util.errors import InputError, InputWarning
from .._util.numbers import traced
from .._util.quantities import CONTROL_AGENT, CONVERSION, MONOMER, TEMPERATURE
from .drift import drift_size, follow_drift
from .moves import nan_unless
from .steady import observation_size, steady_values

BATCH_NODES = 32
# The fraction of monomer left below which the nodes of a batch stop crowding together.
DEPLETED = 1e-7
# The last factor e in the monomer may add this share to a count at full conversion.
SETTLED = 1e-3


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


def is_used_up(conditions: Conditions) -> np.ndarray:
    """Where no monomer is left, at which to take what is no count per count."""
    return np.asarray(conditions.get(CONVERSION, 0)) == 1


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
    names = [*condition_names(model), *conditions_named(model)]
    return tuple(dict.fromkeys([*names, *([CONVERSION] if falling(model) else [])]))


def without_effect(model: Process, conditions: Conditions) -> list[str]:
    """The conditions that are accepted although the model does not depend on them."""
    return [name for name in conditions if name in OPTIONAL and name not in effective_names(model)]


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
) -> tuple[list[Array], dict[str, Real]]:
    """For prepared conditions with a conversion: the observables, and the conditions at the end."""
    start, given = start_and_conversion(conditions)
    conversion = jnp.asarray(given)
    start = dict.fromkeys(falling(model), jnp.ones((), conversion.dtype)) | start
    counted = [x for x in observables if is_count(model, x)]
    per_monomer = consumed_terms(model, monomers_of(model))
    parts = {x: [Observable(side, per_monomer) for side in x] for x in counted}
    quotients = (x for pair in parts.values() for x in pair if set(x.of) != set(x.per))
    integrands = list(dict.fromkeys(quotients))
    follow = _over_nodes if len(falling(model)) == 1 else follow_drift
    integrals, fallen = follow(model, start, conversion, integrands)
    left = start | fallen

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
    if len(falling(model)) > 1:
        return drift_size(model, observables)
    return BATCH_NODES * observation_size(model, observables)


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
    means = [jnp.sum(weights * x, -1) for x in values]
    # A count that keeps growing as the last monomer goes has no value at full conversion.
    last_share = DEPLETED * growth[..., 0]
    means = [
        nan_unless((conversion < 1) | (last_share * x[..., 0] <= SETTLED * mean), mean)
        for x, mean in zip(values, means, strict=True)
    ]
    return means, {monomer: (1 - conversion) * start[monomer]}
