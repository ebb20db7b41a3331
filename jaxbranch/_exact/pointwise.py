"""From a function of one point to a function of arrays, within a bounded amount of memory."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._util.arrays import Real, as_columns, common_shape, matmul, reciprocal, total
from .._util.devices import by_shard, tuning

# A gradient holds about this many times the numbers that its value does.
GRADIENT_MEMORY = 4

Fraction = tuple[Array, Array]
"""A numerator and a denominator."""


def pointwise(function: Callable[..., Any], arguments: tuple[Any, ...], size: int) -> Any:
    """`function(*arguments)` at every point of the shape to which their leaves broadcast.

    `function` takes scalar leaves and holds about `size` numbers in memory. The broadcast shape
    leads in each result. Scalar leaves stay scalars, so work on them alone is done once.
    """
    return by_shard(
        lambda part: _in_blocks(function, part, size), arguments, common_shape(arguments)
    )


def _in_blocks(function: Callable[..., Any], arguments: tuple[Any, ...], size: int) -> Any:
    shape = common_shape(arguments)
    if not shape:
        return function(*arguments)
    columns, assemble = as_columns(arguments, shape)

    @jax.vmap
    def block(values: dict[int, Array]) -> Any:
        return function(*assemble(values))

    points, blocks = math.prod(shape), _block_count(arguments, size)
    if blocks <= 1:
        results = block(columns)
    else:
        padding = -points % blocks
        stacked = {
            i: jnp.pad(x, (0, padding), "edge").reshape(blocks, -1) for i, x in columns.items()
        }
        results = jax.lax.map(jax.checkpoint(block), stacked)
        results = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:points], results)
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), results)


def _block_count(arguments: tuple[Any, ...], size: int) -> int:
    points = math.prod(common_shape(arguments))
    return min(points, math.ceil(points * size / tuning().block_numbers))


def pointwise_ratio(
    fraction: Callable[..., Fraction], arguments: tuple[Any, ...], size: int, is_fused: bool
) -> Array:
    """`pointwise` for the value of `fraction(fuse, *arguments)`, with cheaper derivatives.

    One reverse pass gives a point's whole gradient. Forward and reverse mode then both reduce to a
    sum of products.

    A race that `is_fused` into one kernel holds nothing in memory, and so takes no blocks. XLA
    then shares it among all the cores, where it would run a loop over blocks on one.
    """
    leaves, structure = jax.tree.flatten(arguments)

    # Traced once, which is much faster than running it under each transformation.
    @functools.partial(jax.jit, static_argnums=0)
    def of_leaves(orders: int, *values: Array) -> Fraction:
        return fraction(orders * is_fused, *jax.tree.unflatten(structure, values))

    def ratio(*values: Array) -> Array:
        of, per = of_leaves(1, *values)
        return of * reciprocal(per)

    def with_slopes(moving: list[int], *values: Array) -> Array:
        """By the quotient rule, so that the one division comes last and cuts no kernel."""
        (of, per), pull_back = jax.vjp(functools.partial(of_leaves, 2), *values)
        scale = _rough_reciprocal(per)  # Without it, per² could leave the range of a float.
        slopes = pull_back((per * scale, -of * scale))
        below = [per, *[per * scale * per] * len(moving)]
        return pack([of, *(slopes[i] for i in moving)]) / pack(below)

    @jax.custom_jvp
    def evaluate(*values: Array) -> Array:
        return pointwise(ratio, values, 0 if is_fused else size)

    @functools.partial(evaluate.defjvp, symbolic_zeros=True)
    def evaluate_jvp(values: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]
        if _block_count(values, held := GRADIENT_MEMORY * size) <= 1:
            value, slopes = pointwise(jax.value_and_grad(ratio, moving), values, held)
            return value, total(x * tangents[i] for i, x in zip(moving, slopes, strict=True))
        packed = pointwise(functools.partial(with_slopes, moving), values, 0 if is_fused else held)
        return packed[..., 0], _weighted_sum(packed, [0.0, *(tangents[i] for i in moving)])

    return evaluate(*leaves)


def _rough_reciprocal(x: Array) -> Array:
    """Within 13% of 1 / x. A positive float's bits are nearly linear in its logarithm."""
    one, bits = (y.view(f"int{8 * x.itemsize}") for y in (jnp.ones_like(x), x))
    return (one + (one - bits)).view(x.dtype)


def _weighted_sum(columns: Array, weights: list[Real]) -> Array:
    """Σ columns[..., k] · weights[k]. The scalar weights take one pass over the memory."""
    scalars = jnp.stack([jnp.zeros((), columns.dtype) if jnp.ndim(x) else x for x in weights])
    arrays = (columns[..., k] * x for k, x in enumerate(weights) if jnp.ndim(x))
    return total([matmul(columns, scalars), *arrays])


def pointwise_forward(function: Callable[..., Any], arguments: tuple[Any, ...], size: int) -> Any:
    """`pointwise` for a function to scalars that only forward mode can differentiate, such as a
    `while_loop`. Each point's Jacobian comes with its value, and reverse mode works on that."""
    leaves, structure = jax.tree.flatten(arguments)

    @jax.jit
    def of_leaves(*values: Array) -> Any:
        return function(*jax.tree.unflatten(structure, values))

    return _by_jacobian(lambda held, *values: pointwise(of_leaves, values, held), size)(*leaves)


def _by_jacobian(function: Callable[..., Any], size: int) -> Callable[..., Any]:
    """`function(size, *arrays)` as a function of the arrays, on which it works point by point."""

    @jax.custom_jvp
    def evaluate(*values: Array) -> Any:
        return function(size, *values)

    @functools.partial(evaluate.defjvp, symbolic_zeros=True)
    def evaluate_jvp(values: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]

        def with_slopes(held: int, *values: Array) -> Any:
            def shifted(shifts: Array) -> Any:
                by_place = dict(zip(moving, shifts, strict=True))
                moved = [x + by_place[i] if i in moving else x for i, x in enumerate(values)]
                return (function(held, *moved),) * 2

            zeros = jnp.zeros(len(moving), values[moving[0]].dtype)
            return jax.jacfwd(shifted, has_aux=True)(zeros)

        slopes, value = _by_jacobian(with_slopes, size * (1 + len(moving)))(*values)
        return value, jax.tree.map(
            lambda x: total(x[..., k] * tangents[i] for k, i in enumerate(moving)), slopes
        )

    return evaluate


def pack(arrays: list[Array]) -> Array:
    """`jnp.stack` in one kernel. For separate outputs of a loop, XLA repeats their shared work."""
    packed = arrays[0]
    position = jnp.arange(len(arrays)).reshape(-1, *[1] * packed.ndim)
    for k, array in enumerate(arrays[1:], 1):
        packed = jnp.where(position == k, array, packed)
    return packed
