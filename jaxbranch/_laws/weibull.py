from typing import ClassVar, final

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from .._util.arrays import Real
from .base import Distribution, at_onset, hazard_level
from .laplace import weibull_transform


@final
class Weibull(Distribution):
    """S(t) = exp(−(t/scale)^shape). Shape 1 is the exponential law.

    Example:
        >>> print(f"{jb.Weibull(shape=2.0, scale=2.0).survival(1.0):.3f}")
        0.779
    """

    shape: Real
    scale: Real

    times: ClassVar = ("scale",)
    search_ranges: ClassVar = {"shape": (0.1, 100.0)}

    def cumulative_hazard(self, age: Array) -> Array:
        power = jnp.power(jnp.where(age > 0, age, self.scale) / self.scale, self.shape)
        return jnp.where(age > 0, power, at_onset(self.shape, age, self.scale)[0])

    def hazard(self, age: Array) -> Array:
        hazard = self.shape * self.cumulative_hazard(age) / jnp.where(age > 0, age, 1)
        return jnp.where(age > 0, hazard, at_onset(self.shape, age, self.scale)[1])

    def age_at(self, p: Array, q: Array) -> Array:
        return self.scale * jnp.exp(jnp.log(hazard_level(p, q)) / self.shape)

    def _mean_age(self) -> Real:
        return self.scale * jnp.exp(gammaln(1 + 1 / self.shape))

    def _transform(self, rate: Array, resolution: int) -> tuple[Array, Array]:
        return weibull_transform(self.shape, rate * self.scale, resolution)
