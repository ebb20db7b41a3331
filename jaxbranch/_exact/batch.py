"""A batch polymerization as stages of falling monomer concentration."""

from types import ModuleType

import jax.numpy as jnp

from .._util.arrays import Real
from .._util.gauss import gauss_legendre

BATCH_NODES = 32
# The fraction of monomer left below which the nodes of a batch stop crowding together.
DEPLETED = 1e-7


def batch_stages(conversion: Real, resolution: int, xp: ModuleType = jnp) -> tuple[Real, Real]:
    """The fractions of monomer left, and weights, that give (1/X) ∫₀^X r(1 − x) dx as a sum.

    Both run along a new last axis. Branching rises steeply as the last monomer goes, so the nodes
    are spread in the logarithm of what is left. `xp` is NumPy or `jax.numpy`.
    """
    conversion = xp.asarray(conversion)[..., None]
    x, w = (a.astype(conversion.dtype) for a in gauss_legendre(BATCH_NODES * resolution))
    final = 1 - conversion
    growth = xp.expm1(x * xp.log1p(conversion / (final + DEPLETED)))
    weights = w * (1 + growth)
    return final + (final + DEPLETED) * growth, weights / weights.sum(-1, keepdims=True)
