"""A batch in which several concentrations fall, so that their proportions drift.

A reagent can fall by many decades in mid-batch. So the variables are the logarithms of the shares
that are left, and the time is t = −ln(1 − X). A reagent with a transfer constant C then has the
constant slope −C. A count that follows from what was used, as a composition does, is taken from
that mass balance. Any other is a further variable.
"""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._laws.access import traced_within
from .._model import Observable, Process
from .._model.conditions import Conditions, laws_of
from .._model.consumption import consumed_terms, falling
from .._model.observable import Term, Weighted
from .._util.arrays import quotient, reciprocal, total
from .derivatives import refuse_derivatives
from .moves import nan_unless
from .runge_kutta import Equation, Slopes, integrate, read_off, still_to_come
from .steady import observation_size, values_at
from .trajectories import Samples, along_runs

# By bytes in a float: the relative error allowed in a step.
TOLERANCES = {4: 2e-5, 8: 3e-8}
MAX_STEPS = 500


def follow_drift(
    model: Process, start: Conditions, conversion: Array, counts: Sequence[Observable]
) -> tuple[list[Array], dict[str, Array]]:
    """The mean over the batch of each of the `counts`, which are per monomer; and what is left."""
    refuse_derivatives(
        [traced_within(law) for law in laws_of(model)],
        "a batch that drifts has derivatives only in a law's fields, and not in values that the "
        "law closes over; make those fields",
    )
    species, precision = falling(model), jnp.finfo(conversion.dtype)
    start = dict(start) | {name: _with_slope_at_zero(start[name]) for name in species}
    balances = {count: _balance(model, count.of) for count in counts}
    integrands = [count for count in counts if balances[count] is None]

    time = -jnp.log1p(-jnp.minimum(conversion, 1 - precision.eps))
    steps = along_runs(
        _Trajectory(tuple(integrands)), (model, start), time, drift_size(model, counts)
    )
    # Full conversion is an endless time. A reagent that keeps falling is then gone, and a count
    # that keeps growing is undefined.
    rest = jnp.where(conversion == 1, still_to_come(steps, time), 0)
    rest = nan_unless(rest < jnp.inf, jnp.maximum(rest, 4 * _spent(time)))
    _, *slopes = read_off(steps, 0, time).means + rest / jax.lax.stop_gradient(jnp.maximum(time, 1))
    falls = dict(zip(species, slopes, strict=False))
    integrals = dict(zip(integrands, slopes[len(species) :], strict=True))

    # Like the integrals, the amounts that were used are divided by the time.
    used = {name: -start[name] * x * _exprel(x * time) for name, x in falls.items()}
    monomer_used = total(used[name] for name in model.monomers)
    made = [
        integrals[count] if balance is None else total(w * used[x] for x, w in balance.items())
        for count, balance in balances.items()
    ]
    left = {
        name: jnp.where(x * time < _spent(time), 0, start[name] * jnp.exp(x * time))
        for name, x in falls.items()
    }
    return [x / monomer_used for x in made], left


def drift_size(model: Process, observables: Sequence[Observable]) -> int:
    """About how many numbers one trajectory holds in memory."""
    return 4 * observation_size(model, observables)


@dataclasses.dataclass(frozen=True)
class _Trajectory:
    integrands: tuple[Observable, ...]

    def __call__(self, samples: Samples, start: tuple[Process, Conditions]) -> Array:
        return _trajectory(*start, samples, self.integrands)


