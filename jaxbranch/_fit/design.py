"""Experimental design: the measurements that a lab could make, and what each set is worth."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._data.matching import Points, observable_for
from .._estimate.linearize import linearize
from .._estimate.solve import evaluated
from .._exact.batch import OPTIONAL, check_range, effective_names
from .._intervals.likelihood import Likelihood
from .._model.conditions import check_temperature_given
from .._panels.series import line_through
from .._util.advice import Option
from .._util.errors import InputError, unknown
from .._util.numbers import even_sample
from .._util.quantities import make_axis, stated_sigma
from .result import FitResult

MAX_CANDIDATES = 100_000
# A fit is judged at so many of its acceptable parameter sets.
MAX_SETS = 48


class Candidates(NamedTuple):
    """Every combination of a series and the axes' values, in C order."""

    axes: dict[str, np.ndarray]
    series: list[tuple[str, str]]  # An observable, by the data's name, and a group.
    conditions: dict[str, np.ndarray]  # At each combination of the axes' values.
    notes: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.series), *map(len, self.axes.values())


class Forecast(NamedTuple):
    """The first axis of each field runs over acceptable parameter sets, the best one first."""

    values: np.ndarray  # (sets, candidates) NaN where a measurement is undefined.
    slopes: np.ndarray  # (sets, candidates, free)
    jacobian: np.ndarray  # (sets, points, free) Of the data's weighted residuals.
    delta_chi2: np.ndarray


def find_candidates(
    results: Sequence[FitResult],
    axes: Mapping[str, Any],
    held: Mapping[str, float],
    observables: Sequence[str],
) -> Candidates:
    if not (isinstance(axes, Mapping) and axes):
        raise InputError(
            'suggest needs the ranges that a lab can reach, such as {"monomer": "1:7:25"}'
        )
    ranges = {name: make_axis(name, x) for name, x in axes.items()}
    groups = max((result.layout.groups for result in results), key=len)
    series = [(name, group) for name in observables for group in groups]
    if len(series) * math.prod(axis.size for axis in ranges.values()) > MAX_CANDIDATES:
        raise InputError(
            f"that is more than {MAX_CANDIDATES:,} possible measurements; use coarser ranges"
        )
    values = {name: axis.values() for name, axis in ranges.items()}
    meshes = np.meshgrid(*values.values(), indexing="ij")
    grid = {name: mesh.ravel() for name, mesh in zip(values, meshes, strict=True)}
    first, notes = next(iter(grid)), []
    for name, value in held.items():
        if name in grid:
            raise InputError(f"{name} has both a range and one value")
        grid[name] = np.full(len(grid[first]), value)
    _check(results, grid)

    data = results[0].data.conditions
    needed = {name for result in results for name in effective_names(result.model)}
    for name in (x for x in data if x in needed and x not in grid):
        if line := first in data and line_through(data[first], data[name]):
            grid[name] = np.maximum(line(grid[first]), 0).round(12)
            notes.append(f"{name} follows {first}, as it does in the data.")
        else:
            grid[name] = np.full(len(grid[first]), np.median(data[name]))
            if np.ptp(data[name]):
                notes.append(f"{name} is held at {grid[name][0]:g}, the data's median.")
    for model in (result.model for result in results):
        own = filter(None, (observable_for(model, name) for name in observables))
        check_temperature_given(model, list(own), grid)
    return Candidates(values, series, grid, notes)


def _check(results: Sequence[FitResult], grid: Mapping[str, np.ndarray]) -> None:
    for name, values in grid.items():
        users = [result.model for result in results if name in effective_names(result.model)]
        if users:
            check_range(users[0], name, values)
        elif name not in OPTIONAL:
            raise unknown("condition", name, effective_names(results[0].model))


def forecast(result: FitResult, candidates: Candidates) -> Forecast:
    model, likelihood = result.model, result.likelihood
    groups, outputs = result.layout.groups, []
    for name, group in candidates.series:
        if (own := observable_for(model, name)) is None:
            raise unknown("observable", name, model.observables)
        if len(groups) > 1 and group not in groups:
            raise InputError("the two fits are split in different ways")
        number = groups.index(group) if len(groups) > 1 else 0
        outputs.append((list(model.observables).index(own), number))
    count = math.prod(candidates.shape[1:])
    conditions = {
        k: np.tile(x, len(outputs))
        for k, x in candidates.conditions.items()
        if k in effective_names(model)
    }
    points = Points(conditions, *np.repeat(outputs, count, axis=0).T)
    thetas = _acceptable_sets(likelihood)
    values, slopes, _ = linearize(likelihood.problem, thetas, points)
    free, chi2 = result.layout.is_free, evaluated(likelihood.problem, thetas).chi2
    jacobian = likelihood.jacobians(thetas)
    return Forecast(values, slopes[..., free], jacobian[..., free], np.maximum(chi2 - chi2[0], 0))


def _acceptable_sets(likelihood: Likelihood) -> np.ndarray:
    """The best set, and others from all over the region that the profiles explored."""
    thetas = likelihood.thetas
    scale = np.maximum(thetas.std(0), 1e-9)
    distinct = np.sort(np.unique(np.round(4 * thetas / scale), axis=0, return_index=True)[1])
    return thetas[distinct[even_sample(len(distinct), MAX_SETS)]]


# However small a value is, its σ is no less than this fraction of the data's smallest.
FLOOR = 0.1


