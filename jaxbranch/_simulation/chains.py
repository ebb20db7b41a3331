"""Algorithm 1 of the paper, for any process and many chains at once.

At each step every event draws a waiting time, and the shortest among the enabled ones fires.
The times do not depend on the counters, so a block of steps is drawn in one fused kernel, and
only the choice of the winner runs step by step.

The random bits are a function of (key, event, chain, step). Blocks, segments and devices
therefore have no effect on the result.
"""

import functools
import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._arrays import Real, as_columns, common_shape, traced, with_last_axis
from .._devices import local_mesh, spread
from .._distributions import Distribution
from .._distributions.base import tail_probabilities
from .._errors import InputError, whole_number
from .._kernel import kernel
from .._process import Process
from .._process.chain import counters
from .._process.conditions import Conditions, speeds
from .threefry import threefry

# Steps and chains are numbered with 32-bit integers, and no count can exceed the number of steps.
MAX_EVENTS = 2 * 10**9
MAX_CHAINS = 10**7

BLOCK_DRAWS = 2**17
MIN_BLOCK_STEPS, MAX_BLOCK_STEPS = 8, 1024
# Waiting times drawn between two reports of progress.
SEGMENT_DRAWS = 2**27

Progress = Callable[[int, int], None]
"""Called with the work done so far and the work in all."""

Tally = tuple[Real, Real]
"""Each chain's (chains, events) counts and (chains, counters) counters."""


def count_events(
    model: Process,
    conditions: Conditions,
    key: Array,
    n_events: int,
    n_chains: int,
    progress: Progress | None,
) -> Array:
    """The (*points, chains, events) counts of chains that start from zero counters."""
    shape = (*common_shape((model, conditions)), whole_number("n_chains", n_chains, 1))
    n_events, lanes = whole_number("n_events", n_events, 1), math.prod(shape)
    if n_events > MAX_EVENTS:
        raise InputError(f"n_events must be at most {MAX_EVENTS:,}: use more chains instead")
    if not 0 < lanes <= MAX_CHAINS:
        raise InputError(f"conditions × n_chains must be 1 to {MAX_CHAINS:,}, not {lanes:,}")

    mesh = local_mesh()
    block = min(max(BLOCK_DRAWS * mesh.size // lanes, MIN_BLOCK_STEPS), MAX_BLOCK_STEPS)
    segment = block * max(SEGMENT_DRAWS // (block * lanes * len(model.events)), 1)
    if traced((model, conditions, key)):
        segment = n_events

    tally: Tally = (
        np.zeros((lanes, len(model.events)), np.int32),
        np.zeros((lanes, len(counters(model))), np.int32),
    )
    if progress is not None:
        progress(0, n_events)
    for first in range(0, n_events, segment):
        last = min(first + segment, n_events)
        tally = _run(
            model, conditions, key, tally, first, last, shape=shape, block=block, mesh=mesh
        )
        if progress is not None:
            jax.block_until_ready(tally)
            progress(last, n_events)
    return tally[0].reshape(*shape, -1)


@kernel("shape", "block", "mesh")
def _run(
    model: Process,
    conditions: Conditions,
    key: Array,
    tally: Tally,
    first: Array,
    last: Array,
    shape: tuple[int, ...],
    block: int,
    mesh: Mesh,
) -> Tally:
    """Steps `first` to `last` of every chain."""
    columns, assemble = as_columns(with_last_axis((model, conditions)), shape)
    keys = jax.random.bits(key, (len(model.events), 2), jnp.uint32)

    def on_device(shared: tuple, lanes: tuple) -> Tally:
        (keys, first, last), (columns, chains, tally) = shared, lanes
        part_model, part_conditions = assemble(columns)
        return _advance(part_model, part_conditions, keys, chains, tally, first, last, block)

    chains = jnp.arange(math.prod(shape), dtype=jnp.uint32)
    return spread(on_device, (keys, first, last), (columns, chains, tally), mesh)


def _advance(
    model: Process,
    conditions: Conditions,
    keys: Array,
    chains: Array,
    tally: Tally,
    first: Array,
    last: Array,
    block: int,
) -> Tally:
    n = len(model.events)
    rules = counters(model)
    owner, counted, cap = jnp.array(rules, jnp.int32).reshape(-1, 3).T[..., None]
    constrained = sorted({rule.owner for rule in rules})
    free = [k for k in range(n) if k not in constrained]
    index_mask = 2 ** (n - 1).bit_length() - 1

    def tickets(events: list[int], steps: Array) -> Array:
        """The least of the events' waiting times, as an integer that ends in the event's index.

        Positive floats sort as their bits do, so one `minimum` finds both time and winner.
        """
        times = _waiting_times(model, conditions, events, keys, chains, steps)
        return functools.reduce(
            jnp.minimum,
            (
                (jax.lax.bitcast_convert_type(t, f"int{8 * t.itemsize}") & ~index_mask) | k
                for k, t in zip(events, times, strict=True)
            ),
        )

    def step(tally: Tally, drawn: tuple[Array, list[Array], Array]) -> tuple[Tally, None]:
        (counts, since), (best, contenders, wanted) = tally, drawn
        for event, ticket in zip(constrained, contenders, strict=True):
            met = [since[i] >= rule.cap for i, rule in enumerate(rules) if rule.owner == event]
            best = jnp.where(functools.reduce(jnp.logical_and, met, ticket < best), ticket, best)
        winner = jnp.where(wanted, (best & index_mask).astype(jnp.int32), -1)
        since = jnp.where(winner == owner, 0, jnp.minimum(since + (winner == counted), cap))
        return (counts + (winner == jnp.arange(n, dtype=jnp.int32)[:, None]), since), None

    def run_block(index: Array, tally: Tally) -> Tally:
        steps = (first + index * block + jnp.arange(block)).astype(jnp.uint32)
        drawn = tickets(free, steps), [tickets([k], steps) for k in constrained]
        return jax.lax.scan(step, tally, (*drawn, steps < last.astype(jnp.uint32)))[0]

    blocks = (last - first - 1) // block + 1
    counts, since = jax.lax.fori_loop(0, blocks, run_block, (tally[0].T, tally[1].T))
    return counts.T, since.T


def _waiting_times(
    model: Process,
    conditions: Conditions,
    events: list[int],
    keys: Array,
    chains: Array,
    steps: Array,
) -> Iterator[Array]:
    """A (steps, chains) array for each of `events`, infinite where its speed is 0."""
    laws, speed = model._laws, speeds(model, conditions)
    dtype = speed[0].dtype
    spare = None
    for k in events:
        law = laws[k]
        if type(law).draw is not Distribution.draw:
            age = _own_draws(law, jnp.stack(threefry(keys[k], chains, steps[:, None]), axis=-1))
        else:
            # One call of the generator serves two events.
            bits, spare = (
                threefry(keys[k], chains, steps[:, None]) if spare is None else (spare, None)
            )
            age = law.age_at(*tail_probabilities(bits, dtype))
        time = age if law.delay is None else age + law.delay
        yield jnp.where(speed[k] > 0, time * (1 / speed[k]), jnp.inf)


def _own_draws(law: Distribution, words: Array) -> Array:
    """Ages from a law that has its own sampler, given (steps, chains, 2) words to use as keys."""
    keys = jax.random.wrap_key_data(words, impl="threefry2x32")
    per_chain = jax.tree.map(lambda x: jnp.broadcast_to(x, keys.shape[1:]), law)
    return jax.vmap(jax.vmap(type(law).draw), (None, 0))(per_chain, keys)
