"""A Monte Carlo check of a fitted model at the conditions of its data."""

from typing import NamedTuple

import numpy as np

from .._estimate.optimum import Optimum
from .._model.process import condition_names, leaf_names, substitute
from .._simulate.simulation import simulate
from .._util.devices import precision_context
from .._util.errors import MAX_SEED
from .._util.progress import task
from .._util.text import counted

# One run is so many settings of so many chains, whatever the data, so that it compiles once.
SETTINGS, CHAINS, EVENTS = 32, 32, 10_000
# The most points that are checked, without and with a conversion.
MAX_POINTS, MAX_BATCHES = SETTINGS, 8
# A z this large is beyond chance, even among a few dozen.
SUSPICIOUS_Z = 4.5
# A simulated value with a larger relative error rests on too few events for its z to be normal.
COARSE = 0.15


class Confirmation(NamedTuple):
    """Simulated values, beside their exact expectation for chains of that length."""

    conditions: dict[str, np.ndarray]
    ratio: np.ndarray
    stderr: np.ndarray
    expected: np.ndarray
    z: np.ndarray
    observables: list[str]

    def verdict(self) -> str:
        z = np.abs(self.z[self.stderr < COARSE * self.expected])
        z = z[np.isfinite(z)]
        if not len(z):
            return (
                "Monte Carlo could not check the fitted model: too few branches, or too many "
                "states."
            )
        return (
            f"Monte Carlo {'agrees' if z.max() < SUSPICIOUS_Z else 'DISAGREES'} with the fit at "
            f"{len(z)} of {counted(len(self.z), 'condition')} "
            f"(chains of {EVENTS:,} events, largest |z| {z.max():.1f})."
        )


def confirm(result: Optimum, events: int = EVENTS) -> Confirmation:
    """Simulate at the data's distinct points, or at an even sample of them if they are many.

    A batch with a conversion is simulated at each of its stages, and averaged like the prediction.
    """
    problem = result.problem
    points = problem.points
    table = np.column_stack([points.output, points.group, *points.conditions.values()])
    chosen = np.unique(table, axis=0, return_index=True)[1]
    most = MAX_POINTS if problem.stages.weights.shape[-1] == 1 else MAX_BATCHES
    chosen = chosen[np.unique(np.linspace(0, len(chosen) - 1, most).round().astype(int))]
    stages = problem.predictor.stages(points.take(chosen))

    # Each stage of each point is one setting. They are repeated to fill whole runs.
    weights = stages.weights[0]
    setting = np.arange(weights.size + -weights.size % SETTINGS) % weights.size
    point = setting // weights.shape[1]
    share = weights.ravel()[setting] / np.bincount(setting)[setting]
    slots = np.array(list(problem.space.values(result.thetas[0]).values()))
    inputs = stages.inputs.reshape(len(stages.inputs), -1)[:, setting]
    value, error, exact = _simulate(result, slots[stages.slot_of[:, 0, point]], inputs, events)

    ratio, expected = (np.bincount(point, share * x) for x in (value, exact))
    stderr = np.sqrt(np.bincount(point, (share * error) ** 2))
    z = (ratio - expected) / np.where(stderr > 0, stderr, np.nan)
    names = [result.data.observables[k] for k in chosen.tolist()]
    return Confirmation(dict(points.take(chosen).conditions), ratio, stderr, expected, z, names)


def _simulate(result: Optimum, leaves: np.ndarray, inputs: np.ndarray, events: int) -> np.ndarray:
    """The value, standard error and expectation at each column of the predictor's inputs."""
    model, runs = result.model, []
    with precision_context(result.options["precision"]), task("Monte Carlo check") as progress:
        for first in range(0, leaves.shape[1], SETTINGS):
            progress(first, leaves.shape[1])
            part = slice(first, first + SETTINGS)
            here = substitute(model, dict(zip(leaf_names(model), leaves[:, part], strict=True)))
            conditions = dict(zip(condition_names(model), inputs[:, part], strict=False))
            run = simulate(
                here, (result.options["seed"] + first) % MAX_SEED, events, CHAINS, conditions
            )
            fields = run.observables, run.observable_stderr, run.expected_observables
            output = inputs[-1, part].astype(int), np.arange(SETTINGS)
            runs.append([np.array(list(field.values()))[output] for field in fields])
    return np.concatenate(runs, axis=1)
