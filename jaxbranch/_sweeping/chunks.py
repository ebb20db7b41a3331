"""Evaluating a grid a chunk at a time, on all devices."""

import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._devices import AXIS, spread
from .._frequencies.observables import observation_size
from .._kernel import kernel
from .._observation.batch import BATCH_NODES
from .._observation.observe import measure
from .._process import Process
from .._process.process import without_limits
from .._quantities import CONVERSION
from .grid import Grid, place

# A chunk is this much work, in the units of `observation_size`: about a million points of CRP.
CHUNK_NUMBERS = 2**28


def chunks(grid: Grid, first: int, mesh: Mesh) -> Iterator[np.ndarray]:
    """The ratios from flat position `first` on. The next chunk computes while one is used."""
    model, conditions = jax.tree.map(
        lambda x: np.asarray(x, jnp.result_type(float)),
        (without_limits(grid.model), dict(grid.conditions)),
    )
    work = observation_size(model) * (BATCH_NODES if CONVERSION in (*grid.axes, *conditions) else 1)
    # A power of two, so that sweeps of similar size share a compiled program.
    length = 2 ** min(
        (grid.size - 1).bit_length(), max((CHUNK_NUMBERS // work).bit_length() - 1, 0)
    )
    length += -length % mesh.size

    def launch(start: int) -> Array:
        columns = {name: _column(grid, name, start, length, mesh) for name in grid.axes}
        return _evaluate(model, conditions, columns, name=grid.observable, mesh=mesh)

    launched = (launch(start) for start in range(first, grid.size, length))
    ready = next(launched, None)
    for start in range(first, grid.size, length):
        following = next(launched, None)
        yield np.asarray(ready)[: grid.size - start]
        ready = following


def _column(grid: Grid, name: str, start: int, length: int, mesh: Mesh) -> Array:
    """One axis's values along a chunk. Each device is given only its own part."""
    axis = grid.axes[name]
    stride = math.prod(grid.shape[list(grid.axes).index(name) + 1 :])

    def part(index: tuple[slice, ...] | None) -> np.ndarray:
        begin, end, _ = (index or (slice(None),))[0].indices(length)
        runs = np.arange((start + begin) // stride, (start + end - 1) // stride + 2)
        repeats = np.diff(np.clip(runs * stride, start + begin, start + end)).astype(int)
        values = axis.at(runs[:-1] % axis.size).astype(jnp.result_type(float))
        return np.repeat(values, repeats)

    return jax.make_array_from_callback((length,), NamedSharding(mesh, PartitionSpec(AXIS)), part)


@kernel("name", "mesh")
def _evaluate(model: Process, conditions: dict, columns: dict, name: str, mesh: Mesh) -> Array:
    def on_device(shared: tuple[Process, dict], columns: dict) -> Array:
        (ratios,) = measure(*place(shared[0], shared[1] | columns), names=(name,))
        return jnp.where(jnp.isfinite(ratios), ratios, jnp.nan)

    ratios = spread(on_device, (model, conditions), columns, mesh)
    return jax.lax.with_sharding_constraint(ratios, NamedSharding(mesh, PartitionSpec()))
