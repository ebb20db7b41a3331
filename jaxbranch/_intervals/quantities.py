"""Functions of θ with their gradients, on scales along which a profile is about a parabola."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._util.devices import own_devices, precision_context
from .._util.errors import InputError

# A user's function is compiled for so many lanes. If it cannot be, slopes are central differences.
LANES, DIFFERENCE = 16, 1e-5


@dataclasses.dataclass(frozen=True)
class Linear:
    """Member k is matrix[k] · θ. The positions of the parameters are such."""

    matrix: np.ndarray

    def __call__(self, theta: np.ndarray, member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self.matrix[member]
        return np.einsum("lf,lf->l", rows, theta), rows


@dataclasses.dataclass(frozen=True)
class Scaled:
    """A function with one member, in multiples of `unit`, or the logarithm of that."""

    function: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    unit: float
    is_log: bool

    def __call__(self, theta: np.ndarray, member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = (x / self.unit for x in self.function(theta))
        with np.errstate(all="ignore"):
            return (np.log(values), slopes / values[:, None]) if self.is_log else (values, slopes)

    def value_at(self, position: float) -> float:
        return self.unit * (math.exp(position) if self.is_log else position)


def with_gradient(
    function: Callable[..., Any], size: int
) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """The values and gradients, in float64, of `function(θ, xp)` at many θ of this size."""

    def scalar(theta: Any, xp: Any) -> Any:
        value = function(theta, xp)
        if np.shape(value) != () or not hasattr(value, "__float__"):
            raise InputError(f"the function must return one number, not {value!r:.80}")
        return value

    def by_differences(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = DIFFERENCE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        with precision_context("float64"):
            values = np.array([[_or_nan(scalar, x + dx) for dx in offsets] for x in theta])
        return values[:, 0], (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * DIFFERENCE)

    compiled = jax.jit(jax.vmap(jax.value_and_grad(lambda theta: 1.0 * scalar(theta, jnp))))

    def by_jax(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        padded = np.pad(theta, ((0, -len(theta) % LANES), (0, 0)), "edge")
        with precision_context("float64"), own_devices():
            parts = [compiled(padded[k : k + LANES]) for k in range(0, len(padded), LANES)]
        values, slopes = (np.concatenate(x)[: len(theta)] for x in zip(*parts, strict=True))
        return values, slopes

    try:
        with precision_context("float64"):
            jax.eval_shape(compiled, np.zeros((LANES, size)))
    except jax.errors.JAXTypeError:  # It uses NumPy, `math` or `if` on the parameters.
        return by_differences
    return by_jax


def _or_nan(function: Callable[..., Any], theta: np.ndarray) -> float:
    """The search visits parameters that the function's author never meant it for."""
    try:
        return float(function(theta, np))
    except (ArithmeticError, ValueError):
        return np.nan
