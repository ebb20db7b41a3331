"""The compiled optimization loop: many least-squares problems at once, with any optax optimizer.

Every lane minimizes χ² plus one optional residual that pulls a quantity toward a target. The fit
leaves that residual out; intervals and bands use it to move along a profile.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import Array
from jax.sharding import Mesh

from .._arrays import Real, matmul
from .._devices import spread
from .._kernel import kernel
from .._observation.observe import measure
from .._process import Process
from .._process.process import choose_observable
from .gauss_newton import damped_solve

# A lane gives up after a fiftieth of its steps, or this many, with no gain of this fraction.
MIN_PATIENCE, HEADWAY = 8, 1e-6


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
    finished: Real  # False if the lane ran out of steps.


class _Search(NamedTuple):
    """Where each lane is."""

    theta: Array
    optimizer_state: optax.OptState
    best: Outcome
    idle: Array  # Steps since the last notable gain.


@kernel("optimizer", "mesh", many_kernels=True)
def descend(
    problem: Problem,
    lanes: Lanes,
    steps: Real,
    tolerance: Real,
    optimizer: optax.GradientTransformation,
    mesh: Mesh,
) -> Outcome:
    """Take up to `steps` steps in each lane.

    A lane finishes when it can gain less than the fraction `tolerance` of its value, or when it
    has made no headway for a while.
    """

    def on_device(shared: tuple[Problem, Array, Array], lanes: Lanes) -> Outcome:
        return _descend(optax.with_extra_args_support(optimizer), *shared, lanes)

    outcome: Outcome = spread(on_device, (problem, steps, tolerance), lanes, mesh)
    return outcome


def _descend(
    optimizer: optax.GradientTransformationExtraArgs,
    problem: Problem,
    steps: Array,
    tolerance: Array,
    lanes: Lanes,
) -> Outcome:
    count, size = lanes.theta.shape
    points, dtype = len(problem.values) + 1, lanes.theta.dtype
    patience = jnp.maximum(steps // 50, MIN_PATIENCE)

    def begin(lane: Lanes) -> _Search:
        theta, never = _confine(problem, lane.theta), jnp.full((), jnp.inf, dtype)
        nothing = jnp.full(points, jnp.nan, dtype), jnp.zeros((points - 1, size), dtype)
        best = Outcome(theta, never, never, never, *nothing, jnp.array(False))
        return _Search(theta, optimizer.init(theta), best, jnp.zeros((), int))

    def advance(search: _Search, lane: Lanes, predicted: Array, slopes: Array) -> _Search:
        theta = search.theta
        r, linear = jax.linearize(functools.partial(_residuals, problem, lane), theta, predicted)
        jacobian = jax.vmap(linear, (1, 1), 1)(jnp.eye(size, dtype=dtype), slopes)
        gradient = 2 * jnp.sum(r[:, None] * jacobian, axis=0)
        valid = jnp.isfinite(jnp.sum(r**2)) & jnp.isfinite(gradient).all()
        value = jnp.where(valid, jnp.sum(r**2), jnp.inf)
        # A parameter that presses against its bound sits this step out.
        moves = valid & jnp.where(gradient > 0, theta > problem.low, theta < problem.high)
        gradient, free_jacobian = jnp.where(moves, gradient, 0), jnp.where(moves, jacobian, 0)

        curvature = 2 * matmul(free_jacobian.T, free_jacobian)
        remaining = jnp.sum(gradient * damped_solve(curvature, jnp.linalg.norm(gradient), gradient))
        here = Outcome(
            theta, value, jnp.sum(r[:-1] ** 2), remaining, predicted, jacobian[:-1], False
        )
        improves = (value < search.best.value) & ~search.best.finished
        best = jax.tree.map(functools.partial(jnp.where, improves), here, search.best)
        idle = jnp.where(value < search.best.value * (1 - HEADWAY), 0, search.idle + 1)
        finished = best.finished | (best.remaining < tolerance * best.value) | (idle > patience)

        def value_fn(theta: Array, jacobian: Array | None = None) -> Array:
            """For line searches, which insist on handing back every extra argument."""
            theta = _confine(problem, theta)
            return jnp.sum(
                _residuals(problem, lane, theta, _predict(problem, lane, list(theta))) ** 2
            )

        # A finished lane has nowhere to go, and must not keep a line search busy.
        gradient = jnp.where(finished, 0, gradient)
        extras = {"value": value, "grad": gradient, "value_fn": value_fn, "jacobian": free_jacobian}
        updates, state = optimizer.update(gradient, search.optimizer_state, theta, **extras)
        onward = jnp.isfinite(updates).all() & ~finished
        theta = jnp.where(onward, _confine(problem, theta + updates), best.theta)
        return _Search(theta, state, best._replace(finished=finished), idle)

    def step(carry: tuple[Array, _Search]) -> tuple[Array, _Search]:
        # With a copy of θ for each point, one reverse pass gives every lane's whole Jacobian.
        taken, search = carry
        copies = [jnp.repeat(column[:, None], points, axis=1) for column in search.theta.T]
        predicted, backward = jax.vjp(functools.partial(_predict, problem, lanes), copies)
        slopes = backward(jnp.ones_like(predicted))[0]
        stacked = jnp.stack(slopes, axis=-1) if size else jnp.zeros((count, points, 0), dtype)
        return taken + 1, jax.vmap(advance)(search, lanes, predicted, stacked)

    def unfinished(carry: tuple[Array, _Search]) -> Array:
        return (carry[0] < steps) & ~carry[1].best.finished.all()

    _, search = jax.lax.while_loop(unfinished, step, (jnp.zeros((), int), jax.vmap(begin)(lanes)))
    return search.best


def _confine(problem: Problem, theta: Array) -> Array:
    """`clip`, with a whole derivative at the bounds."""
    return jnp.where(
        theta < problem.low, problem.low, jnp.where(theta > problem.high, problem.high, theta)
    )


def _predict(problem: Problem, lanes: Lanes, theta: list[Array]) -> Array:
    """The ratio at the data and then at the probe, along the last axis, for one lane or for all."""
    shape = (*lanes.target.shape, len(problem.values) + 1)
    is_probe = jnp.arange(shape[-1]) == len(problem.values)
    conditions = {
        name: jnp.where(is_probe, lanes.probe[name][..., None], jnp.pad(column, (0, 1)))
        for name, column in problem.conditions.items()
    }
    model = problem.model.with_parameters(dict(zip(problem.free, map(jnp.exp, theta), strict=True)))
    return jnp.broadcast_to(measure(model, conditions, names=(choose_observable(model),))[0], shape)


def _residuals(problem: Problem, lane: Lanes, theta: Array, predicted: Array) -> Array:
    """The weighted residuals of the data, and then the lane's extra one."""
    probed = jnp.log(jnp.maximum(predicted[-1], jnp.finfo(theta.dtype).tiny ** 0.5))
    extra = jnp.sum(lane.pull * jnp.append(theta, probed)) - lane.target
    return jnp.append(problem.weights * (predicted[:-1] - problem.values), extra)
