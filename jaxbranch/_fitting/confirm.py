"""A Monte Carlo check of a fitted model at the conditions of its data."""

from typing import NamedTuple

import numpy as np

from .._crosscheck import simulate
from .._devices import precision_context
from .._observation.batch import batch_stages
from .._quantities import CONVERSION, MONOMER
from .result import FitResult
from .solver import relevant_conditions

EVENTS, CHAINS, MAX_POINTS = 10_000, 128, 32


class Confirmation(NamedTuple):
    """Simulated ratios, beside their exact expectation for chains of that length."""

    conditions: dict[str, np.ndarray]
    ratio: np.ndarray
    stderr: np.ndarray
    expected: np.ndarray
    z: np.ndarray


def confirm(result: FitResult) -> Confirmation:
    """Simulate at the data's distinct conditions, or at an even sample of them if they are many.

    A batch with a conversion is simulated at each of its stages, and averaged like the prediction.
    """
    columns = relevant_conditions(result.model, result.data)
    table = np.unique(np.column_stack([np.zeros(len(result.data)), *columns.values()]), axis=0)
    table = table[:: -(-len(table) // MAX_POINTS)]
    points = dict(zip(columns, table.T[1:], strict=True))

    with precision_context(result.options["precision"]):
        model, stages = result.model, {name: x[:, None] for name, x in points.items()}
        weights = np.ones((len(table), 1))
        if CONVERSION in points:
            left, weights = batch_stages(stages.pop(CONVERSION)[:, 0], model.resolution, np)
            stages[MONOMER] = stages.get(MONOMER, 1.0) * left
        chains = max(CHAINS // weights.shape[1], 16)
        run = simulate(model, result.options["seed"], EVENTS, chains, stages)

    ratio, errors, expected = (
        weights * np.reshape(x, weights.shape) for x in (run.ratio, run.stderr, run.expected)
    )
    stderr = np.sqrt(np.sum(errors**2, axis=1))
    z = (ratio - expected).sum(1) / np.where(stderr > 0, stderr, np.nan)
    return Confirmation(points, ratio.sum(1), stderr, expected.sum(1), z)
