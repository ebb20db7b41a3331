"""Steps from an optax optimizer."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from .._model import Process
from .._model.process import substitute
from .._util.arrays import Real
from .._util.devices import own_devices, precision_context
from .._util.errors import InputError
from .._util.kernel import kernel
from .chi_squared import weighted_squares
from .gauss_newton import Slope
from .problem import Problem
from .space import Coordinates

# The sets of further arguments that optax's optimizers take, in the order in which they are tried.
EXTRAS = (("value", "grad", "value_fn"), ("obj_fn",), ("grad_fn",), ("value", "obj_fn"), ())


class _Objective(eqx.Module):
    """χ²(θ) in JAX, for optimizers that evaluate it themselves."""

    model: Process
    coordinates: Coordinates
    slot_of: Real  # (points, parameters)
    conditions: dict[str, Real]
    output: Real
    values: Real
    sigma: Real
    low: Real
    high: Real

    def __call__(self, theta: Array) -> Array:
        # `clip`, with a whole derivative at the bounds.
        theta = jnp.where(
            theta < self.low, self.low, jnp.where(theta > self.high, self.high, theta)
        )
        slots = self.coordinates.slot_values(self.coordinates.free_values(theta, jnp), jnp)
        columns = dict(zip(self.model.parameters, slots[self.slot_of].T, strict=True))
        model = substitute(self.model, columns)
        return weighted_squares(model, self.conditions, self.output, self.values, self.sigma)


class _Convention(NamedTuple):
    """How an optimizer wants to be called."""

    optimizer: Any
    extras: tuple[str, ...]
    looks_ahead: bool  # Whether it keeps a fast and a slow copy of the parameters.


class OptaxStepper:
    """All lanes stay in the compiled update, also those that have finished."""

    def __init__(self, optimizer: Any, problem: Problem, theta: np.ndarray) -> None:
        space, points = problem.space, problem.points
        self.precision, self.running = problem.predictor.precision, np.arange(len(theta))
        self.here = self._cast((theta, np.zeros(len(theta)), np.zeros_like(theta)))
        objective = _Objective(
            problem.predictor.model,
            space.coordinates,
            space.layout.slot_of[points.group],
            dict(points.conditions),
            points.output,
            problem.data.values,
            problem.sigma,
            space.low,
            space.high,
        )
        with precision_context(self.precision), own_devices():
            self.objective = jax.device_put(self._cast(objective))
            self.convention = _find_convention(optimizer, self.objective)
            self.state = _start(self.here[0], convention=self.convention)

    def keep(self, lanes: np.ndarray) -> None:
        self.running = self.running[lanes]

    def step(self, here: Slope, best: Slope, gain: np.ndarray) -> np.ndarray:
        lanes, (theta, value, gradient) = self.running, (x.copy() for x in self.here)
        # A finished lane has nowhere to go, and must not keep a line search busy.
        gradient[:] = 0
        theta[lanes], value[lanes], gradient[lanes] = here.theta, here.value, here.gradient
        self.here = theta, value, gradient
        with precision_context(self.precision), own_devices():
            onward, self.state = _update(
                self.objective, self.state, *self.here, convention=self.convention
            )
        return np.asarray(onward, float)[lanes]

    def _cast(self, tree: Any) -> Any:
        def cast(leaf: Any) -> np.ndarray:
            array = np.asarray(leaf)
            return array.astype(self.precision) if array.dtype.kind == "f" else array

        return jax.tree.map(cast, tree)


def _find_convention(optimizer: Any, objective: _Objective) -> _Convention:
    """optax has no way to ask an optimizer what it needs, so each way of calling it is tried."""
    theta, errors = objective.low, []
    for convention in (
        _Convention(optimizer, (), True),
        *(_Convention(optimizer, x, False) for x in EXTRAS),
    ):
        try:
            state = jax.eval_shape(functools.partial(_init, convention), theta)
            update = functools.partial(_update_lane, convention, objective)
            jax.eval_shape(update, state, theta, theta.sum(), theta)
        except (TypeError, ValueError, AttributeError, AssertionError) as error:
            errors.append(error)
        else:
            return convention
    raise InputError(
        f"the optimizer {_name(optimizer, theta)} cannot be used. It must work on one vector of "
        f"parameters, from the value, the gradient or the objective itself. It said: {errors[1]}"
    )


def _name(optimizer: Any, theta: Array) -> str:
    """Optimizers have no names, but their parts and states do."""
    names = [optimizer.update.__qualname__.partition(".")[0]]
    try:
        state = jax.eval_shape(optimizer.init, theta)
    except (TypeError, ValueError, AttributeError, AssertionError):
        return str(names[0])
    parts = jax.tree.leaves(state, is_leaf=lambda x: hasattr(x, "_fields"))
    return f"{names[0]} ({', '.join(dict.fromkeys(type(part).__name__ for part in parts))})"


def _init(convention: _Convention, theta: Array) -> tuple[Any, Array]:
    """The optimizer's state, and the slow copy of θ."""
    params = optax.LookaheadParams(theta, theta) if convention.looks_ahead else theta
    return convention.optimizer.init(params), theta


@kernel("convention")
def _start(theta: Array, convention: _Convention) -> Any:
    state = jax.vmap(functools.partial(_init, convention))(theta)
    # Weak types would make the update compile again at its second step.
    return jax.tree.map(lambda x: x.astype(x.dtype), state)


@kernel("convention", many_kernels=True)
def _update(objective: _Objective, state: Any, *here: Array, convention: _Convention) -> Any:
    return jax.vmap(functools.partial(_update_lane, convention, objective))(state, *here)


def _update_lane(
    convention: _Convention,
    objective: Callable[[Array], Array],
    state: Any,
    theta: Array,
    value: Array,
    gradient: Array,
) -> tuple[Array, Any]:
    (inner, slow), optimizer = state, convention.optimizer
    offered = {
        "value": value,
        "grad": gradient,
        "value_fn": objective,
        "obj_fn": objective,
        "grad_fn": lambda theta, _: jax.grad(objective)(theta),
    }
    params: Any = optax.LookaheadParams(theta, slow) if convention.looks_ahead else theta
    updates, inner = optimizer.update(
        gradient, inner, params, **{x: offered[x] for x in convention.extras}
    )
    if jax.tree.map(jnp.shape, updates) != jax.tree.map(jnp.shape, params):
        raise ValueError("its updates do not have the shape of the parameters")
    params = optax.apply_updates(params, updates)
    theta, slow = params if convention.looks_ahead else (params, slow)
    return theta, (inner, slow)
