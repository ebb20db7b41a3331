"""An ordinary differential equation whose variables all start at 0, read off at several times.

The method is the Runge–Kutta pair of Dormand and Prince (1980), of order 5, with its continuous
extension of order 4 (Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, II.6).
Each step gives a polynomial for every variable, and a sample is read off the step in which it
falls. So the steps do not depend on the samples, and a sample has one value however many others
there are.

Two things suit it to a batch:

- Steps are lengths along the curve, and the time is one more variable. Where a reagent runs out,
  its logarithm falls ever faster in time, but evenly along the curve.
- The error of each variable is held relative to that variable, and every step includes the slope at
  its start. So a count that is small, or that stops early, cannot be stepped over.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._util.arrays import quotient, total
from .._util.devices import varying_alike
from .packing import stored, stored_divide

# Each row is a stage. It has the weight of that stage's slope in each of the six later stages, of
# which the last is at the end of the step.
_STAGE_WEIGHTS: list[list[float]] = [
    [1 / 5, 3 / 40, 44 / 45, 19372 / 6561, 9017 / 3168, 35 / 384],
    [9 / 40, -56 / 15, -25360 / 2187, -355 / 33, 0, 0],
    [32 / 9, 64448 / 6561, 46732 / 5247, 500 / 1113, 0, 0],
    [-212 / 729, 49 / 176, 125 / 192, 0, 0, 0],
    [-5103 / 18656, -2187 / 6784, 0, 0, 0, 0],
    [11 / 84, 0, 0, 0, 0, 0],
    [0, 0, 0, 0, 0, 0],
]
# The weight of each stage in the fields of `_Step`.
_STEP_WEIGHTS: list[list[float]] = [
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    [1, 0, 0, 0, 0, 0, 0],
    [0, 0, 0, 0, 0, 0, 1],
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ],
]
ORDER = 5
FIRST_LENGTH = 0.1
# A step is this share of the longest that would do, and between these multiples of the last.
SAFETY, LEAST_CHANGE, MOST_CHANGE = 0.9, 0.2, 5.0
# Above 1, the error allowed in a variable grows only by this share of it. An error in a logarithm
# is a relative one in the concentration, however far that has fallen.
SHARE_OF_LARGE = 0.05
# Newton's method finds where in its step a sample lies. Only the last rounds carry derivatives.
PLAIN_ROUNDS, DIFFERENTIATED_ROUNDS = 4, 2
# A slope that falls by less than this share in a unit of time counts as constant.
LEAST_DECAY = 0.01

Vector = list[Array]
"""Separate numbers and not one array, so that under `vmap` all work runs along the batch axis."""


class Equation(NamedTuple):
    slope: Callable[[Vector, Vector], Vector]
    """The slopes in time, from the variables and from their values at the start of the step."""
    variables: int
    steering: Callable[[Vector], Vector]
    """Those of the slopes that count toward the length of the curve."""


class _Step(NamedTuple):
    """For the time, and then each variable. Slopes are changes over a whole step at that slope."""

    change: Vector
    error: Vector  # The change less that of the formula of order 4.
    first_slope: Vector
    last_slope: Vector
    bulge: Vector  # What the polynomial needs beyond the cubic that the other fields fix.


class _Progress(NamedTuple):
    point: Vector  # The time, and then the variables.
    length: Array  # Of the next step.
    attempts: Array
    has_arrived: Array  # At the last sample.
    is_stuck: Array
    begins_late: Vector  # Whether each variable's slope was 0 at time 0.
    pieces: Array  # For each sample, the last step that began before it.


def integrate(
    equation: Equation, times: Sequence[Array], tolerance: float, most_steps: int
) -> Array:
    """For each of the sample `times`, the step in which it falls, or NaN if none gets there.

    `mean_slopes` reads the result. Only forward mode can differentiate it.
    """
    sample_times = jnp.stack(times)
    last_time, precision = sample_times.max(), jnp.finfo(sample_times.dtype)

    def attempt(now: _Progress) -> _Progress:
        step = _step(equation, now.point, now.length)
        onward = jax.tree.map(jnp.add, now.point, step.change)
        begins_late = [
            jnp.where(now.attempts == 0, slope == 0, is_late)
            for slope, is_late in zip(step.first_slope, now.begins_late, strict=True)
        ]
        error = _relative_error(*jax.lax.stop_gradient((step.error, onward)), begins_late)
        excess = error / tolerance
        is_good = excess <= 1
        factor = jnp.clip(SAFETY * excess ** (-1 / ORDER), LEAST_CHANGE, MOST_CHANGE)
        piece = jnp.stack(
            [*now.point, *step.change, *step.first_slope, *step.last_slope, *step.bulge]
        )
        is_ahead = is_good & (now.point[0] <= sample_times)
        return _Progress(
            point=jax.tree.map(functools.partial(jnp.where, is_good), onward, now.point),
            length=now.length * factor,
            attempts=now.attempts + 1,
            has_arrived=is_good & (onward[0] > last_time),
            is_stuck=~jnp.isfinite(total(step.first_slope)) | (now.length < precision.eps),
            begins_late=begins_late,
            pieces=jnp.where(is_ahead[:, None], piece, now.pieces),
        )

    def goes_on(now: _Progress) -> Array:
        return ~(now.has_arrived | now.is_stuck) & (now.attempts < most_steps)

    zero, no = jnp.zeros_like(last_time), jnp.array(False)
    start = [zero] * (1 + equation.variables)
    pieces = jnp.zeros_like(zero, shape=(len(times), len(_Step._fields) * len(start)))
    first = _Progress(start, zero + FIRST_LENGTH, jnp.int32(0), no, no, [no] * len(start), pieces)
    last = jax.lax.while_loop(goes_on, attempt, varying_alike(first))
    return jnp.where((sample_times < last.point[0])[:, None], last.pieces, jnp.nan)


def _step(equation: Equation, point: Vector, length: Array) -> _Step:
    """The stages are a loop, so that the program holds one copy of the model."""
    one = jnp.ones_like(length)

    def add(vectors: list[Vector], weights: Array, change: Vector) -> list[Vector]:
        return [
            [x + weight * y for x, y in zip(vector, change, strict=True)]
            for vector, weight in zip(vectors, weights, strict=True)
        ]

    def stage(carry: tuple[list[Vector], list[Vector]], row: Any) -> tuple[Any, None]:
        """Take the slope at the next stage's point, and add it to all that it is a part of."""
        (here, *later), sums = carry
        slopes = [stored(x, known=length) for x in equation.slope(here[1:], point[1:])]
        length_per_time = jnp.sqrt(1 + total(x * x for x in equation.steering(slopes)))
        change = [stored_divide(length * x, length_per_time) for x in (one, *slopes)]
        return (add([*later, point], row[0], change), add(sums, row[1], change)), None

    zeros = [jnp.zeros_like(length)] * len(point)
    first = [point] * len(_STAGE_WEIGHTS[0]), [zeros] * len(_Step._fields)
    rows = np.array(_STAGE_WEIGHTS, length.dtype), np.array(_STEP_WEIGHTS, length.dtype).T
    (_, sums), _ = jax.lax.scan(stage, first, rows)
    return _Step(*sums)


