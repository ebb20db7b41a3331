"""Many starts, the best of them, and the noise that its residuals show."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from .._data.measurements import Measurements
from .._model import Process
from .._util.devices import describe, local_mesh
from .._util.errors import InputError
from .._util.progress import task
from .._version import __version__
from .descent import Outcome, descend
from .noise import Noise, tempered
from .optimum import FINEST_SIGMA, Optimum
from .problem import Problem

# Gauss–Newton runs in rounds of so many steps, on so many starts at a time.
ROUND_STEPS, BATCH_STARTS = 60, 1024
# As fractions of χ²: a start stops when it can gain less than the first, and it counts as
# converged when it can gain less than the second.
STOP, CONVERGED = 1e-9, 1e-3
# Starts whose χ² differ by less than this fraction tie, and the earliest wins. Rounding, which
# can differ between devices, then does not choose among them.
TIE = 1e-6
# A σ far below the others is approached in these stages, as fractions of the usual σ.
SIGMA_FLOORS = (1e-2, FINEST_SIGMA, 1e-6, 0.0)
# Weights and estimates of noise take turns until no estimate changes by more than this fraction.
MAX_REWEIGHTINGS, SETTLED = 30, 1e-3
# The directions that the model has are counted at so many starts.
RANK_STARTS = 32

Result = TypeVar("Result", bound=Optimum)


def search(
    kind: type[Result],
    model: Process,
    data: Measurements,
    optimizer: Any,
    options: Mapping[str, Any],
) -> Result:
    """The best fit of `model` to `data`, as a result of this `kind`."""
    problem, noise = Problem.of(model, data, options), Noise.of(data, options["noise"])
    theta = problem.space.draw_starts(options["starts"], options["seed"])
    scales: dict[str, float | None] = {}
    for _ in range(MAX_REWEIGHTINGS):
        problem = problem.weighted(noise.sigma(scales))
        outcome = _ranked(_minimize(problem, theta, optimizer, options))
        theta, before = outcome.theta, scales
        predicted, slopes = problem.predict(theta[:RANK_STARTS])
        rank = _rank(data, slopes, options["precision"])
        scales, noise_dof = noise.estimate(
            predicted[0], _leverage(slopes[0], problem.sigma, rank), options["precision"]
        )
        if noise.is_single or np.allclose(noise.sigma(scales), noise.sigma(before), SETTLED, 0):
            break

    sigma = noise.sigma(scales)
    singular_values = np.linalg.svd(slopes[0] / sigma[:, None], compute_uv=False)
    unit = problem.sigma[0] / noise.base[0] if noise.is_single else 1.0
    values = list(problem.space.values(theta[0]).values())
    result = kind(
        model=problem.space.group_model(values, 0),
        initial_model=model,
        data=data,
        predicted=predicted[0],
        converged=bool(outcome.remaining[0] <= CONVERGED * max(outcome.chi2[0], 1)),
        combinations=0 if None in scales.values() else min(int(np.sum(singular_values > 1)), rank),
        dof=len(data) - rank,
        start_chi2=outcome.chi2 * unit**2,
        options=options,
        device=describe(local_mesh()),
        version=__version__,
        noises=scales,
        noise_dof=noise_dof,
        thetas=theta,
    )
    vars(result).update(problem=problem.weighted(tempered(data, sigma, FINEST_SIGMA)))
    return result


def _minimize(
    problem: Problem, theta: np.ndarray, optimizer: Any, options: Mapping[str, Any]
) -> Outcome:
    stages = {
        x.tobytes(): x for x in (tempered(problem.data, problem.sigma, f) for f in SIGMA_FLOORS)
    }
    with task("starts") as progress:
        for sigma in stages.values():
            batches = []
            for first in range(0, len(theta), BATCH_STARTS):
                progress(first, len(theta))
                batch = theta[first : first + BATCH_STARTS]
                batches.append(_run(problem.weighted(sigma), batch, optimizer, options["steps"]))
            outcome = Outcome(*map(np.concatenate, zip(*batches, strict=True)))
            theta = outcome.theta
    if not np.isfinite(outcome.value).any():
        raise InputError(
            "no start gives a finite prediction for every point: the denominator is zero "
            "there, or the parameters are out of range for this precision"
        )
    return outcome


def _run(problem: Problem, theta: np.ndarray, optimizer: Any, steps: int) -> Outcome:
    """Run some starts.

    A few of them always crawl along some poor valley. Gauss–Newton loses nothing by a restart, so
    it runs in rounds, and ends after the round in which the best start has finished.
    """
    if optimizer is not None and theta.size:
        from .optimizers import OptaxStepper

        return descend(problem, theta, steps, STOP, stepper=OptaxStepper(optimizer, problem, theta))
    while True:
        outcome = descend(problem, theta, min(ROUND_STEPS, steps), STOP)
        theta, steps = outcome.theta, steps - ROUND_STEPS
        if steps <= 0 or outcome.finished[outcome.value <= outcome.value.min() * (1 + TIE)].any():
            return outcome


def _ranked(outcome: Outcome) -> Outcome:
    order = np.argsort(np.maximum(outcome.chi2, outcome.chi2.min() * (1 + TIE)), kind="stable")
    return Outcome(*(x[order] for x in outcome))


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
