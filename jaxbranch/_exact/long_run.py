"""Long-run averages: frequencies, rates, and the steps spent in each enabled set."""

import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model import Process
from .._model.chain import Chain, Classes, classes_of, exact_chain, has_one_fate, long_run_chain
from .._model.conditions import Clocks, Conditions, clocks, laws_of, prepare, stopped_events
from .._model.observable import Sequences
from .._model.process import event_indices, rules_of
from .._util.arrays import Real, matmul, quotient, reciprocal, total
from .._util.export import exportable
from .._util.kernel import kernel
from .absorption import absorb
from .moves import by_name, lone_race, nan_unless, solve_points, stacked_races, transitions
from .race import is_memoryless
from .small_chain import class_shares

# A chain within these limits is written out in scalars. Beyond them that would compile slowly.
SMALL_NODES, SMALL_EVENTS, SMALL_CONCENTRATIONS = 16, 16, 5
# So many races that need quadrature are each written out. More of them share a loop.
LONE_RACES = 2


@exportable
class Subset(NamedTuple):
    """The steps at which one set of events is enabled."""

    share: Array
    """Their long-run share of all steps."""
    win_probabilities: dict[str, Array]
    """The probability that each enabled event fires at such a step."""


class LongRun(NamedTuple):
    """Means per step, at one point. NaN if the process can come to a halt."""

    counts: list[Real]  # By event.
    times: list[Real]  # By state.
    steps_per_time: Any  # (races,)
    shares: Any  # (races,)
    wins: Any  # (races, events)
    in_a_row: list[Real]  # How often each of some sequences of events starts.


def frequencies(model: Process, conditions: Conditions | None = None) -> dict[str, Array]:
    """Each event's long-run share of all events, starting in the first state from zero counters.

    Args:
        model, conditions: as for `observe`, without a conversion.

    Returns:
        By event, arrays with the shape to which the conditions and the parameters broadcast.

    Example:
        >>> shares = jb.frequencies(jb.load_model("classical"), {"control_agent": 0})
        >>> print(f"{1 / shares['backbiting']:.1f}")
        34.0
    """
    shares = _frequencies(*prepare(model, conditions))
    return by_name(list(model.events), shares)


def event_rates(model: Process, conditions: Conditions | None = None) -> dict[str, Array]:
    """Each event's long-run count per unit of time: its frequency over the mean step duration.

    Args:
        model, conditions: as for `observe`, without a conversion.

    Returns:
        An array for each event, by name.

    Example:
        >>> print(f"{jb.event_rates(jb.load_model('classical'))['deactivation']:.1f}")
        20.0
    """
    rates, _, _ = _by_race(*prepare(model, conditions))
    return by_name(list(model.events), rates)


def subsets(model: Process, conditions: Conditions | None = None) -> dict[tuple[str, ...], Subset]:
    """The long run, taken apart by which events are enabled.

    Args:
        model, conditions: as for `observe`, without a conversion.

    Returns:
        For each reachable set of enabled events, its `share` of the steps and its
        `win_probabilities`.

    Example:
        >>> list(jb.subsets(jb.load_model("classical")))[0]
        ('propagation', 'deactivation')
    """
    _, shares, wins = _by_race(*prepare(model, conditions))
    result: dict[tuple[str, ...], Subset] = {}
    for race, enabled in enumerate(long_run_chain(rules_of(model)).enabled):
        names = tuple(itertools.compress(model.events, enabled))
        chances = by_name(list(model.events), wins[..., race, :])
        # Several states can enable the same events.
        share = shares[..., race] + (result[names].share if names in result else 0)
        result[names] = Subset(share, {name: chances[name] for name in names})
    return result


@kernel()
def _frequencies(model: Process, conditions: Conditions) -> Array:
    def at(model: Process, conditions: Conditions) -> Array:
        counts = jnp.stack(long_run_at(model, conditions).counts)
        return counts / counts.sum()  # The wins sum to 1 only as accurately as the quadrature.

    return solve_points(at, model, conditions, long_run_chain(rules_of(model)))


@kernel()
def _by_race(model: Process, conditions: Conditions) -> tuple[Array, Array, Array]:
    def at(model: Process, conditions: Conditions) -> tuple[Array, Array, Array]:
        means = long_run_at(model, conditions)
        wins = jnp.asarray(means.wins)
        return matmul(jnp.asarray(means.steps_per_time), wins), jnp.asarray(means.shares), wins

    return solve_points(at, model, conditions, long_run_chain(rules_of(model)))


