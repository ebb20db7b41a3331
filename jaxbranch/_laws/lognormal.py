from typing import ClassVar, final

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from .._util.arrays import Real
from .base import Distribution
from .laplace import lognormal_transform


@final
class LogNormal(Distribution):
    """log T is normal, with standard deviation `sigma`. `scale` is the median of T.

    Example:
        >>> print(f"{jb.LogNormal(sigma=0.5, scale=3.0).survival(3.0):.3f}")
        0.500
    """

    sigma: Real
    scale: Real

    times: ClassVar = ("scale",)
    search_ranges: ClassVar = {"sigma": (0.01, 10.0)}

    def cumulative_hazard(self, age: Array) -> Array:
        positive = age > 0
        z = jnp.log(jnp.where(positive, age, 1) / self.scale) / self.sigma
        return jnp.where(positive, -jnp.log(erfc(z * 0.5**0.5) / 2), 0)

    def age_at(self, p: Array, q: Array) -> Array:
        z = ndtri(jnp.minimum(p, q))
        return self.scale * jnp.exp(self.sigma * jnp.where(p < q, z, -z))

    def _mean_age(self) -> Real:
        return self.scale * jnp.exp(self.sigma**2 / 2)

    def _transform(self, rate: Array, resolution: int) -> tuple[Array, Array]:
        return lognormal_transform(self.sigma, rate * self.scale, resolution)
