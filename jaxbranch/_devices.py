"""Where and in which precision work runs, and how independent work spreads over devices."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from ._errors import unknown

AXIS = "lanes"
PRECISIONS = ("float32", "float64")


class Tuning(NamedTuple):
    """How work is cut up. A CPU wants it in its cache, and an accelerator wants few launches."""

    block_numbers: int  # Held in memory by one block of points.
    block_draws: int  # Waiting times of one event that the simulator draws together.
    unrolled_steps: int  # Events that the simulator takes in one iteration of its loop.


CPU = Tuning(block_numbers=2**20, block_draws=2**17, unrolled_steps=1)
ACCELERATOR = Tuning(block_numbers=2**27, block_draws=2**23, unrolled_steps=8)


def tuning() -> Tuning:
    """The settings for the device in use."""
    return CPU if (_platform() or jax.default_backend()) == "cpu" else ACCELERATOR


def precision_context(precision: str) -> AbstractContextManager[None]:
    """A context in which JAX computes in `precision`."""
    if precision not in PRECISIONS:
        raise unknown("precision", precision, PRECISIONS)
    return jax.enable_x64(precision == "float64")


def current_precision() -> str:
    """The float type in which JAX computes now."""
    return str(jax.dtypes.canonicalize_dtype(float).name)


def _platform() -> str | None:
    chosen = jax.default_device.value
    return getattr(chosen, "platform", chosen)


def local_mesh() -> Mesh:
    """This process's devices of the default kind, in a row."""
    return Mesh(np.array(jax.local_devices(backend=_platform())), (AXIS,))


def global_mesh() -> Mesh:
    """The devices of the default kind in all the processes joined by `jax.distributed`."""
    return Mesh(np.array(jax.devices(_platform())), (AXIS,))


def describe(mesh: Mesh) -> str:
    """For example "cpu" or "4 x NVIDIA A100"."""
    kind = mesh.devices[0].device_kind
    return kind if mesh.size == 1 else f"{mesh.size} x {kind}"


def spread(function: Callable[[Any, Any], Any], shared: Any, lanes: Any, mesh: Mesh) -> Any:
    """`function(shared, lanes)`, with the first axis of `lanes` and of the result split up.

    Call it under `jit`. Lanes must not interact. The last one is repeated to fill every device.
    """
    if mesh.size == 1:
        return function(shared, lanes)
    count = len(jax.tree.leaves(lanes)[0])
    filled = jax.tree.map(
        lambda x: jnp.concatenate([x, jnp.repeat(x[-1:], -count % mesh.size, axis=0)]), lanes
    )
    split = PartitionSpec(AXIS)
    result = jax.shard_map(
        function, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(shared, filled)
    return jax.tree.map(lambda x: x[:count], result)