def long_run_at(model: Process, conditions: Conditions, sequences: Sequences = ()) -> LongRun:
    """All the averages at one point."""
    chain, events = chain_for(model, sequences), event_indices(model, sequences)
    classes = classes_of(chain, events)
    solve = _small if _is_small(model, chain) else _large
    means, by_class, halted = solve(model, clocks(model, conditions), chain, classes)

    def how_often(sequence: list[int], paths: np.ndarray) -> Real:
        """From each class of nodes, each of its events must win the race that it meets."""
        chances = (
            math.prod((means.wins[x][k] for x, k in zip(path, sequence, strict=True)), start=share)
            for share, path in zip(by_class, paths, strict=True)
            if chain.enabled[path, sequence].all()
        )
        return total([0 * halted, *chances])

    in_a_row = list(map(how_often, events, classes.paths))
    result: LongRun = nan_unless(halted == 0, means._replace(in_a_row=in_a_row))
    return result


def chain_for(model: Process, sequences: Sequences) -> Chain:
    """Which events can follow each other shows only in the chain that goes step by step."""
    return (exact_chain if sequences else long_run_chain)(rules_of(model))


def _is_small(model: Process, chain: Chain) -> bool:
    """Whether the chain is small, and has one closed class whatever the values are.

    A concentration of 0 can cut a chain apart, and so can a bounded law that always wins.
    """
    names, rules = model.concentrations, rules_of(model)
    return (
        len(chain.race) <= SMALL_NODES
        and len(model.events) <= SMALL_EVENTS
        and len(names) <= SMALL_CONCENTRATIONS
        and all(law.support()[1] is None for law in laws_of(model))
        and all(
            has_one_fate(long_run_chain(rules, stopped_events(model, absent)))
            for count in range(len(names) + 1)
            for absent in itertools.combinations(names, count)
        )
    )


def _small(
    model: Process, paces: Clocks, chain: Chain, classes: Classes
) -> tuple[LongRun, Any, Real]:
    """The averages; and the shares of steps in each class, and at which nothing can fire."""
    hard = sum(not is_memoryless(list(itertools.compress(paces.laws, x))) for x in chain.enabled)
    if hard <= LONE_RACES:
        races = [lone_race(paces, mask, model.resolution) for mask in chain.enabled]
        wins, durations = [race[0] for race in races], [race[1] for race in races]
    else:
        wins, durations = stacked_races(paces, chain.enabled, model.resolution)
        wins, durations = [list(row) for row in wins], list(durations)
    by_class, zero = class_shares(chain, classes, wins), jnp.zeros_like(durations[0])
    shares = [total(itertools.compress(by_class, classes.race == k)) for k in range(len(wins))]

    def mean(values: Any, races: np.ndarray) -> Real:
        return total([zero, *(shares[k] * values[k] for k in np.flatnonzero(races))])

    counts = [mean([row[k] for row in wins], on) for k, on in enumerate(chain.enabled.T)]
    times = [mean(durations, chain.state == k) for k in range(len(model.states) or 1)]
    pace = reciprocal(total(times))
    halted = mean([duration == 0 for duration in durations], np.ones(len(shares)))
    wins = [[zero + x for x in row] for row in wins]
    means = LongRun(counts, times, [x * pace for x in shares], [zero + x for x in shares], wins, [])
    return means, by_class, halted


def _large(
    model: Process, paces: Clocks, chain: Chain, classes: Classes
) -> tuple[LongRun, Any, Real]:
    """The same for any chain. Closed classes are weighted by the chance of ending in them."""
    wins, durations = stacked_races(paces, chain.enabled, model.resolution)
    labels = jax.nn.one_hot(classes.of_node, len(classes.race), dtype=wins.dtype)
    ends = absorb(transitions(chain, wins), labels[:, :0], labels)
    by_race = matmul(ends.shares, jax.nn.one_hot(classes.race, len(wins), dtype=wins.dtype))
    shares = matmul(ends.classes[0], by_race)
    class_paces = quotient(ends.classes[0], matmul(by_race, durations))
    in_state = jax.nn.one_hot(chain.state, len(model.states) or 1, dtype=wins.dtype)
    counts, times = matmul(shares, wins), matmul(shares * durations, in_state)
    means = LongRun(list(counts), list(times), matmul(class_paces, by_race), shares, wins, [])
    return means, matmul(ends.classes[0], ends.shares), jnp.sum(shares * (durations == 0))
