from typing import ClassVar, final

from jax import Array

from .._arrays import Real, reciprocal
from .base import Distribution, Piece, hazard_level


@final
class Exponential(Distribution):
    """S(t) = exp(−t/τ): the memoryless law of classical kinetics. `tau` is the mean."""

    tau: Real

    times: ClassVar = ("tau",)

    def cumulative_hazard(self, age: Array) -> Array:
        return age / self.tau

    def age_at(self, p: Array, q: Array) -> Array:
        return self.tau * hazard_level(p, q)

    def _pieces(self) -> tuple[Piece, ...]:
        return (Piece(0.0, (1.0,), reciprocal(self.tau)),)