def sigma_of(result: FitResult, observable: str, values: np.ndarray, stated: Any) -> np.ndarray:
    """For each of the `values`. `stated` is None, a σ such as 0.001 or "5%", or those by name."""
    own = observable_for(result.model, observable)
    if isinstance(stated, Mapping):
        stated = {observable_for(result.model, k): x for k, x in stated.items()}.get(own)
    if stated is not None:
        return _as_stated(stated, values)

    here = np.array([observable_for(result.model, x) == own for x in result.data.observables])
    noise = result.noise_model
    lacking = (points for name, points in noise.members.items() if result.noises[name] is None)
    if not here.any() or any((here & points).any() for points in lacking):
        raise InputError(
            f"the data does not show the noise of {observable}; give it, as in "
            f"{Option('sigma', '0.01', observable)} or {Option('sigma', '5%', observable)}"
        )
    return _like(result.data.values[here], noise.covariance().sigma()[here], values)


def _as_stated(stated: Any, values: np.ndarray) -> np.ndarray:
    size, is_relative = stated_sigma("sigma", str(stated))
    if not size:
        raise InputError(f"sigma must be a positive number or percentage, not {stated!r}")
    return size * np.abs(values) if is_relative else np.full_like(values, size)


def _like(measured: np.ndarray, sigma: np.ndarray, values: np.ndarray) -> np.ndarray:
    """σ as a power of the value, between constant and proportional, fitted to the data's own."""
    is_sized = measured != 0
    if is_sized.sum() < 2 or np.ptp(x := np.log(np.abs(measured[is_sized]))) < 0.1:
        return np.full_like(values, np.median(sigma))
    y = np.log(sigma[is_sized])
    power = np.clip(np.polyfit(x, y, 1)[0], 0, 1)
    return np.maximum(np.exp(np.mean(y - power * x)) * np.abs(values) ** power, FLOOR * sigma.min())


# Before any data, each log parameter is taken to be known to within this. It keeps a direction
# that the data does not see from being worth infinitely much.
PRIOR_WIDTH = 3.0
MAX_EXCHANGES = 20


class Criterion(Protocol):
    def worth(self, chosen: list[int]) -> np.ndarray:
        """For each candidate, the worth of the `chosen` ones together with it."""


class Narrowing:
    """D-optimality, averaged over acceptable parameter sets.

    The worth is the mean log of the factor by which the volume of the confidence region shrinks.
    """

    def __init__(self, result: FitResult, forecast: Forecast, sigma: np.ndarray) -> None:
        jacobian, free = np.nan_to_num(forecast.jacobian), result.layout.is_free
        prior = np.eye(jacobian.shape[-1]) / PRIOR_WIDTH**2
        self.information = jacobian.transpose(0, 2, 1) @ jacobian + prior
        self.slopes = np.nan_to_num(forecast.slopes / sigma[:, None], posinf=0, neginf=0)
        self.to_positions = result.at_best.problem.space.to_positions[free][:, free]

    def worth(self, chosen: list[int]) -> np.ndarray:
        information = self._with(chosen)
        so_far = np.linalg.slogdet(information)[1] - np.linalg.slogdet(self.information)[1]
        variance = np.sum(self.slopes @ np.linalg.inv(information) * self.slopes, axis=-1)
        return np.mean(so_far[:, None] + np.log1p(np.maximum(variance, 0)), axis=0) / 2

    def narrowing(self, chosen: list[int]) -> np.ndarray:
        """The factor by which each parameter's uncertainty shrinks, as a geometric mean."""
        before, after = (
            np.einsum("pf,sfg,pg->sp", self.to_positions, np.linalg.inv(x), self.to_positions)
            for x in (self.information, self._with(chosen))
        )
        return np.exp(np.mean(np.log(before / after), axis=0) / 2)

    def _with(self, chosen: list[int]) -> np.ndarray:
        return self.information + self.slopes[:, chosen].transpose(0, 2, 1) @ self.slopes[:, chosen]


class Separation:
    """The worth is the distance, in σ, between the closest predictions that two rivals can make.

    A parameter set pays its own Δχ² for moving toward the rival.
    """

    def __init__(self, forecasts: list[Forecast], sigma: np.ndarray) -> None:
        self.price = forecasts[0].delta_chi2[:, None] + forecasts[1].delta_chi2
        self.first, self.second = (forecast.values / sigma for forecast in forecasts)

    def worth(self, chosen: list[int]) -> np.ndarray:
        gaps = self.first[:, None, chosen] - self.second[:, chosen]
        paid = self.price + np.sum(gaps**2, axis=-1)
        least = np.full(self.first.shape[1], np.inf)
        for own, row in zip(self.first, paid, strict=True):
            least = np.fmin(least, np.fmin.reduce(row[:, None] + (own - self.second) ** 2))
        return np.sqrt(least)


def choose(criterion: Criterion, count: int, possible: np.ndarray) -> list[int]:
    """The best `count` of the `possible` candidates, each allowing for those before it.

    They are taken one by one, and then exchanged one by one while that gains anything.
    """

    def worth(chosen: list[int]) -> np.ndarray:
        return np.where(possible, criterion.worth(chosen), -np.inf)

    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(worth(chosen).argmax()))
    for _ in range(MAX_EXCHANGES):
        before = list(chosen)
        for k in range(count):
            values = worth(chosen[:k] + chosen[k + 1 :])
            if values.max() > values[chosen[k]] + 1e-9:
                chosen[k] = int(values.argmax())
        if chosen == before:
            break
    ordered: list[int] = []
    while chosen:
        ordered.append(chosen.pop(int(worth(ordered)[chosen].argmax())))
    return ordered
