"""The counter chain: the states that a process's constraints let it reach, and the moves between.

Only structure is decided here. The probability of each move comes from a race.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .conditions import silent_events
from .process import Process

MAX_STATES = 4096


class TooManyStates(InputError):
    """The exact solution would need more than `MAX_STATES` states."""


class Counter(NamedTuple):
    """How often `counted` has fired since `owner` last did, up to `cap`. Events are indices."""

    owner: int
    counted: int
    cap: int


class Chain(NamedTuple):
    """State 0 has every counter at zero."""

    successor: np.ndarray  # (states, events) The state after each event.
    chance: np.ndarray  # (states, events) The probability that the event really moves the state.
    subset: np.ndarray  # (states,) Each state's row in `enabled`.
    enabled: np.ndarray  # (subsets, events) The distinct sets of enabled events.


def counters(model: Process) -> tuple[Counter, ...]:
    """One counter for each requirement."""
    index = {name: k for k, name in enumerate(model.events)}
    return tuple(
        Counter(index[name], index[other], count)
        for name, event in model.events.items()
        for other, count in event.requires.items()
    )


def exact_chain(model: Process) -> Chain:
    """The chain that follows the process step by step."""
    return _explore(*_live_part(model))


def long_run_chain(model: Process) -> tuple[Chain, int]:
    """A chain with the same long-run averages, and how many counts one of its steps stands for.

    With a single counter, all that matters in the long run is the mean wait for its cap c. So the
    c waiting states become one, which a counted event leaves with probability 1/c.
    """
    live, can_fire = _live_part(model)
    if len(live) != 1:
        return _explore(live, can_fire), 1
    (counter,) = live
    chain = _explore((counter._replace(cap=1),), can_fire)
    chance = chain.chance.copy()
    chance[0, counter.counted] = 1 / counter.cap
    return chain._replace(chance=chance), counter.cap


def _live_part(model: Process) -> tuple[tuple[Counter, ...], tuple[bool, ...]]:
    """The counters of the events that can fire, and which events those are."""
    silent = silent_events(model, {})
    can_fire = tuple(name not in silent for name in model.events)
    return tuple(c for c in counters(model) if can_fire[c.owner]), can_fire


@functools.lru_cache(maxsize=64)
def _explore(live: tuple[Counter, ...], can_fire: tuple[bool, ...]) -> Chain:
    """Breadth-first search from zero counters."""
    owner, counted, cap = np.array(live, dtype=np.int32).reshape(-1, 3).T
    events = np.arange(len(can_fire))[:, None]
    resets, advances = events == owner, events == counted  # (events, counters)

    states = [np.zeros_like(cap)]
    index = {states[0].tobytes(): 0}
    successors, enabled = [], []
    for here, state in enumerate(states):
        enabled.append(can_fire & ~(resets & (state < cap)).any(1))
        after = np.where(resets, 0, np.minimum(state + advances, cap))
        successors.append(np.full(len(can_fire), here))
        for event in np.flatnonzero(enabled[-1]):
            successors[-1][event] = index.setdefault(after[event].tobytes(), len(states))
            if len(index) > len(states):
                states.append(after[event].copy())
        if len(states) > MAX_STATES:
            raise TooManyStates(
                f"the constraints give more than {MAX_STATES} states, the limit for exact "
                "results. `simulate` has no such limit and still runs this model."
            )
    sets, subset = np.unique(enabled, axis=0, return_inverse=True)
    # These arrays outlive a trace, so their type must be one that both precisions have.
    successor = np.array(successors, np.int32)
    return Chain(successor, np.ones(successor.shape), subset.ravel().astype(np.int32), sets)
