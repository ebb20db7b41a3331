"""Algorithm 1 of the paper, for any process and many chains at once.

At each step every event draws a waiting time, and the shortest among the enabled ones fires.
The times depend on neither state nor counters, so a block of steps is drawn in one fused kernel,
and only the choice of the winner runs step by step.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._exact.masses import Growth, Mass
from .._model.chain import Rules
from .._model.conditions import Clocks
from .._util.arrays import AnyArray, Mask
from .._util.devices import on_all_cores, tuning
from .draws import as_ranks, first_ticket, never, read_ticket

NOBODY = -1


class Tally(NamedTuple):
    """Where the chains are. They run along the last axis of each field."""

    counts: AnyArray  # (events, chains)
    times: AnyArray  # (states, chains), or no rows if time is not kept
    state: AnyArray  # (chains,)
    counters: AnyArray  # (counters, chains)
    in_a_row: AnyArray  # (sequences, chains) How often each has fired.
    matched: AnyArray  # (sequences, chains) Bit j is set if the last events are its first j + 1.
    # (2, chains) The mean mass of the radical and its mean square, given the events so far. No rows
    # unless masses are kept.
    mass: AnyArray
    ended: AnyArray  # (2 × events, chains) Their sums over the chains that each event has ended.


Paces = Callable[[AnyArray], tuple[Clocks, Mask]]
"""From the counts: the clocks for the next block of steps, and which chains take it."""


def advance(
    rules: Rules,
    sequences: list[list[int]],
    paces: Paces,
    keys: Array,
    chains: Array,
    tally: Tally,
    span: tuple[Array, Array],
    block: int,
    growth: Sequence[Growth],
) -> Tally:
    """The steps in `span` of the numbered `chains`, drawn `block` at a time."""
    first, last = span
    groups = _enabled_together(rules)

    def run_block(index: Array, tally: Tally) -> Tally:
        steps = (first + index * block + jnp.arange(block)).astype(jnp.uint32)
        # Without the barriers, a block of one step is drawn again for each event's count.
        clocks, goes_on = jax.lax.optimization_barrier(paces(tally.counts))
        drawn = [first_ticket(clocks, group, keys, chains, steps) for group in groups]
        unpack: Callable[[list[Array]], list[Array]] = list
        if not len(tally.times):
            drawn, unpack = as_ranks(drawn, len(rules.events))
        drawn = jax.lax.optimization_barrier(drawn)

        def step(tally: Tally, row: tuple[list[Array], Array]) -> tuple[Tally, None]:
            tickets, is_taken = unpack(row[0]), row[1] & goes_on
            return _step(rules, sequences, groups, growth, tally, tickets, is_taken), None

        # A block's time is summed from 0, so that a long run's total does not round it away.
        fresh = tally._replace(times=jnp.zeros_like(tally.times))
        rows = drawn, steps < last.astype(jnp.uint32)
        after = jax.lax.scan(step, fresh, rows, unroll=tuning().unrolled_steps)[0]
        return after._replace(times=tally.times + after.times)

    # A batch has blocks of one step, and a turn of the loop may take several of those.
    per_turn = max(tuning().unrolled_steps // block, 1)

    def take_turn(turn: Array, tally: Tally) -> Tally:
        for k in range(per_turn):
            tally = run_block(turn * per_turn + k, tally)
        return tally

    turns = (last - first - 1) // (block * per_turn) + 1
    result: Tally = jax.lax.fori_loop(0, turns, take_turn, tally)
    return on_all_cores(result)


def _enabled_together(rules: Rules) -> list[list[int]]:
    """Unconstrained events of the same states form one group. Each other event is alone."""
    groups = defaultdict(list)
    for k, states in enumerate(rules.enabled_in):
        groups[k if k in rules.constrained else states].append(k)
    return list(groups.values())


def _step(
    rules: Rules,
    sequences: list[list[int]],
    groups: list[list[int]],
    growth: Sequence[Growth],
    tally: Tally,
    tickets: list[Array],
    goes_on: Array,
) -> Tally:
    best = no_ticket = never(tickets[0])
    for group, ticket in zip(groups, tickets, strict=True):
        best = jnp.where(_is_enabled(rules, group[0], tally) & (ticket < best), ticket, best)
    winner, time = read_ticket(best, len(rules.events))
    fires = goes_on & (best < no_ticket)
    winner = jnp.where(fires, winner, NOBODY)

    state = tally.state
    for k, target in enumerate(rules.target):
        state = state if target is None else jnp.where(winner == k, target, state)
    counts = tally.counts + (winner == _column(range(len(rules.events))))
    times = tally.times + jnp.where(
        fires & (tally.state == _column(range(len(tally.times)))), time, 0
    )
    counters = _count(rules, tally.counters, winner)
    masses = _grown(growth, tally, winner) if growth else (tally.mass, tally.ended)
    return Tally(counts, times, state, counters, *_match(sequences, tally, winner), *masses)


def _grown(growth: Sequence[Growth], tally: Tally, winner: Array) -> tuple[Array, Array]:
    """The new `mass` and `ended`."""

    def plus(mass: Array, added: Mass | None) -> Array:
        if added is None:
            return mass
        return jnp.stack(
            [mass[0] + added.first, mass[1] + 2 * mass[0] * added.first + added.second]
        )

    mass, handed = jnp.asarray(tally.mass), []
    for k, (before, chains, after) in enumerate(growth):
        own, nothing = plus(jnp.asarray(tally.mass), before), jnp.zeros_like(mass)
        handed.append(nothing if chains is None else jnp.where(winner == k, own, 0))
        mass = jnp.where(winner == k, plus(own if chains is None else nothing, after), mass)
    return mass, jnp.concatenate(handed) + tally.ended


def _match(sequences: list[list[int]], tally: Tally, winner: Array) -> tuple[AnyArray, Array]:
    """The new `in_a_row` and `matched`, by the shift-and rule of string matching."""
    fits = jnp.zeros_like(tally.matched)
    for event in sorted({k for sequence in sequences for k in sequence}):
        places = [sum(1 << j for j, k in enumerate(x) if k == event) for x in sequences]
        fits = jnp.where(winner == event, _column(places), fits)
    matched = (2 * tally.matched + 1) & fits
    in_a_row = tally.in_a_row + (matched >> _column([len(x) - 1 for x in sequences]))
    return in_a_row, jnp.where(winner == NOBODY, tally.matched, matched)


def _is_enabled(rules: Rules, event: int, tally: Tally) -> Mask:
    tests = [tally.counters[i] >= c.cap for i, c in enumerate(rules.counters) if c.owner == event]
    if len(rules.enabled_in[event]) < len(rules.states):
        here = (tally.state == state for state in sorted(rules.enabled_in[event]))
        tests.append(functools.reduce(operator.or_, here))
    return functools.reduce(operator.and_, tests, True)


def _count(rules: Rules, counters: AnyArray, winner: Array) -> Array:
    """The counters once `winner` has been counted, and then has cleared those that it resets."""
    counted = _column([counter.counted for counter in rules.counters])
    caps = _column([counter.cap for counter in rules.counters])
    counters = jnp.minimum(counters + (winner == counted), caps)
    clearers = [sorted(counter.cleared_by) for counter in rules.counters]
    for i in range(max(map(len, clearers), default=0)):
        counters = jnp.where(winner == _column([x[i % len(x)] for x in clearers]), 0, counters)
    return counters


def _column(numbers: range | list[int]) -> np.ndarray:
    return np.array(numbers, np.int32).reshape(-1, 1)
