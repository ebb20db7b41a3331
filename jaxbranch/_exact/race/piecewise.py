"""The race of a few laws that are polynomials followed by an exponential tail.

Between successive kinks the integrand is a polynomial times exp(−Λt), where Λ sums the rates of
the laws that have reached their tails. One Gauss–Legendre panel gives the moments of that
exponential, and the polynomial's coefficients combine them. Past the last kink the integral has
a closed form.

Polynomials are lists of scalars and not arrays, so that under `vmap` every operation runs along
the batch axis and XLA fuses them.
"""

import functools
import math
import operator
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..._laws import Distribution
from ..._laws.access import pieces_of
from ..._laws.base import Piece
from ..._laws.elementary import decay
from ..._util.arrays import Real, quotient, rough_reciprocal, total
from .moments import DECAY_LENGTHS, exponential_moments

# The unrolled program grows with the cube of the number of kinks.
MAX_KINKS = 6

Polynomial = list[Real]

# Calls with arguments of one form share a trace and its derivative. Python floats stay constants.
_traced_once = eqx.filter_jit


def applies(laws: Sequence[Distribution]) -> bool:
    """Whether this rule can race `laws`."""
    pieces = [piece_count(law) for law in laws]
    return 0 not in pieces and sum(pieces) - len(laws) <= MAX_KINKS


def piece_count(law: Distribution) -> int:
    """How many pieces the law has with its delay, or 0 if it is not of this form."""
    return _piece_count(jax.tree.structure(law))


@functools.cache
def _piece_count(structure: jax.tree_util.PyTreeDef) -> int:
    law = structure.unflatten([jax.ShapeDtypeStruct((), "float32")] * structure.num_leaves)
    pieces = jax.eval_shape(pieces_of, law)
    return len(pieces) and len(pieces) + (law.delay is not None)


def size(laws: Sequence[Distribution]) -> int:
    """About how many numbers one race holds in memory."""
    return 60 + 20 * len(laws)


def race(
    laws: Sequence[Distribution], speeds: Sequence[Real], resolution: int, fuse: bool
) -> tuple[list[Array], Array]:
    """See `jaxbranch._exact.race.race`."""
    timelines = [_timeline(law, speed) for law, speed in zip(laws, speeds, strict=True)]
    edges, ranks = sort([piece.start for timeline in timelines for piece in timeline[1:]])
    unread = iter(ranks)
    # A law at speed 0 stays in its first piece for ever.
    kink_ranks = [
        [jnp.where(speed > 0, next(unread), jnp.inf) for _ in timeline[1:]]
        for timeline, speed in zip(timelines, speeds, strict=True)
    ]

    def pieces_in(panel: int) -> list[Piece]:
        return [_current(*each, panel) for each in zip(timelines, kink_ranks, strict=True)]

    parts: list[list[Real]] = []
    decayed: Real = 1.0
    left: Real = 0.0
    for panel, right in enumerate(edges):
        pieces = pieces_in(panel)
        integrals = _panel(pieces, left, right - left, resolution, fuse)
        parts.append([_times(decayed, x) for x in integrals])
        if not _is_constant(rate := _plus(*(piece.rate for piece in pieces)), 0):
            decayed = _times(decayed, decay(rate * (right - left)))
        left = right

    pieces = pieces_in(len(edges))
    survival = decayed * math.prod(piece.coefficients[0] for piece in pieces)
    duration = quotient(survival, total(piece.rate for piece in pieces))
    parts.append([*(piece.rate * duration for piece in pieces), duration])

    *wins, duration = (total(column) for column in zip(*parts, strict=True))
    return wins, duration


@_traced_once
def _timeline(law: Distribution, speed: Real) -> list[Piece]:
    """The law's pieces, delayed and then sped up."""
    pieces = list(pieces_of(law))
    if law.delay is not None:
        pieces = [Piece(0.0, (1.0,)), *(p._replace(start=p.start + law.delay) for p in pieces)]
    slowness = quotient(1.0, speed)
    return [
        Piece(
            p.start * slowness if index else 0.0,
            tuple(c * speed**m if m else c for m, c in enumerate(p.coefficients)),
            p.rate * speed if index == len(pieces) - 1 else 0.0,
        )
        for index, p in enumerate(pieces)
    ]


