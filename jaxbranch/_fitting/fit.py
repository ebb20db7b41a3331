"""The fit: many starts in log space, and the best of them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import optax

from .._devices import describe, local_mesh, precision_context
from .._errors import MAX_SEED, InputError, whole_number
from .._process import Limits, Process
from .._process.process import check_model
from .._version import __version__
from .descent import Outcome
from .result import FitResult, estimated_noise
from .solver import GAUSS_NEWTON, WIDTH, Solver
from .space import search_space
from .study import for_model, gather

GAUSS_NEWTON_STEPS, OTHER_STEPS = 300, 3000
ROUND_STEPS = 60
MAX_STARTS = 100_000
# As fractions of χ²: a start stops when it can gain less than the first, and it counts as
# converged when it can gain less than the second.
STOP, CONVERGED = 1e-9, 1e-3
# Starts whose χ² differ by less than this fraction tie, and the earliest wins. Rounding, which
# can differ between devices, then does not choose among them.
TIE = 1e-6
# Data without uncertainties is weighted as if σ were this fraction of its mean.
NOMINAL_NOISE = 0.05


def fit(
    model: Process,
    data: Any,
    optimizer: optax.GradientTransformation | None = None,
    *,
    fix: Collection[str] = (),
    starts: int = WIDTH,
    steps: int | None = None,
    seed: int = 0,
    precision: str = "float64",
) -> FitResult:
    """Minimize χ² = Σ ((predicted − measured) / σ)² over the model's free parameters.

    Args:
        model: the first start, with the parameters' limits and the ratio that was measured.
        data: `Measurements`, a DataFrame or a dict of columns.
        optimizer: any optax optimizer, applied to the logs of the parameters. The default is
            damped Gauss–Newton.
        fix: parameters (`"event.field"`) to hold at their values.
        starts: how many starts to run side by side. All but the first are random.
        steps: the most steps for each start: 300 by default, or 3000 with an `optimizer`.
        seed: fixes the random starts.
        precision: "float64" or "float32", whatever JAX's own setting is.
    """
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise InputError(
            f"optimizer must be an optax optimizer such as optax.adam(0.05), not {optimizer!r}"
        )
    if steps is None:
        steps = GAUSS_NEWTON_STEPS if optimizer is None else OTHER_STEPS
    options: dict[str, Any] = {
        "optimizer": "gauss-newton" if optimizer is None else "custom",
        "fix": [fix] if isinstance(fix, str) else list(fix),
        "starts": whole_number("starts", starts, 1, MAX_STARTS),
        "steps": whole_number("steps", steps, 1, 10**9),
        "seed": whole_number("the seed", seed, 0, MAX_SEED),
        "precision": precision,
    }
    with precision_context(precision):
        check_model(model)
        data = for_model(gather(data, [model], None), model, ())
    space = search_space(model, options["fix"])

    nominal = NOMINAL_NOISE * (data.values.mean() or 1.0)
    sigma = np.full(len(data), nominal) if data.sigma is None else data.sigma
    outcome = _minimize(Solver(model, data, space, sigma, precision), optimizer, options)
    if not np.isfinite(outcome.value).any():
        raise InputError(
            "no start gives a finite prediction for every point: the denominator is zero "
            "there, or the parameters are out of range for this precision"
        )
    order = np.argsort(np.maximum(outcome.chi2, outcome.chi2.min() * (1 + TIE)), kind="stable")
    best = order[0]

    unit = nominal if data.sigma is None else 1.0
    spectra = np.linalg.svd(outcome.jacobian, compute_uv=False)
    rounding = np.finfo(precision).eps ** 0.5 * np.linalg.norm(outcome.predicted[best, :-1] / sigma)
    # A best fit at the edge of the space has lost directions that the model does have.
    dof = len(data) - int(np.sum(spectra > rounding, axis=1).max())
    singular_values = spectra[best]
    if data.sigma is None:
        noise = estimated_noise(data.values, outcome.chi2[best] * unit**2, dof) if dof else np.inf
        singular_values *= unit / noise

    fitted = {}
    for name, theta in zip(space.free, outcome.theta[best], strict=True):
        limits = model.limits.get(name, Limits())
        fitted[name] = np.clip(np.exp(theta), limits.min, limits.max)
    return FitResult(
        model=model.with_parameters(fitted),
        initial_model=model,
        data=data,
        predicted=outcome.predicted[best, :-1],
        converged=bool(outcome.remaining[best] <= CONVERGED * max(outcome.chi2[best], 1)),
        combinations=int(np.sum(singular_values > 1)),
        dof=dof,
        start_chi2=outcome.chi2[order] * unit**2,
        options=options,
        device=describe(local_mesh()),
        version=__version__,
        _start_thetas=outcome.theta[order],
    )


def _minimize(
    solver: Solver, optimizer: optax.GradientTransformation | None, options: Mapping[str, Any]
) -> Outcome:
    """Run all the starts.

    A few of them always crawl along some poor valley. Gauss–Newton loses nothing by a restart, so
    it runs in rounds, and ends after the round in which the best start has finished.
    """
    theta = solver.space.draw_starts(options["starts"], options["seed"])
    left, length = options["steps"], options["steps"] if optimizer else ROUND_STEPS
    while True:
        steps = min(length, left)
        outcome = solver.run(
            theta, steps, STOP, optimizer=optimizer or GAUSS_NEWTON, width=len(theta)
        )
        theta, left = outcome.theta, left - steps
        tied = outcome.value <= outcome.value.min() * (1 + TIE)
        if not left or outcome.finished[tied].any():
            return outcome
