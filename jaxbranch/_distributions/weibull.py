from typing import ClassVar, final

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from .._arrays import Real
from .base import Distribution, hazard_level


@final
class Weibull(Distribution):
    """S(t) = exp(−(t/scale)^shape). Shape 1 is the exponential law."""

    shape: Real
    scale: Real

    times: ClassVar = ("scale",)
    search_ranges: ClassVar = {"shape": (0.1, 100.0)}

    def cumulative_hazard(self, age: Array) -> Array:
        return jnp.power(age / self.scale, self.shape)

    def age_at(self, p: Array, q: Array) -> Array:
        return self.scale * jnp.exp(jnp.log(hazard_level(p, q)) / self.shape)

    def _mean_age(self) -> Real:
        return self.scale * jnp.exp(gammaln(1 + 1 / self.shape))
