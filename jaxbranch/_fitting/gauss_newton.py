"""Damped Gauss–Newton (Levenberg–Marquardt) as an optax optimizer."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from .._arrays import matmul, quotient


class GaussNewtonState(NamedTuple):
    """The best point so far, and the last step that was proposed from it."""

    anchor: Array
    value: Array
    gradient: Array
    curvature: Array
    step: Array
    damping: Array


def gauss_newton(max_step: float = 1.0) -> optax.GradientTransformationExtraArgs:
    """Minimize Σ r² with steps δ = −(2 JᵀJ + λ I)⁻¹ ∇, no component longer than `max_step`.

    `update` needs the extra arguments `value` (Σ r²) and `jacobian` (∂r/∂params). It judges a step
    at the next call, and takes a bad one back, so each step costs one evaluation.
    """

    def init(params: Array) -> GaussNewtonState:
        zero, one = jnp.zeros_like(params), jnp.ones((), params.dtype)
        return GaussNewtonState(params, jnp.inf * one, zero, jnp.diag(zero), zero, one)

    def update(
        gradient: Array,
        state: GaussNewtonState,
        params: Array,
        *,
        value: Array,
        jacobian: Array,
        **_: Any,
    ) -> tuple[Array, GaussNewtonState]:
        slope = -jnp.sum(state.gradient * state.step)
        promised = slope - jnp.sum(state.step * state.curvature * state.step[:, None]) / 2
        better = value < state.value
        gain = jnp.where(promised > 0, quotient(state.value - value, promised), 1)
        # After a failure, at least the damping that about halves the step.
        damping = jnp.where(
            better,
            state.damping * jnp.maximum(1 - (2 * gain - 1) ** 3, 1 / 5),
            jnp.maximum(3 * state.damping, quotient(slope, jnp.sum(state.step**2))),
        )
        here = params, value, gradient, 2 * matmul(jacobian.T, jacobian)
        anchor, value, gradient, curvature = (
            jnp.where(better, new, old) for new, old in zip(here, state, strict=False)
        )
        step = -damped_solve(curvature, damping, gradient)
        step *= max_step / jnp.max(jnp.abs(step), initial=max_step)
        return anchor + step - params, GaussNewtonState(
            anchor, value, gradient, curvature, step, damping
        )

    return optax.GradientTransformationExtraArgs(init, update)


def damped_solve(curvature: Array, damping: Array, gradient: Array) -> Array:
    """(curvature + damping · I)⁻¹ gradient, by Gauss–Jordan elimination.

    The matrix is small and positive definite, so this needs neither pivoting nor a library call.
    """
    if not len(gradient):
        return gradient
    precision, index = jnp.finfo(gradient.dtype), jnp.arange(len(gradient))
    floor = 10 * precision.eps * jnp.diag(curvature) + precision.tiny**0.5
    system = jnp.column_stack([curvature + jnp.diag(damping + floor), gradient])

    def clear_column(system: Array, k: Array) -> tuple[Array, None]:
        row = system[k] / system[k, k]
        return jnp.where((index == k)[:, None], row, system - system[:, k, None] * row), None

    return jax.lax.scan(clear_column, system, index)[0][:, -1]
