"""The result of a fit."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.measurements import Measurements
from .._process import Process
from .._quantities import MONOMER
from . import report
from .profile import Region
from .solver import Solver, relevant_conditions
from .space import search_space
from .statistics import NORMAL_LIMIT, is_poor_fit, student_limit
from .uncertainty import (
    STATUS,
    Curve,
    Estimate,
    Intervals,
    Profile,
    find_curves,
    find_intervals,
    find_profiles,
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `fit` found. Printing it gives the report, as does showing it in a notebook.

    `parameters`, `warnings`, `profiles` and `curves` need profile likelihoods, which are computed
    when one of them is first read.
    """

    model: Process
    """The fitted model."""
    initial_model: Process
    data: Measurements
    predicted: np.ndarray
    """The fitted ratio at each data point."""
    converged: bool
    """Whether the best start ended where no Gauss–Newton step promises a notable gain."""
    combinations: int
    """How many combinations of the free parameters the data fixes to within a factor e (1σ)."""
    dof: int
    """The number of points less the number of combinations that change the predictions at all."""
    start_chi2: np.ndarray
    """The χ² at which each start ended."""
    options: Mapping[str, Any]
    """The optimizer's name, and `fix`, `starts`, `steps`, `seed` and `precision`."""
    device: str
    version: str
    _start_thetas: np.ndarray  # Where the starts ended, the best one first.

    @property
    def chi2(self) -> float:
        """Σ ((predicted − measured) / σ)². Data without uncertainties has σ = 1 here."""
        sigma = 1.0 if self.data.sigma is None else self.data.sigma
        return float(np.sum(((self.predicted - self.data.values) / sigma) ** 2))

    @property
    def noise(self) -> float | None:
        """For data without uncertainties, their standard deviation estimated from the residuals."""
        if self.data.sigma is not None or self.dof < 1:
            return None
        return estimated_noise(self.data.values, self.chi2, self.dof)

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that were fitted."""
        return self._solver.space.free

    @property
    def time_scale(self) -> str | None:
        """The parameter that the fit held to set the unit of time, if the user fixed none."""
        return self._solver.space.time_scale

    @property
    def aic(self) -> float:
        """Akaike's criterion, up to a constant shared by all fits of this data. Lower is better."""
        n = len(self.data)
        if self.data.sigma is not None:
            return self.chi2 + 2 * self._n_estimated
        return (
            n * math.log(estimated_noise(self.data.values, self.chi2, n) ** 2)
            + 2 * self._n_estimated
        )

    @property
    def aicc(self) -> float | None:
        """AIC corrected for few points. It needs at least two more points than estimates."""
        k, spare = self._n_estimated, len(self.data) - self._n_estimated - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else None

    @property
    def parameters(self) -> dict[str, Estimate]:
        """Every parameter's value, 95% interval and status."""
        estimates = {}
        for name, value in self.model.parameters.items():
            low, high = self._intervals.ends.get(name, (None, None))
            status = STATUS[low is not None, high is not None] if name in self.free else "fixed"
            estimates[name] = Estimate(float(value), low, high, status)
        return estimates

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before quoting the result."""
        return (*self._cautions(), *self._intervals.warnings)

    @functools.cached_property
    def profiles(self) -> dict[str, Profile]:
        """The profile of χ² for each free parameter."""
        region = self._search[1]
        return (
            find_profiles(self._solver, region, self._intervals, self.options["seed"])
            if region
            else {}
        )

    @functools.cached_property
    def curves(self) -> list[Curve]:
        """The fitted ratio across the data's range, with its 95% band."""
        return find_curves(
            self._solver, self._start_thetas[0], self._search[1], self.options["seed"]
        )

    def __repr__(self) -> str:
        return f"<FitResult of {self.data.label}: chi2={self.chi2:.6g}, converged={self.converged}>"

    def __str__(self) -> str:
        return report.as_text(report.fit_report(self))

    def _repr_html_(self) -> str:
        return report.as_html(report.fit_report(self))

    @property
    def _n_estimated(self) -> int:
        return len(self.free) + (self.data.sigma is None)

    @property
    def _limit(self) -> float:
        """The value of √Δχ² at the ends of an interval."""
        return NORMAL_LIMIT if self.noise is None else student_limit(self.dof)

    @functools.cached_property
    def _solver(self) -> Solver:
        sigma = (
            np.full(len(self.data), self.noise or 1.0)
            if self.data.sigma is None
            else self.data.sigma
        )
        space = search_space(self.initial_model, self.options["fix"])
        return Solver(self.initial_model, self.data, space, sigma, self.options["precision"])

    @functools.cached_property
    def _search(self) -> tuple[Intervals, Region | None]:
        if not self.free or (self.data.sigma is None and self.noise is None):
            return Intervals({}, ()), None
        chi2 = self.start_chi2 / (self.noise or 1.0) ** 2
        acceptable = chi2 <= chi2[0] + self._limit**2
        region = Region(self._start_thetas[acceptable], chi2[0], self._limit)
        return find_intervals(self._solver, region, self.options["seed"])

    @functools.cached_property
    def _intervals(self) -> Intervals:
        return self._search[0]

    def _cautions(self) -> list[str]:
        """The warnings that need no profiles."""
        n, used = len(self.data), relevant_conditions(self.model, self.data)
        found = list(self.data.warnings)
        if not self.converged:
            found.append(
                f"the fit did not converge within {self.options['steps']} steps. Allow more steps "
                "or starts, or fix some parameters."
            )
        if n < len(self.free):
            found.append(f"there are fewer points ({n}) than free parameters ({len(self.free)}).")
        if self.data.sigma is None and self.noise is None:
            found.append(
                "no residuals are left to estimate the noise from, so there are no intervals. "
                "Give uncertainties, add points or fix parameters."
            )
        if self.data.sigma is not None and self.dof > 0 and is_poor_fit(self.chi2, self.dof):
            found.append(
                "χ² is far above its degrees of freedom: the model misses the data, or the "
                "uncertainties are too small. The intervals assume that neither is so."
            )
        for name in self.free:
            limits, value = self.model.limits.get(name), self.model.parameters[name]
            if limits and min(abs(value - limits.min), abs(value - limits.max)) <= 1e-6 * value:
                found.append(f"{name} ended at its bound, {value:g}.")
        found += [
            f"the data has no {name} column, so {name} is taken as 1."
            for name in self.model.concentrations
            if name not in used and name != MONOMER
        ]
        found += [
            f"no event of the model depends on {name}, so that column has no effect."
            for name in self.data.conditions
            if name not in used
        ]
        return found


def estimated_noise(values: np.ndarray, squares: float, dof: int) -> float:
    """√(squares / dof), but no less than the model's own rounding error."""
    return max(math.sqrt(squares / dof), 1e-9 * float(values.max()), 1e-100)
