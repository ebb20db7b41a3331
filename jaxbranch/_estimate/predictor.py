"""Predictions and their slopes in θ, for any number of lanes and points, from one program."""

import enum
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._exact.batch import batch_stages
from .._exact.pointwise import pack
from .._exact.steady import observation_size, values_at
from .._laws.access import mean_time
from .._model import Process
from .._model.clocks import Conditions, clocks
from .._model.process import condition_names, has_time, leaf_names, without_limits
from .._util.devices import local_mesh, own_devices, precision_context, spread, tuning
from .._util.kernel import kernel
from .._util.quantities import CONVERSION, MONOMER
from .space import ENERGY_STEP, Space

# A study with more evaluations than this takes the wider of the two programs.
SMALL_STUDY = 128
MIN_WIDTH = 16
# More evaluations than this are made in parts, so that memory stays bounded.
MAX_EVALUATIONS = 2**18

Predictions = tuple[np.ndarray, np.ndarray]
"""(lanes, points) values, and their (lanes, points, free) slopes in θ."""


class Outputs(enum.Enum):
    OBSERVABLES = enum.auto()
    MEAN_TIMES = enum.auto()  # Of the events' clocks.


class Points(NamedTuple):
    """Where predictions are wanted. Each array has one entry for each point."""

    conditions: Mapping[str, np.ndarray]
    output: np.ndarray  # The index of an observable, or of an event.
    group: np.ndarray

    def take(self, index: Any) -> "Points":
        conditions = {name: x[index] for name, x in self.conditions.items()}
        return Points(conditions, self.output[index], self.group[index])


class Stages(NamedTuple):
    """Points as weighted sums of evaluations at fixed conditions.

    There is 1 lane, or one for each.
    """

    inputs: np.ndarray  # (conditions + 1, lanes, points, stages) The last row is the output.
    weights: np.ndarray  # (lanes, points, stages)
    slot_of: np.ndarray  # (leaves, lanes, points)
    moves: np.ndarray  # (lanes, points, free) Whether a free value belongs to the point's group.

    def one_per_lane(self, points: np.ndarray) -> "Stages":
        """Stages that give lane k only the point `points[k]`."""
        inputs, slot_of = (x[:, 0, points, None] for x in (self.inputs, self.slot_of))
        return Stages(inputs, self.weights[0, points, None], slot_of, self.moves[0, points, None])

    def of_lanes(self, lanes: slice) -> "Stages":
        if len(self.weights) == 1:
            return self
        inputs, slot_of = self.inputs[:, lanes], self.slot_of[:, lanes]
        return Stages(inputs, self.weights[lanes], slot_of, self.moves[lanes])


