"""A batch in which several concentrations fall, so that their proportions drift.

A reagent can fall by many decades in mid-batch. So the variables are the logarithms of the shares
that are left, and the time is t = −ln(1 − X). A reagent with a transfer constant C then has the
constant slope −C. A count that follows from what was used, as a composition does, is taken from
that mass balance. Any other is a further variable.
"""

import functools
import math
from collections.abc import Collection, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._laws.access import traced_within
from .._model import Observable, Process
from .._model.conditions import Conditions, laws_of
from .._model.consumption import consumed_terms, falling
from .._model.observable import Term, Weighted
from .._util.arrays import common_shape, quotient, reciprocal, total
from .._util.devices import is_split
from .derivatives import pointwise_forward, refuse_derivatives
from .moves import nan_unless
from .runge_kutta import Equation, Vector, integrate, limits, mean_slopes
from .steady import observation_size, values_at

# By bytes in a float: the relative error allowed in a step.
TOLERANCES = {4: 2e-5, 8: 3e-8}
MAX_STEPS = 500
# One trajectory serves up to so many samples.
MAX_SAMPLES = 64


def follow_drift(
    model: Process, start: Conditions, conversion: Array, counts: Sequence[Observable]
) -> tuple[list[Array], dict[str, Array]]:
    """The mean over the batch of each of the `counts`, which are per monomer; and what is left.

    If only the conversion varies along the last axis, those samples share one trajectory.
    """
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
    pieces = _pieces(model, start, jax.lax.stop_gradient(time), integrands)
    # Full conversion is an endless time. A reagent that keeps falling is then gone, and a count
    # that keeps growing is undefined.
    is_full = conversion == 1
    per_time = jnp.where(is_full, 1 / jax.lax.stop_gradient(jnp.maximum(time, 1)), 0)
    ends = [nan_unless(x < jnp.inf, jnp.maximum(x, 4 * _spent(x))) for x in limits(pieces)]
    slopes = [
        jnp.where(is_full, end * per_time, x)
        for end, x in zip(ends, mean_slopes(pieces, time), strict=True)
    ]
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


def _pieces(
    model: Process, start: Conditions, times: Array, integrands: Sequence[Observable]
) -> Array:
    """What `integrate` gives, with the shape to which all the inputs broadcast in front."""
    along = functools.partial(_trajectory, integrands=integrands)
    size, shape = drift_size(model, integrands), common_shape((model, start))
    is_shared = shape[-1:] in ((), (1,)) and times.ndim > 0 and not is_split(times)
    if not (is_shared and 0 < times.shape[-1] <= MAX_SAMPLES):
        return pointwise_forward(along, (model, start, [times]), size)[..., 0, :]
    model, start = jax.tree.map(lambda x: x[..., 0] if jnp.ndim(x) else x, (model, start))
    return pointwise_forward(along, (model, start, jnp.unstack(times, axis=-1)), size)


def _trajectory(
    model: Process, start: Conditions, times: Sequence[Array], integrands: Sequence[Observable]
) -> Array:
    species, precision = falling(model), jnp.finfo(times[0].dtype)
    per_monomer = consumed_terms(model, model.monomers)
    shares = [Observable(consumed_terms(model, [name]), per_monomer) for name in species]
    per_charge = {name: quotient(1.0, start[name]) for name in species}
    spent = _spent(times[0])

    def slope(variables: Vector, at_step_start: Vector) -> Vector:
        remaining, is_gone = {}, {}
        for name, log, first_log in zip(species, variables, at_step_start, strict=False):
            remaining[name] = jnp.exp(jnp.maximum(log, 2 * spent))
            is_gone[name] = (first_log < spent) | (start[name] == 0)
        now = {x: jnp.where(is_gone[x], 0, start[x] * remaining[x]) for x in species}
        values = values_at(model, {**start, **now}, [*shares, *integrands])
        monomer = total(now[name] for name in model.monomers)

        falls = []
        for name, share in zip(species, values, strict=False):
            fall = share * per_charge[name] * reciprocal(remaining[name]) * monomer
            # The batch cannot go on if its events consume a reagent that is gone.
            falls.append(nan_unless(~is_gone[name] | (share < precision.eps), -fall))
        return [*falls, *(monomer * x for x in values[len(species) :])]

    def steering(slopes: Vector) -> Vector:
        """The derivative of a trace's slope in its own charge is mostly rounding. That is harmless
        where it is multiplied by the trace, but it must not reach the clock."""
        least = precision.eps**0.5 * total(start[name] for name in model.monomers)
        return [
            jnp.where(start[name] < least, jax.lax.stop_gradient(x), x)
            for name, x in zip(species, slopes, strict=False)
        ]

    equation = Equation(slope, len(species) + len(integrands), steering)
    # Twice the resolution halves the steps, as it does a race's panels.
    tolerance = max(TOLERANCES[precision.dtype.itemsize] / model.resolution**5, 4 * precision.eps)
    return integrate(equation, times, tolerance, MAX_STEPS * model.resolution)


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
def _slope_at_zero(primals: Vector, tangents: Vector) -> tuple[Array, Array]:
    (concentration,) = primals
    trace = jnp.finfo(concentration.dtype).eps ** 1.5
    return concentration + jnp.where(concentration == 0, trace, 0), tangents[0]
