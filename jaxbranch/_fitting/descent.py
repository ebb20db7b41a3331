"""The compiled optimization loop: many least-squares problems at once, with any optax optimizer.

Every lane minimizes χ² plus one optional residual that pulls a quantity toward a target. The fit
leaves that residual out; intervals and bands use it to move along a profile.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.sharding import Mesh

from .._arrays import Real, matmul
from .._crp import observe
from .._devices import spread
from .._process import Process
from .gauss_newton import damped_solve


class Problem(eqx.Module):
    """χ²(θ) = Σ (weights · (prediction − values))², for the free parameters exp(θ)."""

    model: Process
    conditions: dict[str, Real]
    values: Real
    weights: Real
    low: Real
    high: Real
    free: tuple[str, ...] = eqx.field(static=True)


class Lanes(NamedTuple):
    """The first axis of every array runs over the lanes."""

    theta: Real  # Where to start.
    probe: dict[str, Real]  # Conditions for one prediction beyond the data.
    pull: Real  # The extra residual is pull · (θ, log prediction at the probe) − target.
    target: Real


class Outcome(NamedTuple):
    """The best point that each lane visited."""

    theta: Real
    value: Real  # χ² and the square of the extra residual. Infinite if no point was valid.
    chi2: Real
    remaining: Real  # How much a Gauss–Newton step of length 1 or less would still gain.
    predicted: Real  # At the data, and last at the probe.
    jacobian: Real  # Of the weighted residuals of the data.


@functools.partial(jax.jit, static_argnames=("optimizer", "mesh"))
def descend(
    problem: Problem,
    lanes: Lanes,
    steps: Real,
    tolerance: Real,
    optimizer: optax.GradientTransformation,
    mesh: Mesh,
) -> Outcome:
    """Take up to `steps` steps in each lane, until the relative gain left is below `tolerance`."""

    def on_device(shared: tuple[Problem, Array, Array], lanes: Lanes) -> Outcome:
        return jax.vmap(functools.partial(_descend_lane, optimizer, *shared))(lanes)

    outcome: Outcome = spread(on_device, (problem, steps, tolerance), lanes, mesh)
    return outcome


def _descend_lane(
    optimizer: optax.GradientTransformation,
    problem: Problem,
    steps: Array,
    tolerance: Array,
    lane: Lanes,
) -> Outcome:
    optimizer = optax.with_extra_args_support(optimizer)
    conditions = {k: jnp.append(v, lane.probe[k]) for k, v in problem.conditions.items()}
    count, dtype = len(problem.values), lane.theta.dtype
    patience = jnp.maximum(steps // 20, 8)

    def confine(theta: Array) -> Array:
        return jnp.where(
            theta < problem.low, problem.low, jnp.where(theta > problem.high, problem.high, theta)
        )

    def residuals(theta: Array) -> tuple[Array, tuple[Array, Array]]:
        model = problem.model.with_parameters(dict(zip(problem.free, jnp.exp(theta), strict=True)))
        predicted = jnp.broadcast_to(observe(model, conditions), count + 1)
        probed = jnp.log(jnp.maximum(predicted[-1], jnp.finfo(dtype).tiny ** 0.5))
        extra = jnp.sum(lane.pull * jnp.append(theta, probed)) - lane.target
        result = jnp.append(problem.weights * (predicted[:-1] - problem.values), extra)
        return result, (result, predicted)

    def value_fn(theta: Array) -> Array:
        return jnp.sum(residuals(confine(theta))[0] ** 2)

    def advance(carry: tuple) -> tuple:
        step, progressed_at, theta, state, best = carry
        jacobian, (r, predicted) = jax.jacfwd(residuals, has_aux=True)(theta)
        gradient = 2 * matmul(r, jacobian)
        valid = jnp.isfinite(jnp.sum(r**2)) & jnp.isfinite(gradient).all()
        value = jnp.where(valid, jnp.sum(r**2), jnp.inf)
        # A parameter that presses against its bound sits this step out.
        moves = valid & jnp.where(gradient > 0, theta > problem.low, theta < problem.high)
        gradient, free_jacobian = jnp.where(moves, gradient, 0), jnp.where(moves, jacobian, 0)
        curvature = 2 * matmul(free_jacobian.T, free_jacobian)
        remaining = jnp.sum(gradient * damped_solve(curvature, jnp.linalg.norm(gradient), gradient))

        progressed_at = jnp.where(value < best.value * (1 - tolerance), step, progressed_at)
        here = Outcome(theta, value, jnp.sum(r[:-1] ** 2), remaining, predicted, jacobian[:-1])
        best = jax.tree.map(functools.partial(jnp.where, value < best.value), here, best)
        updates, state = optimizer.update(
            gradient,
            state,
            theta,
            value=value,
            grad=gradient,
            value_fn=value_fn,
            jacobian=free_jacobian,
        )
        theta = jnp.where(jnp.isfinite(updates).all(), confine(theta + updates), best.theta)
        return step + 1, progressed_at, theta, state, best

    def unfinished(carry: tuple) -> Array:
        step, progressed_at, *_, best = carry
        settled = best.remaining < tolerance * best.value
        return (step < steps) & (step - progressed_at <= patience) & ~settled

    theta, never = confine(lane.theta), jnp.full((), np.inf, dtype)
    nothing = jnp.full(count + 1, np.nan, dtype), jnp.zeros((count, len(theta)), dtype)
    start = 0, 0, theta, optimizer.init(theta), Outcome(theta, never, never, never, *nothing)
    best: Outcome = jax.lax.while_loop(unfinished, advance, start)[-1]
    return best
