"""A Monte Carlo check of a fitted model at the conditions of its data."""

from typing import NamedTuple

import numpy as np

from .._data.matching import Points
from .._exact.batch import batch_nodes
from .._model import Process
from .._model.process import condition_names, has_time, substitute
from .._simulate.simulation import simulate
from .._util.devices import precision_context
from .._util.errors import MAX_SEED
from .._util.kernel import fetched, kernel
from .._util.progress import task
from .._util.quantities import CONVERSION, ZERO_CELSIUS
from .._util.text import counted
from .result import FitResult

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


def confirm(result: FitResult) -> Confirmation:
    """Simulate at the data's distinct points, or at an even sample of them if they are many.

    A batch with a conversion is simulated at each of its nodes, and averaged like the prediction.
    """
    points, model = result.at_best.points, result.model
    table = np.column_stack([points.observable, points.group, *points.conditions.values()])
    chosen = np.unique(table, axis=0, return_index=True)[1]
    most = MAX_BATCHES if CONVERSION in points.conditions else MAX_POINTS
    chosen = chosen[np.unique(np.linspace(0, len(chosen) - 1, most).round().astype(int))]
    points = points.take(chosen)
    nodes, weights = (
        {k: x[:, None] for k, x in points.conditions.items()},
        np.ones((len(chosen), 1)),
    )
    if CONVERSION in points.conditions:
        is_timed = np.array([has_time(model, name) for name in model.observables])[
            points.observable
        ]
        nodes, weights = fetched(
            _nodes(dict(points.conditions), is_timed, resolution=model.resolution)
        )

    # Each node of each point is one setting. They are repeated to fill whole runs.
    setting = np.arange(weights.size + -weights.size % SETTINGS) % weights.size
    point = setting // weights.shape[1]
    share = weights.ravel()[setting] / np.bincount(setting)[setting]
    conditions = {
        name: np.broadcast_to(nodes.get(name, 1.0), weights.shape).ravel()[setting]
        for name in condition_names(model)
    }
    value, error, exact = _simulate(result, points.take(point)._replace(conditions=conditions))

    ratio, expected = (np.bincount(point, share * x) for x in (value, exact))
    stderr = np.sqrt(np.bincount(point, (share * error) ** 2))
    z = (ratio - expected) / np.where(stderr > 0, stderr, np.nan)
    names = [result.data.observables[k] for k in chosen.tolist()]
    return Confirmation(dict(points.conditions), ratio, stderr, expected, z, names)


def rehearse(model: Process, precision: str) -> None:
    """Get the programs that `confirm` needs for this model compiled."""
    leaves = {name: np.full(SETTINGS, value) for name, value in model.parameters.items()}
    conditions = dict.fromkeys(condition_names(model), np.full(SETTINGS, ZERO_CELSIUS))
    with precision_context(precision):
        simulate(substitute(model, leaves), 0, 1, CHAINS, conditions)


_nodes = kernel("resolution")(batch_nodes).for_light_work


def _simulate(result: FitResult, points: Points) -> np.ndarray:
    """The value, standard error and expectation at each of the points."""
    values, runs = np.array(list(result.values.values())), []
    with precision_context(result.options["precision"]), task("Monte Carlo check") as progress:
        for first in range(0, len(points.group), SETTINGS):
            progress(first, len(points.group))
            part = points.take(slice(first, first + SETTINGS))
            members = [result.layout.members[group] for group in part.group]
            model = substitute(
                result.model, {k: values[[x[k] for x in members]] for k in members[0]}
            )
            seed = (result.options["seed"] + first) % MAX_SEED
            run = simulate(model, seed, EVENTS, CHAINS, part.conditions)
            fields = run.observables, run.observable_stderr, run.expected_observables
            own = part.observable, np.arange(SETTINGS)
            runs.append([np.array(list(field.values()))[own] for field in fields])
    return np.concatenate(runs, axis=1)
