"""A batch polymerization, in which the monomer falls."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model import Process
from .._model.conditions import Conditions, as_conditions, checked_concentration, prepare
from .._model.process import check_model, condition_names, has_time
from .._util.arrays import (
    Real,
    checked,
    common_shape,
    gauss_legendre,
    in_one_precision,
    with_last_axis,
)
from .._util.errors import InputError
from .._util.numbers import traced
from .._util.quantities import CONTROL_AGENT, CONVERSION, MONOMER, TEMPERATURE
from .moves import nan_unless
from .steady import choose, steady_values

BATCH_NODES = 32
# The fraction of monomer left below which the nodes of a batch stop crowding together.
DEPLETED = 1e-7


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


def batch_values(
    model: Process, conditions: Conditions, chosen: Real | None, names: Sequence[str]
) -> list[Array]:
    """`predict` with a conversion."""
    wanted = [[name] for name in names] if chosen is None else [names]
    values = [_over_nodes(model, conditions, chosen, some) for some in wanted]
    return nan_unless((conditions[CONVERSION] >= 0) & (conditions[CONVERSION] <= 1), values)


def _over_nodes(
    model: Process, conditions: Conditions, chosen: Real | None, names: Sequence[str]
) -> Array:
    is_timed = [has_time(model, name) for name in names]
    nodes, weights = batch_nodes(
        conditions, choose(model, chosen, names, is_timed), model.resolution
    )
    model, chosen = with_last_axis((model, chosen))
    return jnp.sum(weights * steady_values(model, nodes, chosen, names)[0], -1)


def batch_nodes(
    conditions: Conditions, is_timed: Real, resolution: int
) -> tuple[Conditions, Array]:
    """Conditions along a new last axis, and weights that give an observable as a sum over them.

    A count per count is (1/X) ∫₀^X r(1 − x) dx. Branching rises steeply as the last monomer goes,
    so the nodes are evenly spread in the logarithm of what is left. An observable that `is_timed`
    is taken at the end.
    """
    nodes = with_last_axis(dict(conditions))
    conversion = jnp.atleast_1d(nodes.pop(CONVERSION))
    x, w = (a.astype(conversion.dtype) for a in gauss_legendre(BATCH_NODES * resolution))
    x, w = (x[:1], w[:1]) if is_timed is True else (x, w)
    final = 1 - conversion
    growth = jnp.expm1(x * jnp.log1p(conversion / (final + DEPLETED)))
    growth = jnp.where(with_last_axis(is_timed), 0, growth)
    weights = w * (1 + growth)
    nodes[MONOMER] = nodes.get(MONOMER, 1.0) * (final + (final + DEPLETED) * growth)
    return nodes, weights / weights.sum(-1, keepdims=True)
