"""What the data determines: intervals on parameters, and bands on predictions."""

import dataclasses
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from .._quantities import CONVERSION
from .profile import Ends, Region, push, scan
from .solver import WIDTH, Solver
from .space import DECADE

Status = Literal["determined", "upper_bound", "lower_bound", "undetermined", "fixed"]
STATUS: dict[tuple[bool, bool], Status] = {
    (True, True): "determined",
    (False, True): "upper_bound",
    (True, False): "lower_bound",
    (False, False): "undetermined",
}

# An end is open if it gets this far beyond the estimate, the start and the unit of time.
REACH = 6 * DECADE
PROFILE_POINTS = 19
# A curve has this many points, and its band is computed at every fourth.
CURVE_POINTS, BAND_STRIDE = 61, 4
MAX_CURVES = 4


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A parameter's best value and 95% profile-likelihood interval. An open end is None."""

    value: float
    low: float | None
    high: float | None
    status: Status


class Profile(NamedTuple):
    """The rise of χ² when one parameter is held at each of `values` and the others are fitted."""

    values: np.ndarray
    delta_chi2: np.ndarray


class Curve(NamedTuple):
    """The fitted ratio at some conditions, with its pointwise 95% band (NaN if there is none)."""

    conditions: dict[str, np.ndarray]
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Intervals(NamedTuple):
    ends: dict[str, tuple[float | None, float | None]]
    warnings: tuple[str, ...]


def find_intervals(solver: Solver, region: Region, seed: int) -> tuple[Intervals, Region]:
    """The interval of every free parameter, and the region enlarged by the search."""
    space, best = solver.space, region.thetas[0]
    size = len(best)
    landmarks = np.stack([best, space.start, np.full(size, space.unit)])
    reach = np.clip([landmarks.min(0) - REACH, landmarks.max(0) + REACH], space.low, space.high)
    ends = Ends(
        np.tile(np.arange(size), 2), np.repeat([-1, 1], size), np.tile(best, 2), reach.ravel()
    )
    pushed = push(solver, region, ends, max(WIDTH // (2 * size), 3), seed)

    warnings = []
    if pushed.lowest_chi2 < region.least - 0.05:
        warnings.append(
            f"the profiles met a χ² lower by {region.least - pushed.lowest_chi2:.3g}: this fit is "
            "not the best one. Use more starts, or more steps."
        )
    if unsettled := dict.fromkeys(space.free[i] for i in ends.quantity[~pushed.settled]):
        warnings.append(f"the interval of {', '.join(unsettled)} did not settle and may be wider.")
    limits = [float(np.exp(x)) if np.isfinite(x) else None for x in pushed.positions]
    pairs = {name: (limits[i], limits[size + i]) for i, name in enumerate(space.free)}
    return Intervals(pairs, tuple(warnings)), pushed.region


def find_profiles(
    solver: Solver, region: Region, intervals: Intervals, seed: int
) -> dict[str, Profile]:
    """Each profile from a little beyond its closed ends to three decades into its open ones."""
    space, grids = solver.space, []
    for i, (low, high) in enumerate(intervals.ends.values()):
        best = region.thetas[0, i]
        closed = [np.log(end) for end in (low, high) if end is not None] or [space.start[i]]
        left = min(closed) - 3 * DECADE if low is None else np.log(low)
        right = max(closed) + 3 * DECADE if high is None else np.log(high)
        left, right = (
            min(left, max(best, left - 3 * DECADE)),
            max(right, min(best, right + 3 * DECADE)),
        )
        margin = 0.08 * (right - left)
        first, last = np.clip([left - margin, right + margin], space.low[i], space.high[i])
        grids.append(np.linspace(first, last, PROFILE_POINTS))
    positions, rises = scan(solver, region, np.array(grids), seed)
    return {name: Profile(np.exp(positions[i]), rises[i]) for i, name in enumerate(space.free)}


def horizontal_axis(conditions: Mapping[str, np.ndarray]) -> str | None:
    """The condition against which the data is best drawn: the one that varies most."""
    counts = {name: len(np.unique(column)) for name, column in conditions.items()}
    varying = [name for name in counts if counts[name] > 1]
    return max(varying, key=lambda name: (name != CONVERSION, counts[name]), default=None)


def find_curves(solver: Solver, best: np.ndarray, region: Region | None, seed: int) -> list[Curve]:
    """A curve for each setting of the other conditions, or if those are many, the data's points."""
    conditions = solver.conditions
    axis = horizontal_axis(conditions)
    if axis is None:
        return []
    others = [name for name in conditions if name != axis]
    settings = sorted({tuple(conditions[n][i] for n in others) for i in range(len(solver.data))})
    if len(settings) > MAX_CURVES:
        order = np.argsort(conditions[axis])
        chosen = order[:: 1 + len(order) // CURVE_POINTS]
        return [
            _curve(solver, best, region, {n: x[chosen] for n, x in conditions.items()}, 1, seed)
        ]
    # Branching changes fastest at low concentrations, so the points are closer together there.
    x = conditions[axis].min() + np.ptp(conditions[axis]) * np.linspace(0, 1, CURVE_POINTS) ** 2
    curves = []
    for setting in settings:
        points = {axis: x} | {n: np.full_like(x, v) for n, v in zip(others, setting, strict=True)}
        curves.append(_curve(solver, best, region, points, BAND_STRIDE, seed))
    return curves


def _curve(
    solver: Solver,
    best: np.ndarray,
    region: Region | None,
    points: dict[str, np.ndarray],
    stride: int,
    seed: int,
) -> Curve:
    index = np.arange(len(next(iter(points.values()))))
    values = solver.run(np.tile(best, (len(index), 1)), 1, 0.0, probe=points).predicted[:, -1]
    if region is None:
        return Curve(points, values, np.nan * values, np.nan * values)
    probed = np.tile(index[::stride], 2)
    direction = np.repeat([-1, 1], len(probed) // 2)
    origin = np.log(np.maximum(values[probed], 1e-100))
    probe = {name: column[probed] for name, column in points.items()}
    ends = Ends(
        np.full(len(probed), len(best)), direction, origin, origin + direction * REACH, probe
    )
    widths = np.clip(push(solver, region, ends, 2, seed).positions - origin, -REACH, REACH)
    low, high = (
        values * np.exp(np.interp(index, index[::stride], w)) for w in widths.reshape(2, -1)
    )
    return Curve(points, values, low, high)