class Predictor:
    def __init__(self, space: Space, outputs: Outputs, precision: str, is_large: bool) -> None:
        self.space, self.precision, self.model = space, precision, without_limits(space.model)
        self._outputs, self._is_large = outputs, is_large
        leaves, parameters = leaf_names(self.model), list(self.model.parameters)
        self._slot_of = space.layout.slot_of[:, [parameters.index(name) for name in leaves]]
        self._free_leaves = [leaves.index(slot.parameter.name) for slot in space.free_slots]
        self._results = np.array([0, *(1 + leaf for leaf in self._free_leaves)])

    def stages(self, points: Points) -> Stages:
        count = len(points.output)
        columns = {
            x: points.conditions.get(x, np.ones(count))[:, None]
            for x in condition_names(self.model)
        }
        weights = np.ones((count, 1))
        if CONVERSION in points.conditions:
            conversion = points.conditions[CONVERSION]
            left, weights = batch_stages(conversion, self.model.resolution, np)
            timed = np.array([has_time(self.model, name) for name in self.model.observables])
            left = np.where(timed[points.output, None], 1 - conversion[:, None], left)
            columns[MONOMER] = columns[MONOMER] * left
        inputs = np.stack(
            np.broadcast_arrays(*columns.values(), points.output[:, None], weights)[:-1]
        )
        slot_of = self._slot_of[points.group]
        moves = slot_of[:, self._free_leaves] == np.array(self.space.free, int)
        return Stages(inputs[:, None], weights[None], slot_of.T[:, None], moves[None])

    def __call__(self, theta: np.ndarray, stages: Stages) -> Predictions:
        return self.together(theta, [stages])[0]

    def together(self, theta: np.ndarray, sets: Sequence[Stages]) -> list[Predictions]:
        """The predictions for several sets of points. A call of the program costs much the same
        however full it is, so they share its calls."""
        if len(theta) > 1 and len(theta) * sum(x.weights[0].size for x in sets) > MAX_EVALUATIONS:
            halves = (
                self.together(theta[half], [x.of_lanes(half) for x in sets])
                for half in (slice(len(theta) // 2), slice(len(theta) // 2, None))
            )
            return [_joined(*pair) for pair in zip(*halves, strict=True)]
        coordinates, lane = self.space.coordinates, np.arange(len(theta))[:, None]
        with np.errstate(all="ignore"):
            free = coordinates.free_values(theta)
            slots = coordinates.slot_values(free)
            per_position = np.where(coordinates.is_energy, ENERGY_STEP, free)[:, None]
            blocks = self._evaluate([(slots[lane, x.slot_of], x.inputs) for x in sets])
            predictions = []
            for stages, block in zip(sets, blocks, strict=True):
                results = np.einsum("klps,lps->lpk", block, stages.weights)
                slopes = np.where(stages.moves, results[..., 1:] * per_position, 0)
                predictions.append((results[..., 0], slopes @ coordinates.to_positions))
        return predictions

    def _evaluate(self, blocks: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        """For each block of leaves and inputs: the value and its free slopes, on the first axis."""
        program, width, rows = self._program
        shapes = [(*leaves.shape[1:], inputs.shape[-1]) for leaves, inputs in blocks]
        edges = [0, *itertools.accumulate(map(math.prod, shapes))]
        spans, count = [slice(*pair) for pair in itertools.pairwise(edges)], edges[-1]
        table = np.empty((rows, count + -count % width), self.precision)
        for (leaves, inputs), span, shape in zip(blocks, spans, shapes, strict=True):
            filled = table[:, span].reshape(rows, *shape)
            filled[: len(leaves)], filled[len(leaves) :] = leaves[..., None], inputs
        table[:, count:] = table[:, :1]
        with precision_context(self.precision):
            launched = [program(table[:, k : k + width]) for k in range(0, count, width)]
        results = np.concatenate(list(map(np.asarray, launched)), 1, dtype=float)[self._results]
        return [results[:, x].reshape(-1, *shape) for x, shape in zip(spans, shapes, strict=True)]

    @functools.cached_property
    def _program(self) -> tuple[Any, int, int]:
        """The compiled `_slopes`, and the columns and rows of its table."""
        model, mesh = self.model, local_mesh()
        size = observation_size(model) if self._outputs is Outputs.OBSERVABLES else 2**10
        numbers = tuning().fit_numbers[self._is_large]
        width = max(2 ** ((numbers // size).bit_length() - 1), MIN_WIDTH) * mesh.size
        structure = jax.tree.structure(model)
        rows = len(model.parameters) + len(condition_names(model)) + 1
        table = np.zeros((rows, width), self.precision)
        with precision_context(self.precision), own_devices():
            program = _slopes.program(table, structure=structure, outputs=self._outputs, mesh=mesh)
        return program, width, rows


def _joined(first: Predictions, second: Predictions) -> Predictions:
    return np.concatenate([first[0], second[0]]), np.concatenate([first[1], second[1]])


@kernel("structure", "outputs", "mesh", many_kernels=True)
def _slopes(table: Array, structure: Any, outputs: Outputs, mesh: Mesh) -> Array:
    """Each column of `table` is a model's leaves, its conditions, and the index of an output."""

    @jax.jit  # Traced once, which is much faster than running it under each transformation.
    def value(leaves: list[Array], inputs: list[Array]) -> Array:
        model = jax.tree.unflatten(structure, leaves)
        conditions = dict(zip(condition_names(model), inputs, strict=False))
        chosen, *others = _all_outputs(model, conditions, outputs)
        for k, other in enumerate(others, 1):
            chosen = jnp.where(inputs[-1] == k, other, chosen)
        return chosen

    def with_slopes(column: list[Array]) -> list[Array]:
        leaves, inputs = column[: structure.num_leaves], column[structure.num_leaves :]
        return list(jax.tree.leaves(jax.value_and_grad(value)(leaves, inputs)))

    return pack(spread(lambda _, rows: jax.vmap(with_slopes)(rows), None, list(table), mesh))


def _all_outputs(model: Process, conditions: Conditions, outputs: Outputs) -> list[Array]:
    if outputs is Outputs.OBSERVABLES:
        return values_at(model, conditions, list(model.observables))
    return [mean_time(law) / speed for law, speed in zip(*clocks(model, conditions), strict=True)]
