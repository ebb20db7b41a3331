"""The Laplace transforms L(z) = E[exp(−zT)] of the Weibull and lognormal laws at unit scale.

L is the chance that T beats an exponential clock of rate z. Whichever of L and 1 − L is the smaller
is integrated, so both keep their relative accuracy. In log time each integrand is one smooth hump
with one steep flank, and the trapezoidal rule on nodes that crowd toward the flank converges fast.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

NODES = 88
# An integral stops where its integrand has fallen by this power of e.
DEPTH = 40.0
# For a Gaussian, that is so many standard deviations.
GAUSSIAN_REACH = math.sqrt(2 * DEPTH)
# Nodes are evenly spaced within this many widths of the flank.
CORE = 2.0


def weibull_transform(shape: Array, z: Array, resolution: int) -> tuple[Array, Array]:
    """L and 1 − L. Both are ∫ exp(y − eʸ − exp(p (y − flank))) dy, for two values of p."""
    is_fast = z > 1
    p = jnp.where(is_fast, 1 / shape, shape)
    flank = jnp.where(is_fast, -shape, 1) * jnp.log(z)

    # In v = exp(p (y − flank)) the hump is at most a gamma density of shape 1/p.
    peak = jnp.minimum(flank - jnp.log(p) / p, 0)
    low = peak - GAUSSIAN_REACH / jnp.sqrt(p) - DEPTH
    last = flank + jnp.log(1 / p + GAUSSIAN_REACH / jnp.sqrt(p) + DEPTH) / p
    smaller = _integrate(
        lambda y: jnp.exp(y - jnp.exp(y) - jnp.exp(p * (y - flank))),
        (low, jnp.minimum(last, math.log(DEPTH + 5))),
        jnp.where(p > 1, flank, 0),
        1 / jnp.maximum(p, 1),
        resolution,
    )
    return _both(smaller, is_fast)


def lognormal_transform(sigma: Array, z: Array, resolution: int) -> tuple[Array, Array]:
    """L = ∫ φ(x) exp(−z e^(σx)) dx with the standard normal density φ, and 1 − L."""
    is_fast, log_z = z > 1, jnp.log(z)
    # The peak of L's integrand is at −W(zσ²)/σ. This is Winitzki's form of Lambert's W.
    soft = jnp.logaddexp(0, log_z + 2 * jnp.log(sigma))
    lambert = soft * (1 - jnp.log1p(soft) / (2 + soft))
    peak = jnp.where(is_fast, -lambert / sigma, jnp.minimum(sigma, -log_z / sigma + 1))
    last = (jnp.log(2 * DEPTH + lambert * (lambert + 2) / sigma**2) - log_z) / sigma
    high = jnp.minimum(peak + GAUSSIAN_REACH, jnp.where(is_fast, last, jnp.inf))

    def integrand(x: Array) -> Array:
        exponent = jnp.exp(jnp.minimum(log_z + sigma * x, math.log(1e30)))
        factor = jnp.where(is_fast, jnp.exp(-exponent), -jnp.expm1(-exponent))
        return factor * jnp.exp(-(x**2) / 2) * (1 / math.sqrt(2 * math.pi))

    flank = jnp.where(is_fast, jnp.maximum(-log_z / sigma, peak), -log_z / sigma)
    span = peak - GAUSSIAN_REACH - 1, high
    return _both(_integrate(integrand, span, flank, 1 / sigma, resolution), is_fast)


def _both(smaller: Array, is_fast: Array) -> tuple[Array, Array]:
    return jnp.where(is_fast, smaller, 1 - smaller), jnp.where(is_fast, 1 - smaller, smaller)


def _integrate(
    integrand: Callable[[Array], Array],
    span: tuple[Array, Array],
    flank: Array,
    width: Array,
    resolution: int,
) -> Array:
    """The trapezoidal rule in s, with x = flank + CORE · width · sinh s.

    Nodes have no derivative.
    """
    (low, high), flank, core = stop_gradient((span, flank, CORE * width))
    flank, core = jnp.clip(flank, low, high), jnp.minimum(core, high - low)
    first, last = (jnp.arcsinh((end - flank) / core) for end in (low, high))
    count = NODES * resolution
    growth = jnp.exp(first + (last - first) * np.linspace(0, 1, count, dtype=low.dtype))
    x, weights = flank + core * (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
    return jnp.sum(integrand(x) * weights) * core * (last - first) / (count - 1)
