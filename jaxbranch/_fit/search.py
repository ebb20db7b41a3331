"""The best fit together with its noise: weights and estimates of σ take turns until they agree."""

from typing import Any

import numpy as np

from .._data.matching import points_of
from .._data.measurements import Measurements
from .._estimate.estimate import Search, is_converged
from .._estimate.free import Layout
from .._estimate.problem import Problem, linearize, weighted
from .._estimate.solve import Outcome, ranked, solve
from .._util.errors import InputError
from .._util.progress import task
from .noise import FINEST_SIGMA, Noise, tempered

# A σ far below the others is approached in these steps, as fractions of the usual σ.
SIGMA_FLOORS = (1e-2, FINEST_SIGMA, 1e-6, 0.0)
# The turns end when no estimate changes by more than this fraction.
MAX_REWEIGHTINGS, SETTLED = 30, 1e-3
# The directions that the model has are counted at so many starts.
RANK_STARTS = 32


def minimize(
    layout: Layout, noise: Noise, problem: Problem, thetas: np.ndarray, search: Search
) -> dict[str, Any]:
    """The fields of a `FitResult` that a search from `thetas` decides."""
    data, precision = noise.data, problem.values.dtype.name
    points = points_of(layout.model, data)._replace(group=layout.group_of)
    scales: dict[str, float | None] = {}
    steps = np.zeros(len(thetas))
    for _ in range(MAX_REWEIGHTINGS):
        sigma = noise.sigma(scales)
        outcome = _descend(problem, data, sigma, thetas, search)
        order = np.argsort(ranked(outcome.chi2), kind="stable")
        outcome, steps = Outcome(*(x[order] for x in outcome)), (steps + outcome.steps)[order]
        thetas = outcome.theta
        (predicted, *_), slopes = linearize(problem, thetas[:RANK_STARTS], points)
        rank = _rank(data, slopes, precision)
        scales, noise_dof = noise.estimate(predicted, _leverage(slopes[0], sigma, rank), precision)
        if noise.is_single or np.allclose(noise.sigma(scales), sigma, SETTLED, 0):
            break

    best, rows = Outcome(*(x[0] for x in outcome)), layout.parameters
    # Rounding must not take a value beyond its limits, nor change one that is not free.
    values = np.clip(best.parameters, [x.limits.min for x in rows], [x.limits.max for x in rows])
    values = np.where(layout.is_free, values, [float(row.value) for row in rows])
    singular_values = np.linalg.svd(slopes[0] / noise.sigma(scales)[:, None], compute_uv=False)
    return {
        "model": layout.model_of(values),
        "values": {row.name: x for row, x in zip(rows, values.tolist(), strict=True)},
        "predicted": predicted,
        "converged": bool(is_converged(best)),
        "steps": int(steps[0]),
        "combinations": 0 if None in scales.values() else min(int(sum(singular_values > 1)), rank),
        "dof": len(data) - rank,
        "start_chi2": outcome.chi2 * ((sigma[0] / noise.base[0]) ** 2 if noise.is_single else 1),
        "noises": scales,
        "noise_dof": noise_dof,
        "thetas": thetas[:, layout.is_free],
    }


def _descend(
    problem: Problem, data: Measurements, sigma: np.ndarray, thetas: np.ndarray, search: Search
) -> Outcome:
    steps = 0
    with task("starts"):
        for floored in {
            (x := tempered(data, sigma, f)).tobytes(): x for f in SIGMA_FLOORS
        }.values():
            outcome = solve(weighted(problem, floored), thetas, search.stopping, search.optimizer)
            thetas, steps = outcome.theta, steps + outcome.steps
    if not np.isfinite(outcome.value).any():
        raise InputError(
            "no start gives a finite prediction for every point: the denominator is zero "
            "there, or the parameters are out of range for this precision"
        )
    return outcome._replace(steps=steps)


def _rank(data: Measurements, slopes: np.ndarray, precision: str) -> int:
    """How many combinations of the parameters change the predictions by more than rounding.

    That does not depend on σ. It is the most at any start, because a best fit at the edge of the
    space has lost directions that the model does have.
    """
    size, names = np.ones(len(data)), np.array(data.observables)
    for name in set(data.observables):
        values = data.values[names == name]
        size[names == name] = np.maximum(values, 1e-3 * values.mean()) if values.any() else 1.0
    relative = slopes[np.isfinite(slopes).all((1, 2))] / size[:, None]
    rounding = np.sqrt(np.finfo(precision).eps * len(data))
    return int(np.sum(np.linalg.svd(relative, compute_uv=False) > rounding, axis=1).max())


def _leverage(slopes: np.ndarray, sigma: np.ndarray, rank: int) -> np.ndarray:
    """The diagonal of the hat matrix. It sums to `rank`."""
    basis = np.linalg.svd(slopes / sigma[:, None], full_matrices=False)[0]
    return np.sum(basis[:, :rank] ** 2, axis=1)
