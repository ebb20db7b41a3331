"""The best fit, before anything is said of its uncertainty."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.measurements import Measurements
from .._model import Process
from .noise import Noise, tempered
from .problem import Problem

# Profiles take no σ to be smaller than this fraction of the usual one.
FINEST_SIGMA = 1e-4


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    model: Process
    """The fitted model. With a split, that of the first group."""
    initial_model: Process
    data: Measurements
    predicted: np.ndarray
    """The fitted value at each data point."""
    converged: bool
    """Whether the best start ended where no Gauss–Newton step promises a notable gain."""
    combinations: int
    """How many combinations of the free parameters the data fixes to within a factor e (1σ)."""
    dof: int
    """The number of points less the number of combinations that change the predictions at all."""
    start_chi2: np.ndarray
    """The χ² at which each start ended."""
    options: Mapping[str, Any]
    """The optimizer's name, and `fix`, `split`, `noise`, `starts`, `steps`, `seed`, `precision`."""
    device: str
    version: str
    noises: Mapping[str, float | None]
    """For each observable without uncertainties, its estimated σ: None if the residuals give none,
    and with relative noise a fraction of the value."""
    noise_dof: float  # Of the least certain of those estimates.
    thetas: np.ndarray  # Where the starts ended, the best one first.

    @property
    def chi2(self) -> float:
        """Σ ((predicted − measured) / σ)². If one estimated σ serves all points, it is 1 here."""
        sigma = self.noise_model.base if self.noise_model.is_single else self.sigma
        return float(np.sum(((self.predicted - self.data.values) / sigma) ** 2))

    @property
    def noise(self) -> float | None:
        """The estimated σ, if there is just one."""
        return next(iter(self.noises.values())) if len(self.noises) == 1 else None

    @property
    def sigma(self) -> np.ndarray:
        """Each point's σ, given or estimated."""
        return self.noise_model.sigma(self.noises)

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that were fitted."""
        return self.problem.space.names

    @property
    def held(self) -> tuple[str, ...]:
        """The parameters that the fit itself held, to set the unit of time."""
        space = self.problem.space
        return tuple(space.layout.slots[k].name for k in space.held)

    @property
    def time_scale(self) -> str | None:
        """The first of `held`."""
        return next(iter(self.held), None)

    @property
    def models(self) -> dict[str, Process]:
        """With a split, the fitted model of each group, by the values of its labels."""
        space = self.problem.space
        values = list(space.values(self.thetas[0]).values())
        groups = enumerate(space.layout.groups)
        return {name: space.group_model(values, k) for k, name in groups if name}

    @property
    def aic(self) -> float:
        """Akaike's criterion, up to a constant shared by all fits of this data. Lower is better."""
        deviance = self.noise_model.deviance(self.predicted, self.options["precision"])
        return deviance + 2 * self._n_estimated

    @property
    def aicc(self) -> float | None:
        """AIC corrected for few points. It needs at least two more points than estimates."""
        k, spare = self._n_estimated, len(self.data) - self._n_estimated - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else None

    @property
    def _n_estimated(self) -> int:
        return len(self.free) + len(self.noises)

    @functools.cached_property
    def noise_model(self) -> Noise:
        return Noise.of(self.data, self.options.get("noise", "absolute"))

    @functools.cached_property
    def problem(self) -> Problem:
        problem = Problem.of(self.initial_model, self.data, self.options)
        return problem.weighted(tempered(self.data, self.sigma, FINEST_SIGMA))

    def __getstate__(self) -> dict[str, Any]:
        """A compiled program cannot be pickled, and is found again when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "problem"}