def _trajectory(
    model: Process, start: Conditions, samples: Samples, integrands: Sequence[Observable]
) -> Array:
    species, precision = falling(model), jnp.finfo(samples.clock.dtype)
    per_monomer = consumed_terms(model, model.monomers)
    shares = [Observable(consumed_terms(model, [name]), per_monomer) for name in species]
    per_charge = {name: quotient(1.0, start[name]) for name in species}
    spent = _spent(samples.clock)

    def slopes(point: Array, at_step_start: Array, _: Any) -> Slopes:
        remaining, is_gone = {}, {}
        for name, log, first_log in zip(species, point[1:], at_step_start[1:], strict=False):
            remaining[name] = jnp.exp(jnp.maximum(log, 2 * spent))
            is_gone[name] = (first_log < spent) | (start[name] == 0)
        now = {x: jnp.where(is_gone[x], 0, start[x] * remaining[x]) for x in species}
        values = jax.vmap(lambda *x: values_at(*x, [*shares, *integrands]))(model, {**start, **now})
        monomer = total(now[name] for name in model.monomers)

        falls = []
        for name, share in zip(species, values, strict=False):
            fall = share * per_charge[name] * reciprocal(remaining[name]) * monomer
            # The batch cannot go on if its events consume a reagent that is gone.
            falls.append(nan_unless(~is_gone[name] | (share < precision.eps), -fall))
        return Slopes([*falls, *(monomer * x for x in values[len(species) :])])

    def steering(slopes: Array) -> list[Array]:
        """The derivative of a trace's slope in its own charge is mostly rounding. That is harmless
        where it is multiplied by the trace, but it must not reach the clock."""
        least = precision.eps**0.5 * total(start[name] for name in model.monomers)
        return [
            jnp.where(start[name] < least, jax.lax.stop_gradient(x), x)
            for name, x in zip(species, slopes, strict=False)
        ]

    zeros = jnp.zeros_like(
        start[species[0]], shape=(len(species) + len(integrands), len(start[species[0]]))
    )
    equation = Equation(slopes, steering, (jnp.arange(len(zeros)) < len(species))[:, None], zeros)
    # Twice the resolution halves the steps, as it does a race's panels.
    tolerance = max(TOLERANCES[precision.dtype.itemsize] / model.resolution**5, 4 * precision.eps)
    return integrate(equation, samples, tolerance, MAX_STEPS * model.resolution).steps


def _spent(like: Array) -> float:
    """The logarithm of the share below which a reagent counts as gone."""
    return 0.2 * math.log(jnp.finfo(like.dtype).tiny)


def _balance(model: Process, terms: Collection[Term]) -> dict[str, float] | None:
    """The weights with which the amounts of the reagents used sum to these counts, if any do."""
    if any(isinstance(term, tuple) for term in terms):
        return None
    wanted = dict.fromkeys(model.events, 0.0)
    for term in terms:
        event, amount = (term.event, term.amount) if isinstance(term, Weighted) else (term, 1)
        wanted[str(event)] += amount
    species, counts = falling(model), np.array(list(wanted.values()))
    consumes = np.array([[e.consumes.get(x, 0.0) for x in species] for e in model.events.values()])
    weights = np.linalg.lstsq(consumes, counts)[0].round(12)
    # A difference of two amounts could lose all its digits.
    if (weights < 0).any() or not np.allclose(consumes @ weights, counts, 1e-10, 1e-10):
        return None
    return {name: w for name, w in zip(species, weights.tolist(), strict=True) if w}


def _exprel(x: Array) -> Array:
    """(eˣ − 1) / x."""
    is_small = jnp.abs(x) < 0.01
    near, far = jnp.where(is_small, x, 0), jnp.where(is_small, 1, x)
    series = 1 + near / 2 * (1 + near / 3 * (1 + near / 4 * (1 + near / 5)))
    return jnp.where(is_small, series, jnp.expm1(far) / far)


@jax.custom_jvp
def _with_slope_at_zero(concentration: Array) -> Array:
    """The concentration, whose derivative at 0 is taken at a trace of it.

    A trace of a reagent is used up as any amount is, but at exactly 0 nothing says how fast.
    """
    return concentration


@_with_slope_at_zero.defjvp
def _slope_at_zero(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (concentration,) = primals
    trace = jnp.finfo(concentration.dtype).eps ** 1.5
    return concentration + jnp.where(concentration == 0, trace, 0), tangents[0]
