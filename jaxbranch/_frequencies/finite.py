"""Expected counts after a finite number of events."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._arrays import matmul
from .._errors import whole_number
from .._kernel import kernel
from .._process import Process
from .._process.chain import exact_chain
from .._process.conditions import Conditions, prepare
from .moves import by_event, solve_points, subset_races, transitions


def expected_counts(
    model: Process, n_events: int, conditions: Conditions | None = None
) -> dict[str, Array]:
    """The exact mean count of each event among the first `n_events`, from zero counters.

    With transition matrix T and win probabilities W by state, that is row 0 of Σ_{g<G} Tᵍ W.
    Repeated squaring makes the cost grow as log G. Under `jit`, `n_events` must be static.
    """
    digits = [int(digit) for digit in reversed(f"{whole_number('n_events', n_events, 0):b}")]
    # Padded with −1, for "no more digits", so that most values share one compiled program.
    bits = np.array(digits + [-1] * (-len(digits) % 32), np.int32)
    return by_event(model, _expected_counts(*prepare(model, conditions), bits))


@kernel(many_kernels=True)
def _expected_counts(model: Process, conditions: Conditions, bits: Array) -> Array:
    chain = exact_chain(model)

    def double(carry: tuple[Array, ...], bit: Array) -> tuple[Array, ...]:
        """`leap` and `gain` cover 2ᵏ steps; `state` and `counts` cover the lower bits of G."""
        leap, gain, state, counts = carry
        # Squaring would double the rounding error in the row sums each time.
        leap /= leap.sum(1, keepdims=True)
        counts = jnp.where(bit, counts + matmul(state, gain), counts)
        state = jnp.where(bit, matmul(state, leap), state)
        return matmul(leap, leap), gain + matmul(leap, gain), state, counts

    def take(carry: tuple[Array, ...], bit: Array) -> tuple[tuple[Array, ...], None]:
        return jax.lax.cond(bit < 0, lambda: carry, lambda: double(carry, bit)), None

    def at(model: Process, conditions: Conditions) -> Array:
        wins, _ = subset_races(model, conditions, chain)
        wins /= wins.sum(1, keepdims=True)
        origin = jax.nn.one_hot(0, len(chain.subset), dtype=wins.dtype)
        start = [transitions(chain, wins), wins[chain.subset], origin, jnp.zeros_like(wins[0])]
        return jax.lax.scan(take, tuple(start), bits)[0][-1]

    return solve_points(at, model, conditions, chain)
