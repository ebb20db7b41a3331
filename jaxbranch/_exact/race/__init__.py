"""The race: P(k wins) = ∫ f_k(t) Π_{j≠k} S_j(t) dt, by quadrature with a fixed node count."""

import functools
from collections.abc import Sequence

import jax
from jax import Array

from ..._laws import Distribution
from ..._util.arrays import Real
from . import graded, lone, piecewise


@functools.partial(jax.jit, static_argnames=("resolution", "fuse"), inline=True)
def race(
    laws: Sequence[Distribution], speeds: Sequence[Real], resolution: int, fuse: bool = False
) -> tuple[list[Array], Array]:
    """Each law's probability of being the shortest, and the mean of the shortest time.

    Law k's waiting time is divided by `speeds[k]`; at speed 0 it never ends. All inputs are
    scalars. `resolution` multiplies the number of nodes.

    `fuse`, where `can_fuse` allows it, lets XLA compile the whole race into one kernel. That is
    many times faster for a caller with a single result, and far slower for one with several, each
    of which would repeat the race.
    """
    if piecewise.applies(laws):
        return piecewise.race(laws, speeds, resolution, fuse)
    return (lone if lone.applies(laws) else graded).race(laws, speeds, resolution)


def can_fuse(laws: Sequence[Distribution], resolution: int) -> bool:
    """Whether the race may be fused. With more nodes, XLA would run out of memory compiling it."""
    return piecewise.applies(laws) and resolution == 1


def is_exact(laws: Sequence[Distribution]) -> bool:
    """Whether the race of `laws` is accurate to rounding for all values of their parameters."""
    return piecewise.applies(laws)


def is_memoryless(laws: Sequence[Distribution]) -> bool:
    """Whether all are exponential without a delay, so that their race is one division."""
    return all(piecewise.piece_count(law) == 1 for law in laws)


def race_size(laws: Sequence[Distribution], resolution: int) -> int:
    """About how many numbers one race holds in memory."""
    rule = next((rule for rule in (piecewise, lone) if rule.applies(laws)), graded)
    return rule.size(laws) * resolution
