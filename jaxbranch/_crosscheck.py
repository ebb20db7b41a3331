"""The simulation's counts set beside their exact expectation."""

from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._arrays import Real, traced
from ._devices import describe, local_mesh
from ._errors import MAX_SEED, InputError, is_number, whole_number
from ._frequencies.finite import expected_counts
from ._process import Process
from ._process.chain import TooManyStates
from ._process.conditions import Conditions, is_valid, prepare
from ._simulation.chains import Progress, count_events


class Simulation(eqx.Module):
    """The result of `simulate`. Arrays have the shape of the conditions.

    Each estimate comes with its standard error from the spread between chains, its exact value for
    chains of this length, and z = (estimate − expected) / stderr. NaN marks what is undefined: a
    ratio that the model does not name or whose denominator never fired, the error of a single
    chain, and the expectation of a model with too many states.
    """

    counts: dict[str, Real]
    """Each chain's count of each event. Chains run along an extra last axis."""
    ratio: Real
    stderr: Real
    expected: Real
    z: Real
    frequencies: dict[str, Real]
    frequency_stderr: dict[str, Real]
    expected_frequencies: dict[str, Real]
    frequency_z: dict[str, Real]
    device: str = eqx.field(static=True)


def simulate(
    model: Process,
    key: Array | int,
    n_events: int = 10_000,
    n_chains: int = 1_000,
    conditions: Conditions | None = None,
    *,
    progress: Progress | None = None,
) -> Simulation:
    """Run `n_chains` chains of `n_events` events at each of the conditions, from zero counters.

    Args:
        key: a JAX random key, or a whole number as a seed. It fixes the result.
        progress: called now and then with the steps done and `n_events`.
    """
    inputs = prepare(model, conditions)
    counts = count_events(*inputs, _as_key(key), n_events, n_chains, progress)
    if traced(counts):
        valid = jnp.asarray(is_valid(*inputs))[..., None, None]
        return _summarize(*inputs, counts, jnp.where(valid, counts, jnp.nan), n_events, jnp)
    # A large batch resolves differences that float32 would round away.
    with jax.enable_x64(True), np.errstate(divide="ignore", invalid="ignore"):
        model, conditions = jax.tree.map(lambda x: np.asarray(x, float), inputs)
        whole = np.asarray(counts, np.int64)
        return _summarize(model, conditions, whole, whole.astype(float), n_events, np)


def _as_key(key: Any) -> Array:
    if is_number(key):
        return jax.random.key(np.uint32(whole_number("the seed", key, 0, MAX_SEED)))
    if not isinstance(key, jax.Array | np.ndarray):
        raise InputError(f"key must be a JAX random key or a whole number, not {key!r}")
    return key  # type: ignore[return-value]


def _summarize(
    model: Process,
    conditions: Conditions,
    counts: Real,
    tallies: Real,
    n_events: int,
    xp: ModuleType,
) -> Simulation:
    def by_event(array: Real) -> dict[str, Real]:
        return {name: array[..., k] for k, name in enumerate(model.events)}

    observed = by_event(tallies)
    try:
        exact = jax.tree.map(xp.asarray, expected_counts(model, n_events, conditions))
    except TooManyStates:
        exact = {name: xp.nan * count[..., 0] for name, count in observed.items()}

    steps = tallies.sum(-1)
    rows = {name: _compare(observed[name], steps, exact[name] / n_events, xp) for name in observed}
    value, stderr, expected, z = ({name: row[i] for name, row in rows.items()} for i in range(4))
    if model.ratio is None:
        ratio = (xp.nan * steps[..., 0],) * 4
    else:
        top, bottom = model.ratio
        ratio = _compare(
            observed[top], observed[bottom], _divide(exact[top], exact[bottom], xp), xp
        )
    return Simulation(by_event(counts), *ratio, value, stderr, expected, z, describe(local_mesh()))


def _divide(top: Real, bottom: Real, xp: ModuleType) -> Real:
    return top / xp.where(bottom > 0, bottom, xp.nan)


def _compare(
    top: Real, bottom: Real, expected: Real, xp: ModuleType
) -> tuple[Real, Real, Real, Real]:
    """Σ top / Σ bottom over the chains, its standard error, `expected`, and z.

    Counts are pooled before dividing, because the mean of short chains' ratios is biased.
    """
    chains = top.shape[-1]
    value = _divide(top.sum(-1), bottom.sum(-1), xp)
    scatter = ((top - value[..., None] * bottom) ** 2).sum(-1) * chains / (chains - 1)
    stderr = _divide(xp.sqrt(scatter), bottom.sum(-1), xp)
    # Chains that all agree have no spread: z is then 0 if they are right, and undefined if not.
    agrees = xp.abs(value - expected) <= 100 * xp.finfo(value.dtype).eps * expected
    z = xp.where(agrees, 0.0, _divide(value - expected, stderr, xp))
    return value, stderr, expected, z
