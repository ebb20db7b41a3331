"""The σ of each point: as the data gives it, or estimated in turns with the fit.

Points without uncertainties share one unknown scale for each observable, and for each level of a
label if one is named. It is their σ; or their σ as a fraction of the measured value (relative
noise), or of the prediction (proportional noise).
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.matching import points_of
from .._data.measurements import Measurements
from .._data.study import levels_of
from .._estimate.estimate import NOMINAL, Search, is_converged
from .._estimate.free import Layout
from .._estimate.problem import Problem, linearize, weighted
from .._estimate.solve import Outcome, ranked, solve
from .._util.errors import InputError, unknown
from .._util.progress import task

KINDS = ("absolute", "relative", "proportional")
# By precision: residuals below this fraction of the values are rounding, and no measure of noise.
EXACT = {"float64": 1e-6, "float32": 1e-5}
# An estimate needs about one spare point.
MIN_DOF = 0.5
# Profiles take no σ to be smaller than this fraction of the usual one.
FINEST_SIGMA = 1e-4
# Proportional noise takes no prediction to be smaller than this fraction of the mean value.
LEAST_BASE = 1e-6


class Noise(NamedTuple):
    data: Measurements
    kind: str
    base: np.ndarray  # σ where it is given. Elsewhere, what the scale multiplies.
    members: dict[str, np.ndarray]  # For each unknown scale, a mask of its points.

    @classmethod
    def of(cls, data: Measurements, kind: str, by: str | None = None) -> "Noise":
        if kind not in KINDS:
            raise unknown("noise", kind, KINDS)
        given = np.full(len(data), np.nan) if data.sigma is None else data.sigma
        bare, names = np.isnan(given), np.array(data.observables)
        if by is not None:
            names = np.array(
                [f"{x}[{level}]" for x, level in zip(names, levels_of(data, by), strict=True)]
            )
        base = np.where(bare, data.values if kind == "relative" else 1.0, given)
        if not base.all():
            raise InputError(
                f"{data.source}, point {np.argmin(base) + 1}: the value is 0, so relative noise "
                "would make its σ 0; use absolute or proportional noise, or leave the point out"
            )
        members = {name: bare & (names == name) for name in dict.fromkeys(names[bare].tolist())}
        return cls(data, kind, base, members)

    def about(self, predicted: np.ndarray) -> "Noise":
        """The same, with these predictions as the base of proportional noise."""
        base = self.base.copy()
        for points in self.members.values() if self.kind == "proportional" else ():
            least = LEAST_BASE * (self.data.values[points].mean() or 1.0)
            base[points] = np.fmax(predicted[points], least)
        return self._replace(base=base)

    @property
    def is_single(self) -> bool:
        """Whether all the points share one unknown scale, which then does not affect the fit."""
        return self.data.sigma is None and len(self.members) == 1

    def size(self, name: str) -> float:
        """The typical value of an observable, in the unit of its scale."""
        return float(np.mean((self.data.values / self.base)[self.members[name]])) or 1.0

    def sigma(self, scales: Mapping[str, float | None]) -> np.ndarray:
        """Each point's σ. A scale that is not known is nominal."""
        sigma = self.base.copy()
        for name, points in self.members.items():
            sigma[points] *= scales.get(name) or NOMINAL * self.size(name)
        return sigma

    def draw(
        self,
        predicted: np.ndarray,
        scales: Mapping[str, float | None],
        dof: int | None,
        count: int,
        random: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values of `count` data sets about a fit, and the σ that a fit would give each.

        The true size of a scale that was estimated with `dof` degrees of freedom is drawn too.
        """
        sigma = np.tile(tempered(self.data, self.sigma(scales), FINEST_SIGMA), (count, 1))
        errors = sigma * random.standard_normal(sigma.shape)
        for points in self.members.values():
            errors[:, points] /= np.sqrt(random.chisquare(dof or 1, (count, 1)) / (dof or 1))
            if self.kind == "relative":
                sigma[:, points] *= np.abs(predicted + errors)[:, points] / self.base[points]
        return predicted + errors, sigma

    def squares(self, predicted: np.ndarray, points: Any = ..., sigma: Any = None) -> float:
        """The share of some `points` in χ², with this σ or else with `base`."""
        weighted = (predicted - self.data.values) / (self.base if sigma is None else sigma)
        return float(np.sum(weighted[points] ** 2))

    def is_exact(self, name: str, predicted: np.ndarray, precision: str) -> bool:
        typical = math.sqrt(self.squares(predicted, self.members[name]) / self.members[name].sum())
        return typical < EXACT[precision] * self.size(name)

    def estimate(
        self, predicted: np.ndarray, leverage: np.ndarray, precision: str
    ) -> tuple[dict[str, float | None], float]:
        """Each scale, or None where the residuals cannot give it; and the least degrees of freedom.

        A point's leverage is the share of a degree of freedom that the fit spends on it.
        """
        dofs = {name: float(np.sum(1 - leverage[points])) for name, points in self.members.items()}
        scales = {
            name: None
            if dof < MIN_DOF or self.is_exact(name, predicted, precision)
            else math.sqrt(self.squares(predicted, self.members[name]) / dof)
            for name, dof in dofs.items()
        }
        return scales, min(dofs.values(), default=0.0)

    def deviance(self, predicted: np.ndarray, precision: str) -> float:
        """−2 log likelihood, up to a constant, with each scale at its most likely value."""
        given = np.ones(len(self.base), bool)
        total = 0.0
        for name, points in self.members.items():
            count, floor = int(points.sum()), EXACT[precision] * self.size(name)
            total += count * math.log(max(self.squares(predicted, points) / count, floor**2))
            total += 2 * float(np.log(self.base[points]).sum())
            given &= ~points
        return total + self.squares(predicted, given)


def tempered(data: Measurements, sigma: np.ndarray, fraction: float) -> np.ndarray:
    """σ, but no less than this fraction of what is usual for its observable and value.

    A far smaller σ acts as an exact constraint all the same, and would make the valley of χ² too
    narrow to follow.
    """
    if sigma.min() >= fraction * sigma.max():
        return sigma
    result, names = sigma.copy(), np.array(data.observables)
    for name in set(data.observables):
        here = (names == name) & (data.values > 0)
        if here.any():
            values, own = data.values[here], sigma[here]
            usual = np.minimum(np.median(own), values * np.median(own / values))
            result[here] = np.maximum(own, fraction * usual)
    return result


# A σ far below the others is approached in these steps, as fractions of the usual σ.
SIGMA_FLOORS = (1e-2, FINEST_SIGMA, 1e-6, 0.0)
# The turns end when no estimate changes by more than this fraction.
MAX_REWEIGHTINGS, SETTLED = 30, 1e-3
# The directions that the model has are counted at so many starts.
RANK_STARTS = 15


def minimize(
    layout: Layout, noise: Noise, problem: Problem, thetas: np.ndarray, search: Search
) -> dict[str, Any]:
    """The fields of a `FitResult` that a search from `thetas` decides."""
    data, precision = noise.data, problem.values.dtype.name
    points = points_of(layout.model, data)._replace(group=layout.group_of)
    scales: dict[str, float | None] = {}
    steps, first_thetas = np.zeros(len(thetas)), thetas[:RANK_STARTS]
    # Weights from measured values would be biased, so proportional noise begins without any.
    noise = noise.about(np.full(len(data), data.values.mean()))
    for _ in range(MAX_REWEIGHTINGS):
        sigma = noise.sigma(scales)
        outcome = _descend(problem, data, sigma, thetas, search)
        order = np.argsort(ranked(outcome.chi2), kind="stable")
        outcome, steps = Outcome(*(x[order] for x in outcome)), (steps + outcome.steps)[order]
        thetas = outcome.theta
        (predicted, *_), slopes = linearize(problem, np.vstack([thetas[:1], first_thetas]), points)
        rank, is_given = _rank(data, slopes, predicted, precision)
        last, noise = noise, noise.about(predicted)
        leverage = np.where(is_given, 1, _leverage(slopes[0], sigma, rank))
        scales, noise_dof = noise.estimate(predicted, leverage, precision)
        change = noise.sigma(scales) / sigma
        if np.allclose(change, change[0] if noise.is_single else 1, SETTLED, 0):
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
        "dof": len(data) - rank - int(is_given.sum()),
        "start_chi2": outcome.chi2 * ((sigma[0] / last.base[0]) ** 2 if noise.is_single else 1),
        "noises": scales,
        "noise_dof": noise_dof,
        "thetas": thetas[:, layout.is_free],
    }


def _descend(
    problem: Problem, data: Measurements, sigma: np.ndarray, thetas: np.ndarray, search: Search
) -> Outcome:
    floors = (tempered(data, sigma, fraction) for fraction in SIGMA_FLOORS)
    distinct, steps = {x.tobytes(): x for x in floors}, 0
    with task("starts"):
        for floored in distinct.values():
            outcome = solve(weighted(problem, floored), thetas, search.stopping, search.optimizer)
            thetas, steps = outcome.theta, steps + outcome.steps
    if not np.isfinite(outcome.value).any():
        raise InputError(
            "no start gives a finite prediction for every point: the denominator is zero "
            "there, or the parameters are out of range for this precision"
        )
    return outcome._replace(steps=steps)


def _rank(
    data: Measurements, slopes: np.ndarray, predicted: np.ndarray, precision: str
) -> tuple[int, np.ndarray]:
    """How many combinations of the parameters change the predictions by more than rounding; and
    which points all parameters fit exactly, as they do a homopolymer's composition.

    That does not depend on σ. It is the most at the best fit or where any start began, because a
    fit at the edge of the space has lost directions that the model does have.
    """
    size, names = np.ones(len(data)), np.array(data.observables)
    for name in set(data.observables):
        values = data.values[names == name]
        size[names == name] = np.maximum(values, 1e-3 * values.mean()) if values.any() else 1.0
    relative = slopes[np.isfinite(slopes).all((1, 2))] / size[:, None]
    rounding = np.sqrt(np.finfo(precision).eps * len(data))
    rank = np.sum(np.linalg.svd(relative, compute_uv=False) > rounding, axis=1).max(initial=0)
    is_unmoved = np.abs(relative).max((0, 2), initial=0) < rounding
    return int(rank), is_unmoved & (np.abs(predicted - data.values) < rounding * size) & (rank > 0)


def _leverage(slopes: np.ndarray, sigma: np.ndarray, rank: int) -> np.ndarray:
    """The diagonal of the hat matrix. It sums to `rank`."""
    basis = np.linalg.svd(slopes / sigma[:, None], full_matrices=False)[0]
    return np.sum(basis[:, :rank] ** 2, axis=1)
