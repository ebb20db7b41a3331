"""Races on their own: win probabilities, and how accurately the quadrature gets them."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from .._distributions import Distribution
from .._kernel import kernel
from .._process import Event, Process
from .._process.chain import long_run_chain
from .._process.clocks import Conditions, clocks
from .._process.conditions import prepare
from .._process.process import MAX_RESOLUTION, rules_of
from .moves import finite, solve_points, stacked_races

# Below this, an error in a probability is measured against this value instead of against itself.
RAREST = 1e-20


def win_probabilities(distributions: Sequence[Distribution], *, resolution: int = 1) -> Array:
    """P(k is the shortest) = ∫ f_k(t) Π_{j≠k} S_j(t) dt, along the last axis of the result."""
    events = {str(k): Event(law) for k, law in enumerate(distributions)}
    return finite(_wins(*prepare(Process(events, resolution=resolution), None))[..., 0, :])


def quadrature_error(model: Process, conditions: Conditions | None = None) -> Array:
    """An estimate of the largest relative error of any win probability, at each point.

    It is the change when the resolution is doubled, or the distance of a race's total from 1 if
    that is larger. Raise the model's `resolution` to lower it.
    """
    model, conditions = prepare(model, conditions)
    other = 2 * model.resolution if 2 * model.resolution <= MAX_RESOLUTION else MAX_RESOLUTION // 2
    return _discrepancy(model, dataclasses.replace(model, resolution=other), conditions)


@kernel(many_kernels=True)
def _discrepancy(model: Process, finer: Process, conditions: Conditions) -> Array:
    wins, better = _wins(model, conditions), _wins(finer, conditions)
    change = jnp.abs(wins - better) / jnp.maximum(better, RAREST)
    totals = wins.sum(-1)  # Of a race that no event enters, 0.
    return jnp.maximum(change.max(-1), jnp.where(totals == 0, 0, jnp.abs(totals - 1))).max(-1)


@kernel(many_kernels=True)
def _wins(model: Process, conditions: Conditions) -> Array:
    chain = long_run_chain(rules_of(model))

    def at(model: Process, conditions: Conditions) -> Array:
        return stacked_races(clocks(model, conditions), chain.enabled, model.resolution).wins

    return solve_points(at, model, conditions, chain)
