"""A float64 logarithm made of multiplications and additions.

XLA calls the C library for a float64 `log` on CPUs, one number at a time, and that keeps the
whole sampling kernel around it from using vector instructions.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# log(1 + f) / f for 1 + f between √½ and √2, to a relative error below 1e-13.
_SERIES = (
    np.polynomial.Chebyshev.interpolate(lambda f: np.log1p(f) / f, 15, [0.5**0.5 - 1, 2**0.5 - 1])
    .convert(kind=np.polynomial.Polynomial, domain=[-1, 1])
    .coef.tolist()
)
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_MANTISSA_BITS = 52


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm of positive, finite, normal numbers."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    f = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64) - 1
    terms, power = _SERIES, f
    while len(terms) > 1:  # Estrin's scheme, whose steps need not wait for each other.
        terms = [a + b * power for a, b in zip(terms[::2], terms[1::2], strict=True)]
        power *= power
    return exponent * math.log(2) + f * terms[0]


log.defjvps(lambda tangent, _, x: tangent / x)
