from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc, gammaln, xlogy

from .._arrays import Real
from .base import Distribution


@final
class Gamma(Distribution):
    """f(t) ∝ t^(shape − 1) exp(−t/scale): for whole shapes, that many exponential steps in a row.

    JAX has no second derivative of the incomplete gamma function in its shape.
    """

    shape: Real
    scale: Real

    times: ClassVar = ("scale",)
    search_ranges: ClassVar = {"shape": (0.1, 1000.0)}

    def cumulative_hazard(self, age: Array) -> Array:
        return -jnp.log(gammaincc(self.shape, age / self.scale))

    def hazard(self, age: Array) -> Array:
        x = age / self.scale
        log_density = xlogy(self.shape - 1, x) - x - gammaln(self.shape)
        return jnp.exp(log_density + self.cumulative_hazard(age)) / self.scale

    def draw(self, key: Array) -> Array:
        return self.scale * jax.random.gamma(key, self.shape, dtype=jnp.result_type(self.shape))
