"""A best fit together with what the data determines. Each part is computed when first read."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._estimate.optimum import Optimum
from .._util.errors import InputError
from .._util.progress import task
from .curves import Curve, find_curves
from .derived import ArrheniusLine, find_arrhenius_lines, find_derived
from .estimates import Estimate, estimate, fixed
from .free import Intervals, Profile, find_intervals, find_profiles
from .functions import find_interval
from .profile import Region
from .regions import Surface, find_surface
from .statistics import joint_limit, single_limit

# Profiles start from at most so many of the fit's own starts.
MAX_SEEDS = 256


class Analysis(Optimum):
    @property
    def parameters(self) -> dict[str, Estimate]:
        """Every parameter's value, 95% interval and status."""
        found = self.intervals.estimates
        return {
            name: found.get(name) or (estimate if name in self.free else fixed)(value)
            for name, value in self.problem.space.values(self.thetas[0]).items()
        }

    @property
    def derived(self) -> dict[str, Estimate]:
        """Each fitted clock's mean waiting time, and any Arrhenius rate coefficient."""
        return self.derived_intervals.estimates

    def interval(
        self, function: Callable[..., Any], groups: Sequence[str] | None = None
    ) -> Estimate:
        """The value, 95% profile interval and status of a number that `function(model)` computes.

        With a split, `function` takes one model for each of the `groups` that are named. A function
        written with `jax.numpy` is differentiated; any other is slower, but works.
        """
        groups = [groups] if isinstance(groups, str) else groups
        return find_interval(
            self.problem, self.thetas[0], self.region, function, groups, self._seed
        )

    @functools.cached_property
    def profiles(self) -> dict[str, Profile]:
        """The profile of χ² for each free parameter."""
        region = self.region
        with task("profiles"):
            return (
                find_profiles(self.problem, region, self._search[0], self._seed) if region else {}
            )

    @functools.cached_property
    def curves(self) -> list[Curve]:
        """The fit across the data's range, with its 95% band."""
        region = self.region
        with task("bands"):
            return find_curves(self.problem, self.thetas[0], region, self._seed)

    @functools.cached_property
    def intervals(self) -> Intervals:
        return self._search[0]

    @functools.cached_property
    def derived_intervals(self) -> Intervals:
        region = self.region
        with task("intervals of derived values"):
            return find_derived(self.problem, self.thetas[0], region, self._seed)

    @property
    def region(self) -> Region | None:
        """The acceptable parameter sets that the profiles found, unless there are no intervals."""
        return self._search[1]

    @property
    def limit(self) -> float:
        """The value of √Δχ² at the ends of an interval."""
        return single_limit(self._noise_dof)

    def arrhenius_lines(self) -> dict[str, ArrheniusLine]:
        with task("bands of rate coefficients"):
            return find_arrhenius_lines(self.problem, self.thetas[0], self.region, self._seed)

    def surface(self, first: str, second: str) -> Surface:
        if self.region is None:
            raise InputError(
                "this fit has no intervals, so it has no joint region; see its warnings"
            )
        region = self.region._replace(limit=joint_limit(self._noise_dof))
        with task("joint region"):
            return find_surface(self.problem, region, (first, second), self._seed)

    @property
    def _seed(self) -> int:
        return int(self.options["seed"])

    @property
    def _noise_dof(self) -> int | None:
        return max(round(self.noise_dof), 1) if self.noises else None

    @functools.cached_property
    def _search(self) -> tuple[Intervals, Region | None]:
        if not self.free or None in self.noises.values():
            return Intervals({}, ()), None
        with task("intervals"):
            thetas = self.thetas[:: 1 + len(self.thetas) // MAX_SEEDS]
            with np.errstate(all="ignore"):
                chi2 = np.sum(self.problem.residuals(thetas)[0] ** 2, axis=1)
            region = Region(thetas[chi2 <= chi2[0] + self.limit**2], chi2[0], self.limit)
            return find_intervals(self.problem, region, self._seed)
