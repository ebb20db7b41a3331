"""A product of axes, and its evaluation on all devices."""

import dataclasses
import math
from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._arrays import Real, checked
from .._crp import BATCH_NODES, CONVERSION, observe, prepare_batch
from .._devices import AXIS, spread
from .._errors import InputError, unknown
from .._frequencies.moves import point_size
from .._kernel import kernel
from .._process import Process
from .._process.chain import long_run_chain
from .axis import Axis

# A chunk is this much work, in the units of `point_size`: about a million points of CRP.
CHUNK_NUMBERS = 2**28
MAX_AXES = 32


@dataclasses.dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values, in C order, with the other conditions held."""

    model: Process
    axes: Mapping[str, Axis]
    conditions: Mapping[str, float]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def check(self) -> None:
        """Refuse unknown names, and values that the model cannot take anywhere on the grid."""
        if not 0 < len(self.axes) <= MAX_AXES:
            raise InputError(f"a sweep needs 1 to {MAX_AXES} axes")
        known = [*self.model.parameters, *self.model.concentrations, CONVERSION]
        extremes = {}
        for position, (name, axis) in enumerate(self.axes.items()):
            if name not in known:
                raise unknown("parameter or concentration", name, known)
            if name in self.conditions:
                raise InputError(f"{name} is both swept and held at one value")
            values = checked(name, np.array(axis.anchors), may_be_zero=True)
            extremes[name] = np.reshape([values.min(), values.max()], (2, *[1] * position))
        for name, value in {**self.model.parameters, **self.conditions}.items():
            if np.ndim(value):
                raise InputError(f"{name} has several values: make it an axis of the sweep")
        prepare_batch(*_place(self.model, {**self.conditions, **extremes}))

    def sample(self, count: int = 32) -> tuple[Process, dict[str, Array]]:
        """The model and conditions at the first point, the last, and others scattered between."""
        fractions = np.random.default_rng(0).random((len(self.axes), count))
        fractions[:, :2] = 0, 1
        values = {
            name: axis.at(np.round(row * (axis.size - 1)).astype(int))
            for row, (name, axis) in zip(fractions, self.axes.items(), strict=True)
        }
        return _place(self.model, {**self.conditions, **values})

    def chunks(self, first: int, mesh: Mesh) -> Iterator[np.ndarray]:
        """The ratios from flat position `first` on. The next chunk computes while one is used."""
        model, conditions = jax.tree.map(
            lambda x: np.asarray(x, jnp.result_type(float)), (self.model, dict(self.conditions))
        )
        work = point_size(model, long_run_chain(model)[0])
        work *= BATCH_NODES if CONVERSION in (*self.axes, *conditions) else 1
        # A power of two, so that sweeps of similar size share a compiled program.
        length = 2 ** min(
            (self.size - 1).bit_length(), max((CHUNK_NUMBERS // work).bit_length() - 1, 0)
        )
        length += -length % mesh.size

        def launch(start: int) -> Array:
            columns = {name: self._column(name, start, length, mesh) for name in self.axes}
            return _evaluate(model, conditions, columns, mesh=mesh)

        launched = (launch(start) for start in range(first, self.size, length))
        ready = next(launched, None)
        for start in range(first, self.size, length):
            following = next(launched, None)
            yield np.asarray(ready)[: self.size - start]
            ready = following

    def _column(self, name: str, start: int, length: int, mesh: Mesh) -> Array:
        """One axis's values along a chunk. Each device is given only its own part."""
        axis = self.axes[name]
        stride = math.prod(self.shape[list(self.axes).index(name) + 1 :])

        def part(index: tuple[slice, ...] | None) -> np.ndarray:
            begin, end, _ = (index or (slice(None),))[0].indices(length)
            runs = np.arange((start + begin) // stride, (start + end - 1) // stride + 2)
            repeats = np.diff(np.clip(runs * stride, start + begin, start + end)).astype(int)
            values = axis.at(runs[:-1] % axis.size).astype(jnp.result_type(float))
            return np.repeat(values, repeats)

        return jax.make_array_from_callback(
            (length,), NamedSharding(mesh, PartitionSpec(AXIS)), part
        )


def _place(model: Process, values: Mapping[str, Real]) -> tuple[Process, dict[str, Array]]:
    """Put the parameters among `values` into the model. The rest are conditions."""
    parameters = {name: value for name, value in values.items() if name in model.parameters}
    return model.with_parameters(parameters), {
        k: v for k, v in values.items() if k not in parameters
    }


@kernel("mesh")
def _evaluate(model: Process, conditions: dict, columns: dict, mesh: Mesh) -> Array:
    def on_device(shared: tuple[Process, dict], columns: dict) -> Array:
        ratios = observe(*_place(shared[0], shared[1] | columns))
        return jnp.where(jnp.isfinite(ratios), ratios, jnp.nan)

    ratios = spread(on_device, (model, conditions), columns, mesh)
    return jax.lax.with_sharding_constraint(ratios, NamedSharding(mesh, PartitionSpec()))
