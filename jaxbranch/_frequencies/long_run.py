"""Long-run averages: frequencies, rates, and the steps spent in each enabled set."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._arrays import matmul, quotient
from .._kernel import kernel
from .._process import Process
from .._process.chain import long_run_chain
from .._process.conditions import Conditions, prepare
from .absorption import absorb
from .moves import by_event, solve_points, subset_races, transitions


class Subset(NamedTuple):
    """The steps at which one set of events is enabled."""

    share: Array
    """Their long-run share of all steps."""
    win_probabilities: dict[str, Array]
    """The probability that each enabled event fires at such a step."""


class LongRun(NamedTuple):
    frequencies: Array  # (events,)
    rates: Array  # (events,)
    shares: Array  # (subsets,)
    wins: Array  # (subsets, events)


def frequencies(model: Process, conditions: Conditions | None = None) -> dict[str, Array]:
    """Each event's long-run share of all events, starting from zero counters.

    The arrays have the shape to which the concentrations and the parameters broadcast.
    """
    return by_event(model, _long_run(*prepare(model, conditions)).frequencies)


def event_rates(model: Process, conditions: Conditions | None = None) -> dict[str, Array]:
    """Each event's long-run count per unit of time: its frequency over the mean step duration."""
    return by_event(model, _long_run(*prepare(model, conditions)).rates)


def subsets(model: Process, conditions: Conditions | None = None) -> dict[tuple[str, ...], Subset]:
    """For each reachable set of enabled events, its share of the steps and who wins there."""
    solution = _long_run(*prepare(model, conditions))
    result = {}
    for row, enabled in enumerate(long_run_chain(model)[0].enabled):
        names = tuple(name for name, on in zip(model.events, enabled, strict=True) if on)
        wins = by_event(model, solution.wins[..., row, :])
        result[names] = Subset(solution.shares[..., row], {name: wins[name] for name in names})
    return result


@kernel(many_kernels=True)
def _long_run(model: Process, conditions: Conditions) -> LongRun:
    return solve_points(long_run_at, model, conditions, long_run_chain(model)[0])


def long_run_at(model: Process, conditions: Conditions) -> LongRun:
    """All the averages at one point."""
    chain, _ = long_run_chain(model)
    wins, durations = subset_races(model, conditions, chain)
    labels = jax.nn.one_hot(chain.subset, len(wins), dtype=wins.dtype)
    ends = absorb(transitions(chain, wins), labels[:, :0], labels)
    shares = matmul(ends.classes[0], ends.shares)
    steps_per_time = quotient(ends.classes[0], matmul(ends.shares, durations))
    rates = matmul(matmul(steps_per_time, ends.shares), wins)
    # The wins sum to 1 only as accurately as the quadrature.
    per_step = matmul(shares, wins)
    return LongRun(per_step / jnp.sum(per_step), rates, shares, wins)
