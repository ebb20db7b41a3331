"""Random waiting times, each a function of (key, event, chain, step) alone."""

import functools
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from .._distributions import Distribution
from .._distributions.base import tail_probabilities
from .._process.clocks import Clocks
from .threefry import threefry


def first_ticket(
    clocks: Clocks, events: Sequence[int], keys: Array, chains: Array, steps: Array
) -> Array:
    """The (steps, chains) least of the events' waiting times, as tickets.

    A ticket is a time's bits with the event's index in place of the last few. Positive floats sort
    as their bits do, so one `minimum` finds both time and winner.
    """
    mask = _index_mask(len(clocks.laws))
    times = _waiting_times(clocks, events, keys, chains, steps)
    tickets = (
        (jax.lax.bitcast_convert_type(t, f"int{8 * t.itemsize}") & ~mask) | k
        for k, t in zip(events, times, strict=True)
    )
    return functools.reduce(jnp.minimum, tickets)


def never(like: Array) -> Array:
    """Tickets that every finite time beats."""
    infinity = jnp.full_like(like, jnp.inf, f"float{8 * like.itemsize}")
    return jax.lax.bitcast_convert_type(infinity, like.dtype)


def read_ticket(ticket: Array, n_events: int) -> tuple[Array, Array]:
    """The event and its waiting time."""
    mask = _index_mask(n_events)
    time = jax.lax.bitcast_convert_type(ticket & ~mask, f"float{8 * ticket.itemsize}")
    return (ticket & mask).astype(jnp.int32), time


def _index_mask(n_events: int) -> int:
    return int(2 ** (n_events - 1).bit_length() - 1)


def _waiting_times(
    clocks: Clocks, events: Sequence[int], keys: Array, chains: Array, steps: Array
) -> Iterator[Array]:
    """A (steps, chains) array for each of `events`, infinite where its speed is 0."""
    spare = None
    for k in events:
        law, speed = clocks.laws[k], clocks.speeds[k]
        if type(law).draw is not Distribution.draw:
            age = _own_draws(law, jnp.stack(threefry(keys[k], chains, steps[:, None]), axis=-1))
        else:
            # One call of the generator serves two events.
            bits, spare = (
                threefry(keys[k], chains, steps[:, None]) if spare is None else (spare, None)
            )
            age = law.age_at(*tail_probabilities(bits, speed.dtype))
        time = age if law.delay is None else age + law.delay
        yield jnp.where(speed > 0, time * (1 / speed), jnp.inf)


def _own_draws(law: Distribution, words: Array) -> Array:
    """Ages from a law that has its own sampler, given (steps, chains, 2) words to use as keys."""
    keys = jax.random.wrap_key_data(words, impl="threefry2x32")
    per_chain = jax.tree.map(lambda x: jnp.broadcast_to(x, keys.shape[1:]), law)
    return jax.vmap(jax.vmap(type(law).draw), (None, 0))(per_chain, keys)
