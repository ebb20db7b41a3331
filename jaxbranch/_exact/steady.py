"""Observables at fixed conditions: ratios of long-run sums."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from .._model import Observable, Process
from .._model.chain import long_run_chain
from .._model.conditions import Conditions, clocks, is_valid, laws_of
from .._model.observable import TIME
from .._model.process import rules_of
from .._util.arrays import Real, reciprocal, total
from .long_run import long_run_at
from .moves import nan_unless, point_size
from .pointwise import pack, pointwise, pointwise_scalar
from .race import can_fuse, race


def steady_values(
    model: Process, conditions: Conditions, chosen: Real | None, names: Sequence[str]
) -> list[Array]:
    """`predict` at fixed concentrations."""
    size, inputs = observation_size(model), (model, conditions)
    if len(names) == 1:
        fuse = is_per_cycle(model, model.observables[names[0]]) and can_fuse(
            laws_of(model), model.resolution
        )
        return [pointwise_scalar(lambda m, c: values_at(m, c, names, fuse)[0], inputs, size, fuse)]
    if chosen is not None:

        def one(model: Process, conditions: Conditions, chosen: Array) -> Array:
            return choose(model, chosen, names, values_at(model, conditions, names))

        return [pointwise_scalar(one, (*inputs, chosen), size, False)]
    packed = pointwise(lambda m, c: pack(values_at(m, c, names)), inputs, size)
    return list(jnp.unstack(packed, axis=-1))


def choose(model: Process, chosen: Real, names: Sequence[str], values: Sequence[Real]) -> Array:
    """Of the named `values`, that of the observable which has the index `chosen` in the model."""
    result = values[0]
    for name, value in zip(names[1:], values[1:], strict=True):
        result = jnp.where(chosen == list(model.observables).index(name), value, result)
    return result


def observation_size(model: Process) -> int:
    """About how many numbers `values_at` holds in memory."""
    return point_size(model, long_run_chain(rules_of(model)))


def values_at(
    model: Process, conditions: Conditions, names: Sequence[str], fuse: bool = False
) -> list[Array]:
    """The named observables at one point. For `fuse`, see `race`."""
    observables = [model.observables[name] for name in names]
    if all(is_per_cycle(model, observable) for observable in observables):
        fractions = [_cycle(model, conditions, fuse)] * len(names)
    else:
        run = long_run_at(model, conditions)
        fractions = [sums(model, x, run.counts, run.times) for x in observables]
    valid = is_valid(model, conditions)
    # An undefined value must not spoil the derivatives of the others.
    return [
        nan_unless(valid & (per > 0), of * reciprocal(jnp.where(per > 0, per, 1)))
        for of, per in fractions
    ]


def sums(
    model: Process, observable: Observable, counts: Sequence[Real], times: Sequence[Real]
) -> tuple[Real, Real]:
    """The observable's numerator and denominator, from each event's count and each state's time."""
    terms = {TIME: sum(times), **dict(zip(model.states, times, strict=False))}
    terms |= zip(model.events, counts, strict=True)
    return total(terms[x] for x in observable.of), total(terms[x] for x in observable.per)


def is_per_cycle(model: Process, observable: Observable) -> bool:
    """Whether it is the event that ends a renewal cycle, per event that the cycle waits for."""
    rules = rules_of(model)
    return rules.is_renewal and observable == tuple(
        (rules.events[k],) for k in rules.counters[0][:2]
    )


def _cycle(model: Process, conditions: Conditions, fuse: bool) -> tuple[Real, Real]:
    """A cycle has one event r and n0 + P_p / P_r events p, whatever else happens while r waits.

    So one race is enough.
    """
    ((r, p, n0, _),) = rules_of(model).counters
    laws, speeds = clocks(model, conditions)
    wins, _ = race(laws, speeds, model.resolution, fuse)
    return wins[r], jnp.where(speeds[p] > 0, wins[p] + n0 * wins[r], 0)
