"""Evaluating a grid a chunk at a time, on all devices."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._arrays import Real
from .._devices import spread
from .._frequencies.observables import observation_size
from .._kernel import kernel
from .._observation.batch import BATCH_NODES
from .._observation.observe import measure
from .._process import Process
from .._process.process import without_limits
from .._quantities import CONVERSION
from .grid import Grid, place

# Each device's share of a chunk is this much work, in the units of `observation_size`: about a
# million points of CRP.
CHUNK_NUMBERS = 2**28
# Positions in a chunk are 32-bit integers.
MAX_LENGTH = 2**28


class _Runs(NamedTuple):
    """One axis along a chunk: position i has `values[(i + offset) // stride % period]`."""

    values: Real
    offset: Real
    stride: Real
    period: Real


def chunks(grid: Grid, first: int, mesh: Mesh) -> Iterator[np.ndarray]:
    """The values from flat position `first` on. The next chunk computes while one is written."""
    model, conditions = jax.tree.map(
        lambda x: np.asarray(x, jnp.result_type(float)),
        (without_limits(grid.model), dict(grid.conditions)),
    )
    work = observation_size(model) * (BATCH_NODES if CONVERSION in (*grid.axes, *conditions) else 1)
    # A power of two, so that sweeps of similar size share a compiled program.
    share = min(
        _power_of_two(-(-grid.size // mesh.size)), _power_of_two(CHUNK_NUMBERS // work // 2 + 1)
    )
    length = min(share, MAX_LENGTH // mesh.size) * mesh.size

    def launch(start: int) -> Array:
        axes = {name: _runs(grid, name, start, length) for name in grid.axes}
        return _evaluate(model, conditions, axes, name=grid.observable, length=length, mesh=mesh)

    launched = (launch(start) for start in range(first, grid.size, length))
    ready = next(launched, None)
    for start in range(first, grid.size, length):
        following = next(launched, None)
        yield np.asarray(ready)[: grid.size - start]
        ready = following


def _power_of_two(least: int) -> int:
    return int(2 ** (least - 1).bit_length())


def _runs(grid: Grid, name: str, start: int, length: int) -> _Runs:
    """Only the axis's distinct values go to the devices, which build the points from them."""
    axis = grid.axes[name]
    stride = math.prod(grid.shape[list(grid.axes).index(name) + 1 :])
    period = min(axis.size, length // stride + 2)
    values = axis.at((start // stride + np.arange(_power_of_two(period))) % axis.size)
    first_run, stride = min(stride - start % stride, length), min(stride, length)
    return _Runs(
        values.astype(jnp.result_type(float)), *map(np.int32, (stride - first_run, stride, period))
    )


@kernel("name", "length", "mesh")
def _evaluate(
    model: Process, conditions: dict, axes: dict, name: str, length: int, mesh: Mesh
) -> Array:
    def on_device(shared: tuple[Process, dict, dict], positions: Array) -> Array:
        model, conditions, axes = shared
        columns = {
            k: x.values[(positions + x.offset) // x.stride % x.period] for k, x in axes.items()
        }
        (values,) = measure(*place(model, conditions | columns), names=(name,))
        return jnp.where(jnp.isfinite(values), values, jnp.nan)

    values = spread(on_device, (model, conditions, axes), jnp.arange(length, dtype=jnp.int32), mesh)
    return jax.lax.with_sharding_constraint(values, NamedSharding(mesh, PartitionSpec()))
