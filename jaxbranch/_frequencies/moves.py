"""The counter chain's transition probabilities at one point: a race for each enabled set."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import traced
from .._errors import InputError
from .._process import Process
from .._process.chain import Chain
from .._process.conditions import Conditions, is_valid, speeds
from .._race import race, race_size
from .batching import pointwise


def subset_races(model: Process, conditions: Conditions, chain: Chain) -> tuple[Array, Array]:
    """The (subsets, events) win probabilities, and the (subsets,) mean durations of a step."""
    unmasked = speeds(model, conditions)

    def among(enabled: Array) -> tuple[Array, Array]:
        masked = [jnp.where(enabled[k], speed, 0) for k, speed in enumerate(unmasked)]
        wins, duration = race(model._laws, masked, model.resolution)
        return jnp.stack(wins), duration

    return jax.lax.map(jax.checkpoint(among), chain.enabled)


def transitions(chain: Chain, wins: Array, by: np.ndarray | bool = True) -> Array:
    """The (states, states) probabilities of moving, counting only the events marked in `by`."""
    n = len(chain.subset)
    flows = wins[chain.subset] * (chain.chance * by).astype(wins.dtype)
    return jnp.zeros((n, n), wins.dtype).at[np.arange(n)[:, None], chain.successor].add(flows)


def point_size(model: Process, chain: Chain) -> int:
    """About how many numbers solving one point holds in memory."""
    return race_size(model._laws, model.resolution) + 4 * len(chain.subset) ** 2


def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function of (model, conditions) give NaN for inputs that a trace could not refuse."""

    def checked_function(model: Process, conditions: Conditions) -> Any:
        valid = is_valid(model, conditions)
        return jax.tree.map(lambda x: jnp.where(valid, x, jnp.nan), function(model, conditions))

    return checked_function


def solve_points(
    function: Callable[[Process, Conditions], Any],
    model: Process,
    conditions: Conditions,
    chain: Chain,
) -> Any:
    """A function of one point of `chain`, over all the points."""
    return pointwise(guarded(function), (model, conditions), point_size(model, chain))


def finite(values: Array) -> Array:
    """`values`, unless they are known and valid inputs have overflowed on the way to them."""
    if not traced(values) and not np.isfinite(values).all():
        raise InputError(
            f"the model's times and concentrations span too wide a range for {values.dtype}"
        )
    return values


def by_event(model: Process, values: Array) -> dict[str, Array]:
    """Name the entries along the last axis."""
    return dict(zip(model.events, jnp.unstack(finite(values), axis=-1), strict=True))
