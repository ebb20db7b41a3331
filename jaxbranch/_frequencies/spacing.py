"""How many events of one kind fall between successive events of another."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import matmul, traced
from .._errors import InputError, whole_number
from .._kernel import kernel
from .._process import Process
from .._process.chain import counters, exact_chain, long_run_chain
from .._process.conditions import Conditions, prepare
from .absorption import absorb
from .moves import solve_points, subset_races, transitions


def spacing_distribution(
    model: Process, max_count: int, conditions: Conditions | None = None
) -> Array:
    """The long-run law of the number of propagations between successive branches.

    In general: of the denominator events of `model.ratio` between successive numerator events.
    The last axis holds P(0), …, P(max_count); the mass beyond is left out. The mean is 1 / ratio.
    """
    length = whole_number("max_count", max_count, 0, 10**8) + 1
    result = _spacing(*prepare(model, conditions), length=length)
    if not traced(result) and np.isnan(result).any():
        raise InputError(f"{model._observable[0]} does not keep firing, so it has no spacing")
    return result


@kernel("length", many_kernels=True)
def _spacing(model: Process, conditions: Conditions, length: int) -> Array:
    marker, counted = (list(model.events).index(name) for name in model._observable)
    if [c[:2] for c in counters(model)] == [(marker, counted)]:
        # A requirement of c shifts the law for a requirement of 1 by c − 1.
        chain, cap = long_run_chain(model)
        chain, shift = chain._replace(chance=np.ones_like(chain.chance)), cap - 1
    else:
        chain, shift = exact_chain(model), 0
    event, n = np.arange(len(model.events)), len(chain.subset)

    def at(model: Process, conditions: Conditions) -> Array:
        wins, _ = subset_races(model, conditions, chain)
        states = jnp.eye(n, dtype=wins.dtype)
        ends = absorb(transitions(chain, wins), states[:, :0], states)
        stationary = matmul(ends.classes[0], ends.shares)
        after_marker = matmul(stationary, transitions(chain, wins, event == marker))

        # Skip all other events: from each state, either a counted event or the marker is next.
        others = transitions(chain, wins, (event != marker) & (event != counted))
        ways_on = [transitions(chain, wins, event == counted), wins[chain.subset, marker, None]]
        exits = absorb(others, jnp.hstack(ways_on), jnp.ones((n, 1), wins.dtype)).exits

        def count_one(state: Array, _: None) -> tuple[Array, Array]:
            onward = matmul(state, exits)
            return onward[:n], onward[n]

        start = after_marker / after_marker.sum()
        masses = jax.lax.scan(count_one, start, length=max(length - shift, 0))[1]
        return jnp.pad(masses, (min(shift, length), 0))

    return solve_points(at, model, conditions, chain)
