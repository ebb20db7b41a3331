"""The intervals and profiles of the parameters themselves."""

from typing import NamedTuple

import numpy as np

from .._estimate.descent import Quantity
from .._estimate.problem import Problem
from .._estimate.space import DECADE, ENERGY_STEP, Space, position_of, value_at
from .estimates import Estimate, closed, estimate
from .profile import LANES, Region, find_ends
from .quantities import Linear
from .scan import scan

# An end is open if it gets this far beyond the estimate, the start and the unit of time.
REACH, ENERGY_REACH = 6 * DECADE, 100 / ENERGY_STEP
MIN_TRIES, MAX_TRIES = 3, 5
# A χ² that is lower by this much shows that the fit was not the best.
NOTABLY_LOWER = 0.05
PROFILE_POINTS = 19
# A profile is drawn this far into an open end, and this share of its width beyond a closed one.
OPEN_SPAN, MARGIN = 3 * DECADE, 0.08


class Profile(NamedTuple):
    """The rise of χ² when one parameter is held at each of `values` and the others are fitted."""

    values: np.ndarray
    delta_chi2: np.ndarray


class Intervals(NamedTuple):
    estimates: dict[str, Estimate]
    warnings: tuple[str, ...]


def positions(space: Space) -> Linear:
    return Linear(space.coordinates.to_positions)


def tries_for(members: int) -> int:
    return min(max(LANES // (2 * members), MIN_TRIES), MAX_TRIES)


def reach_of(
    space: Space,
    quantity: Quantity,
    members: int,
    best: np.ndarray,
    span: np.ndarray | float = REACH,
) -> np.ndarray:
    """The (2, members) positions at which a quantity's ends are open."""
    landmarks = np.clip([best, space.start, space.neutral], space.low, space.high)
    values, _ = quantity(np.repeat(landmarks, members, axis=0), np.tile(np.arange(members), 3))
    values = np.where(np.isfinite(values), values, np.nan).reshape(3, members)
    return np.array([np.nanmin(values, 0) - span, np.nanmax(values, 0) + span])


def bounds_of(space: Space) -> np.ndarray:
    """The (2, free) bounds of the positions. One that is no coordinate of θ has none."""
    is_coordinate = np.count_nonzero(space.coordinates.to_positions, axis=1) == 1
    return np.where(is_coordinate, [space.low, space.high], [[-np.inf], [np.inf]])


def parameter_reach(space: Space, best: np.ndarray) -> np.ndarray:
    span = np.where(space.coordinates.is_energy, ENERGY_REACH, REACH)
    return np.clip(reach_of(space, positions(space), len(best), best, span), *bounds_of(space))


def find_intervals(problem: Problem, region: Region, seed: int) -> tuple[Intervals, Region]:
    """The interval of every free parameter, and the region enlarged by the search."""
    space, best = problem.space, region.thetas[0]
    reach = parameter_reach(space, best)
    ends = find_ends(problem, region, positions(space), reach, tries_for(len(best)), seed)

    warnings = []
    if ends.lowest_chi2 < region.least - NOTABLY_LOWER:
        warnings.append(
            f"the profiles met a χ² lower by {region.least - ends.lowest_chi2:.3g}: this fit is "
            "not the best one. Use more starts, or more steps."
        )
    warnings += unsettled(space.names, ends.is_settled)
    values = space.values(best)
    estimates = {
        name: estimate(values[name], *(closed(x, value_at(row, x)) for x in pair))
        for (name, row, _), pair in zip(space.free_slots, ends.positions.T, strict=True)
    }
    return Intervals(estimates, tuple(warnings)), ends.region


def unsettled(names: tuple[str, ...], is_settled: np.ndarray) -> list[str]:
    listed = ", ".join(name for name, ok in zip(names, is_settled, strict=True) if not ok)
    return [f"the interval of {listed} did not settle and may be wider."] if listed else []


def drawn_range(low: float, high: float, best: float, start: float) -> tuple[float, float]:
    """From a little beyond the closed ends of an interval to well into its open (infinite) ones."""
    known = [end for end in (low, high) if np.isfinite(end)] or [start]
    left = low if np.isfinite(low) else min(known) - OPEN_SPAN
    right = high if np.isfinite(high) else max(known) + OPEN_SPAN
    left, right = min(left, max(best, left - OPEN_SPAN)), max(right, min(best, right + OPEN_SPAN))
    return left - MARGIN * (right - left), right + MARGIN * (right - left)


def find_profiles(
    problem: Problem, region: Region, intervals: Intervals, seed: int
) -> dict[str, Profile]:
    space, quantity = problem.space, positions(problem.space)
    best, start = (quantity.matrix @ theta for theta in (region.thetas[0], space.start))
    ranges = []
    for k, (name, row, _) in enumerate(space.free_slots):
        found = intervals.estimates[name]
        low, high = (
            np.inf if end is None else position_of(row, end) for end in (found.low, found.high)
        )
        ranges.append(drawn_range(low, high, best[k], start[k]))
    first, last = np.clip(np.transpose(ranges), *bounds_of(space))
    outcome = scan(problem, region, quantity, np.linspace(first, last, PROFILE_POINTS).T, seed)
    reached, _ = quantity(outcome.theta, np.repeat(np.arange(len(best)), PROFILE_POINTS))
    rows = zip(
        space.free_slots, *(x.reshape(len(best), -1) for x in (reached, outcome.chi2)), strict=True
    )
    return {
        name: Profile(value_at(row, x), chi2 - region.least) for (name, row, _), x, chi2 in rows
    }