def _relative_error(errors: Vector, values: Vector, begins_late: Vector) -> Array:
    """The largest. It is infinite if the step has left the range in which the slope is defined."""
    # A count that begins in mid-batch would otherwise be held to an error of 0.
    precision = jnp.finfo(values[0].dtype)
    floor, least = values[0] * precision.eps**0.75, precision.tiny / precision.eps**2
    sizes = [
        jnp.minimum(abs(x), 1) + SHARE_OF_LARGE * abs(x) + jnp.where(is_late, floor, least)
        for x, is_late in zip(values, begins_late, strict=True)
    ]
    worst = functools.reduce(jnp.maximum, (abs(x) / y for x, y in zip(errors, sizes, strict=True)))
    return jnp.where(jnp.isnan(worst), jnp.inf, worst)


def mean_slopes(pieces: Array, times: Array) -> Vector:
    """Each variable at the `times`, divided by that time. At time 0 that is its first slope."""
    by_field = pieces.reshape(*pieces.shape[:-1], len(_Step._fields), -1)
    fields = jnp.unstack(jnp.moveaxis(by_field, -1, 0), axis=-1)
    part = _part_of_step([x[0] for x in fields], times)

    # In the first step all begin at 0, so that the part of the step cancels.
    scale = jnp.where(fields[0][0] == 0, 1, part)
    values = fields[0] + scale * _secant(fields, part)
    return list(values[1:] / values[0])


def limits(pieces: Array) -> Vector:
    """Where each variable ends if its slope goes on decaying as it does over the sample's step.

    That is infinite if the slope does not decay.
    """
    by_field = pieces.reshape(*pieces.shape[:-1], len(_Step._fields), -1)
    start, change, first, last, _ = jnp.unstack(jnp.moveaxis(by_field, -1, 0), axis=-1)
    first, last = first / first[0], last / last[0]
    is_moving = first * last > 0
    decay = jnp.log(jnp.where(is_moving, first, 1) / jnp.where(is_moving, last, 1)) / change[0]
    is_endless = is_moving & (decay < LEAST_DECAY)
    still_to_come = jnp.where(is_moving, last, 0) / jnp.maximum(decay, LEAST_DECAY)
    return list(jnp.where(is_endless, jnp.sign(last) * jnp.inf, start + change + still_to_come)[1:])


def _secant(piece: Sequence[Array], part: Array) -> Array:
    """A variable's change over the first `part` of a step, divided by that part."""
    _, change, first_slope, last_slope, bulge = piece
    rest = 1 - part
    at_ends = rest * (first_slope - change) - part * (last_slope - change)
    return change + rest * (at_ends + part * rest * bulge)


def _part_of_step(clock: Sequence[Array], times: Array) -> Array:
    def refined(part: Array, clock: Sequence[Array], times: Array) -> Array:
        elapsed, pace = jax.jvp(lambda x: x * _secant(clock, x), (part,), (jnp.ones_like(part),))
        return part + (times - clock[0] - elapsed) / pace

    fixed = jax.lax.stop_gradient((clock, times))
    part = quotient(fixed[1] - fixed[0][0], fixed[0][1])
    part = jax.lax.fori_loop(0, PLAIN_ROUNDS, lambda _, x: refined(x, *fixed).clip(0, 1), part)
    result: Array = jax.lax.fori_loop(
        0, DIFFERENTIATED_ROUNDS, lambda _, x: refined(x, clock, times), part
    )
    return result
