"""A batch polymerization, in which the monomer falls."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from .._model import Process
from .._model.clocks import Conditions
from .._model.process import has_time
from .._util.arrays import Real, with_last_axis
from .._util.gauss import gauss_legendre
from .._util.quantities import CONVERSION, MONOMER
from .moves import nan_unless
from .steady import choose, steady_values

BATCH_NODES = 32
# The fraction of monomer left below which the nodes of a batch stop crowding together.
DEPLETED = 1e-7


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