def sort(values: list[Array]) -> tuple[list[Array], list[Real]]:
    """The values in order, and the rank of each.

    Ties go by position. Each value then moves exactly one edge, so derivatives hold at a tie.
    """
    ranks = [
        sum((a <= b if i < j else a < b).astype(b.dtype) for i, a in enumerate(values) if i != j)
        for j, b in enumerate(values)
    ]
    ordered = [
        total(jnp.where(rank == place, v, 0) for rank, v in zip(ranks, values, strict=True))
        for place in range(len(values))
    ]
    return ordered, ranks


def _current(timeline: list[Piece], kink_ranks: list[Array], panel: int) -> Piece:
    """The piece that holds in the panel which follows the first `panel` kinks."""
    if panel == 0:
        return timeline[0]
    terms = max(len(piece.coefficients) for piece in timeline)
    current, *later = (
        p._replace(coefficients=(*p.coefficients, 0.0, 0.0)[:terms]) for p in timeline
    )
    for rank, piece in zip(kink_ranks, later, strict=True):
        current = jax.tree.map(functools.partial(_choose, rank < panel), piece, current)
    return current


def _choose(condition: Array, a: Real, b: Real) -> Real:
    return a if isinstance(b, float) and _is_constant(a, b) else jnp.where(condition, a, b)


@_traced_once
def _panel(
    pieces: list[Piece], left: Real, width: Array, resolution: int, fuse: bool
) -> list[Array]:
    """∫ f_k Π_{j≠k} S_j for each k, and ∫ Π S_j, over one panel and without earlier decay."""
    count = 1 + sum(len(piece.coefficients) - 1 for piece in pieces)
    rate = _plus(*(piece.rate for piece in pieces))
    if isinstance(rate, float):  # No law can be in its tail yet.
        moments: Polynomial = [1 / (m + 1) for m in range(count)]
    else:
        reach = DECAY_LENGTHS[width.dtype.itemsize]
        # Where the panel is cut off, its far kink has no influence, and so no derivative.
        is_cut = rate * width > reach
        width = jnp.where(is_cut, reach * rough_reciprocal(rate, 2), width)
        moments = exponential_moments(rate * width, count, resolution, fuse)

    survivals = [_rescale(p.coefficients, left - p.start, width) for p in pieces]

    @functools.cache
    def weighted_by(*members: int) -> Polynomial:
        """The moments of the exponential times these laws' survivals. The wins share them."""
        return _join(survivals[members[0]], weighted_by(*members[1:])) if members else moments

    everyone, wins = range(len(pieces)), []
    for k, (piece, survival) in enumerate(zip(pieces, survivals, strict=True)):
        density = [_times(-m, c) for m, c in enumerate(survival) if m] or [0.0]
        density[0] = _plus(density[0], _times(piece.rate, width, survival[0]))
        wins.append(_join(density, weighted_by(*(j for j in everyone if j != k)))[0])
    return [*wins, width * weighted_by(*everyone)[0]]


def _rescale(coefficients: Sequence[Real], origin: Real, width: Array) -> Polynomial:
    """The coefficients in x of the polynomial taken at origin + width · x."""
    shifted = list(coefficients)
    for low in range(len(shifted) - 1):
        for m in reversed(range(low, len(shifted) - 1)):
            shifted[m] = _plus(shifted[m], _times(origin, shifted[m + 1]))
    return [_times(c, width**m) if m else c for m, c in enumerate(shifted)]


def _join(factor: Polynomial, moments: Polynomial) -> Polynomial:
    """The moments of factor(x) · w(x), from those of w."""
    return [
        _plus(*(_times(c, moments[m + i]) for i, c in enumerate(factor)))
        for m in range(len(moments) - len(factor) + 1)
    ]


def _times(*factors: Real) -> Real:
    """A product that leaves out work on constant zeros and ones, which XLA would compile."""
    if any(_is_constant(x, 0) for x in factors):
        return 0.0
    return functools.reduce(operator.mul, [x for x in factors if not _is_constant(x, 1)] or [1.0])


def _plus(*terms: Real) -> Real:
    return total([x for x in terms if not _is_constant(x, 0)] or [0.0])


def _is_constant(x: Real, value: float) -> bool:
    return isinstance(x, int | float) and x == value
