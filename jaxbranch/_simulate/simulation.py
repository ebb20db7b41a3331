"""The simulation's counts and times, set beside their exact expectation."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._exact.finite import expected_totals
from .._exact.moves import finite
from .._exact.steady import sums
from .._model import Process
from .._model.chain import TooManyStates
from .._model.conditions import Conditions, is_valid, prepare
from .._util.arrays import Real
from .._util.devices import being_transformed, describe, local_mesh, own_devices
from .._util.errors import MAX_SEED, InputError, whole_number
from .._util.numbers import traced
from .._util.progress import Progress
from .chains import Key, run_chains


class Simulation(eqx.Module):
    """The result of `simulate`. Arrays have the shape of the conditions.

    Each estimate comes with its standard error from the spread between chains, its exact value for
    chains of this length, and z = (estimate − expected) / stderr. `ratio`, `stderr`, `expected`
    and `z` are those of the model's first observable. NaN marks what is undefined: an observable
    whose denominator stayed 0, the error of a single chain, and the expectation of a model with
    too many states.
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
    observables: dict[str, Real] = eqx.field(default_factory=dict)
    observable_stderr: dict[str, Real] = eqx.field(default_factory=dict)
    expected_observables: dict[str, Real] = eqx.field(default_factory=dict)
    observable_z: dict[str, Real] = eqx.field(default_factory=dict)


class _Totals(NamedTuple):
    counts: Real  # (events, …)
    times: Real  # (states, …)


class _Check(NamedTuple):
    value: Real
    stderr: Real
    expected: Real
    z: Real


def simulate(
    model: Process,
    key: Array | int,
    n_events: int = 10_000,
    n_chains: int = 1_000,
    conditions: Conditions | None = None,
    *,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate the process, and set the counts beside their exact expectation.

    Args:
        model, conditions: as for `observe`, without a conversion.
        key: a JAX random key, or a whole number as a seed. It fixes the result.
        n_events, n_chains: the length and the number of the chains at each of the conditions. Each
            starts in the first state, from zero counters.
        progress: called now and then with the steps done and `n_events`.

    Returns:
        A `Simulation`.

    Example:
        >>> bool(abs(jb.simulate(jb.load_model("classical"), 0, n_chains=100).z) < 4)
        True
    """
    inputs, seed = prepare(model, conditions), _as_key(key)
    if being_transformed():
        return _simulate(model, inputs, seed, n_events, n_chains, progress)
    # The chains are spread over devices, wherever the caller keeps the inputs.
    with own_devices():
        inputs, seed = jax.device_get((inputs, seed))
        return _simulate(model, inputs, seed, n_events, n_chains, progress)


def _simulate(
    model: Process,
    inputs: tuple[Process, Conditions],
    key: Key,
    n_events: int,
    n_chains: int,
    progress: Progress | None,
) -> Simulation:
    counts, times = run_chains(*inputs, key, n_events, n_chains, progress)
    if traced(counts):
        valid = jnp.asarray(is_valid(*inputs))[..., None] & (counts.sum(0) == n_events)
        observed = _Totals(*(jnp.where(valid, x, jnp.nan) for x in (counts, times)))
        return _summarize(model, counts, observed, _expected(*inputs, n_events, jnp), jnp)
    if np.any(counts.sum(0) < n_events):
        raise InputError(
            "a chain came to a halt: it reached a state in which nothing can fire, "
            "or the waiting times are too long for this precision"
        )
    # A large batch resolves differences that float32 would round away.
    with jax.enable_x64(True), np.errstate(divide="ignore", invalid="ignore"):
        model, conditions = jax.tree.map(lambda x: np.asarray(x, float), inputs)
        exact = _expected(model, conditions, n_events, np)
        observed = _Totals(counts.astype(float), times)
        return _summarize(model, counts.astype(np.int64), observed, exact, np)


def _as_key(key: Any) -> Key:
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.ndim:
            raise InputError(f"key must be one random key, not an array of shape {key.shape}")
        return Key(jax.random.key_data(key), str(jax.random.key_impl(key)))
    if isinstance(key, jax.Array | np.ndarray) and key.ndim == 1 and key.dtype == np.uint32:
        return Key(key, None)
    if traced(key) and not key.ndim:
        return Key(key.astype(jnp.uint32), None)
    if np.ndim(key) or isinstance(key, str):
        raise InputError(f"key must be a JAX random key or a whole number, not {key!r}")
    return Key(np.uint32(whole_number("the seed", key, 0, MAX_SEED)), None)


def _expected(model: Process, conditions: Conditions, n_events: int, xp: ModuleType) -> _Totals:
    """The exact means per step, or NaN for a model with too many states."""
    try:
        totals = expected_totals(model, conditions, n_events)
    except TooManyStates:
        return _Totals(xp.full(len(model.events), xp.nan), xp.full(len(model.states) or 1, xp.nan))
    return _Totals(*(xp.moveaxis(xp.asarray(finite(x)), -1, 0) / n_events for x in totals))


def _summarize(
    model: Process, counts: Real, observed: _Totals, exact: _Totals, xp: ModuleType
) -> Simulation:
    steps = observed.counts.sum(0)
    events = {
        name: _compare(observed.counts[k], steps, exact.counts[k], xp)
        for k, name in enumerate(model.events)
    }
    observables = {
        name: _compare(*sums(model, x, *observed), _divide(*sums(model, x, *exact), xp), xp)
        for name, x in model.observables.items()
    }
    first = next(iter(observables.values()), _Check(*[xp.nan * steps[..., 0]] * 4))
    return Simulation(
        dict(zip(model.events, counts, strict=True)),
        *first,
        *_by_field(events),
        describe(local_mesh()),
        *_by_field(observables),
    )


def _by_field(checks: Mapping[str, _Check]) -> tuple[dict, dict, dict, dict]:
    value, stderr, expected, z = ({k: x[i] for k, x in checks.items()} for i in range(4))
    return value, stderr, expected, z


def _divide(top: Real, bottom: Real, xp: ModuleType) -> Real:
    return top / xp.where(bottom > 0, bottom, xp.nan)


def _compare(top: Real, bottom: Real, expected: Real, xp: ModuleType) -> _Check:
    """Σ top / Σ bottom over the chains, beside `expected`.

    Sums are pooled before dividing, because the mean of short chains' ratios is biased.
    """
    chains = top.shape[-1]
    value = _divide(top.sum(-1), bottom.sum(-1), xp)
    scatter = ((top - value[..., None] * bottom) ** 2).sum(-1) * chains / (chains - 1)
    stderr = _divide(xp.sqrt(scatter), bottom.sum(-1), xp)
    # Chains that all agree have no spread: z is then 0 if they are right, and undefined if not.
    agrees = xp.abs(value - expected) <= 100 * xp.finfo(value.dtype).eps * expected
    z = xp.where(agrees, 0.0, _divide(value - expected, stderr, xp))
    return _Check(value, stderr, expected + xp.zeros_like(value), z)
