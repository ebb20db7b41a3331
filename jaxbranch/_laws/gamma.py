import math
from typing import ClassVar, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtri

from .._util.arrays import Real
from .base import Distribution, at_onset, hazard_level
from .incomplete_gamma import log_kernel, log_upper


@final
class Gamma(Distribution):
    """f(t) ∝ t^(shape − 1) exp(−t/scale): for whole shapes, a sum of exponential steps.

    Example:
        >>> print(f"{jb.Gamma(shape=2.0, scale=1.0).survival(1.0):.3f}")
        0.736
    """

    shape: Real
    scale: Real

    times: ClassVar = ("scale",)
    search_ranges: ClassVar = {"shape": (0.1, 1000.0)}

    def cumulative_hazard(self, age: Array) -> Array:
        x = jnp.where(age > 0, age, self.scale) / self.scale
        level = -log_upper(jnp.asarray(self.shape, x.dtype), x)
        return jnp.where(age > 0, level, at_onset(self.shape, age, self.scale)[0])

    def hazard(self, age: Array) -> Array:
        return self._hazards(age)[1]

    def _hazards(self, age: Array) -> tuple[Array, Array]:
        level = self.cumulative_hazard(age)
        x = jnp.where(age > 0, age, self.scale) / self.scale
        log_density = (self.shape - 1) * jnp.log(x) - x - gammaln(self.shape)
        hazard = jnp.exp(log_density + level) / self.scale
        return level, jnp.where(age > 0, hazard, at_onset(self.shape, age, self.scale)[1])

    def age_at(self, p: Array, q: Array) -> Array:
        """Newton's method on log H against log age, which is close to a straight line."""
        k, level = self.shape, jnp.log(hazard_level(p, q))
        z = ndtri(jnp.minimum(p, q)) * jnp.where(p < q, 1, -1)
        cube_root = jnp.maximum(1 - 1 / (9 * k) + z / (3 * jnp.sqrt(k)), 0)  # Wilson and Hilferty.
        power_law = (jnp.log(p) + gammaln(k + 1)) / k
        least = 0.9 * math.log(jnp.finfo(level.dtype).tiny)

        def refine(_: Array, log_x: Array) -> Array:
            value = jnp.log(self.cumulative_hazard(self.scale * jnp.exp(log_x)))
            slope = jnp.exp(log_kernel(k, jnp.exp(log_x)) + jnp.exp(value) - value)
            step = (value - level) / slope
            return jnp.maximum(log_x - jnp.where(jnp.isfinite(step), step, 0), least)

        start = jnp.maximum(jnp.maximum(jnp.log(k * cube_root**3), power_law), least)
        return self.scale * jnp.exp(jax.lax.fori_loop(0, 5, refine, start))

    def draw(self, key: Array) -> Array:
        return self.scale * jax.random.gamma(key, self.shape, dtype=jnp.result_type(self.shape))

    def _mean_age(self) -> Real:
        return self.shape * self.scale

    def _transform(self, rate: Array, resolution: int) -> tuple[Array, Array]:
        exponent = -self.shape * jnp.log1p(rate * self.scale)
        return jnp.exp(exponent), -jnp.expm1(exponent)
