"""Profile likelihood: how far a quantity can move before χ², minimized over the rest, rises by Δ.

The quantity is a parameter or a prediction, in logarithms. Each end of each interval marches
outward from the best fit, and all the ends take each step together as one batch. A step starts
both from the end's own furthest point and from other acceptable points, so that it can change
to another valley of χ².
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .solver import Pull, Solver

MAX_ROUNDS = 48
STEPS = 40
TOLERANCE = 1e-6
FIRST_GAP, MAX_GAP = 0.1, 8.0
# A miss of one gap costs as much as a residual of this many σ.
STIFFNESS = 100.0
# An end is found when √Δχ² is this close to its goal.
ACCURACY = 1e-3
# A change in a profile's Δχ² that a figure would not show.
SCAN_ACCURACY = 0.02


class Ends(NamedTuple):
    """What to push. Each array has one entry per end."""

    quantity: np.ndarray  # As in `Pull`.
    direction: np.ndarray  # −1 or +1.
    origin: np.ndarray  # The quantity at the best fit.
    reach: np.ndarray  # An end that gets this far is open.
    probe: Mapping[str, np.ndarray] | None = None


class Region(NamedTuple):
    """The parameter sets known to be acceptable: those with χ² ≤ least + limit²."""

    thetas: np.ndarray  # The best fit comes first.
    least: float
    limit: float


class Pushed(NamedTuple):
    positions: np.ndarray  # Infinite where open.
    region: Region  # With the points found on the way.
    lowest_chi2: float
    settled: np.ndarray


def push(solver: Solver, region: Region, ends: Ends, tries: int, seed: int) -> Pushed:
    """Move every end to the edge of the acceptable region, with `tries` lanes for each."""
    random = np.random.default_rng(seed)
    count, size = len(ends.quantity), region.thetas.shape[1]
    each, of_parameter = np.arange(count), ends.quantity < size
    probe = ends.probe and {name: np.repeat(x, tries) for name, x in ends.probe.items()}
    origin, reach = ends.direction * ends.origin, ends.direction * ends.reach

    # Positions are signed so that outward is up. `rise` is √Δχ² at the furthest point.
    thetas, lowest = region.thetas, region.least
    furthest, position = np.repeat(thetas[:1], count, axis=0), origin.copy()
    rise, gap = np.zeros(count), np.full(count, FIRST_GAP)
    growth, quiet_rounds = np.full(count, 4.0), np.zeros(count, int)

    for _ in range(MAX_ROUNDS):
        travelled = np.maximum(position - origin, 1e-9)
        found = (rise > region.limit - ACCURACY) | (gap < 1e-4 * travelled)
        # A point that any lane has accepted is evidence for every parameter's interval. An end that
        # has stopped short of one goes on from there.
        known = ends.direction * np.column_stack([thetas, thetas[:, :1]])[:, ends.quantity]
        behind = found & of_parameter & (known.max(0) > position + 2e-3 * travelled)
        furthest[behind], position[behind] = thetas[known.argmax(0)[behind]], known.max(0)[behind]
        travelled = np.maximum(position - origin, 1e-9)
        # Its own rise is not known, so it is taken to be close to the edge.
        rise[behind], gap[behind] = 0.97 * region.limit, np.minimum(0.05 * travelled[behind], 1)

        is_open = position >= reach - 1e-3 * np.minimum(travelled, 1)
        found = is_open | (found & ~behind)
        quiet_rounds = np.where(found, quiet_rounds + 1, 0)
        if (is_open | (quiet_rounds > 2)).all():
            break
        # An end that seems found still looks further out, in case another valley leads there.
        stride = np.where(found, np.minimum(0.05 * travelled, 1), gap)
        stride = np.maximum(np.minimum(stride, reach - position), 1e-12)

        starts = np.vstack([furthest, region.thetas])
        starts = starts[random.integers(len(starts), size=(count, tries))]
        starts[:, 0] = furthest
        strength = STIFFNESS / np.maximum(stride, 0.02 * np.minimum(travelled, 1))
        pull = Pull(ends.quantity, ends.direction * (position + stride), strength)
        pull = Pull(*(np.repeat(x, tries) for x in pull))
        outcome = solver.run(starts.reshape(count * tries, size), STEPS, TOLERANCE, pull, probe)

        rises = np.sqrt(np.maximum(outcome.chi2 - region.least, 0))
        inside = rises <= region.limit + ACCURACY
        thetas, lowest = np.vstack([thetas, outcome.theta[inside]]), min(lowest, outcome.chi2.min())
        lane = each * tries + outcome.value.reshape(count, tries).argmin(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            quantities = np.column_stack([outcome.theta, np.log(outcome.predicted[:, -1])])
            moved = ends.direction * quantities[lane, ends.quantity] - position
            accepted = inside[lane] & (moved > 0)
            # The secant of √Δχ², which is a straight line where χ² is a parabola.
            slope = np.maximum(rises[lane] - rise, 1e-12) / stride
            onward = np.minimum((region.limit - rises[lane]) / slope, growth * moved)
            back = np.clip(
                (region.limit - rise) / slope,
                0.1 * stride,
                np.where(growth > 1, 0.99, 0.5) * stride,
            )
        back = np.where(inside[lane], 0.1 * stride, back)
        gap = np.where(accepted, np.clip(onward, 0, MAX_GAP), np.where(found, gap, back))
        growth = np.where(accepted, 4.0, 1.0)  # A step that failed makes the next two cautious.
        furthest[accepted], rise[accepted] = outcome.theta[lane[accepted]], rises[lane[accepted]]
        position[accepted] += moved[accepted]

    positions = ends.direction * np.where(is_open, np.inf, position)
    return Pushed(positions, region._replace(thetas=thetas), lowest, found)


def scan(
    solver: Solver, region: Region, grids: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's profile along its row of `grids`: the positions reached, and Δχ² there.

    A point can stick in a poor valley, so it is tried again from random acceptable points and
    from its neighbours on the grid, until nothing improves.
    """
    random = np.random.default_rng(seed)
    size, points = grids.shape
    quantity, lanes = np.repeat(np.arange(size), points), np.arange(grids.size)
    spacing = np.maximum(np.ptp(grids, axis=1) / points, 1e-9)
    pull = Pull(quantity, grids.ravel(), STIFFNESS / spacing[quantity])

    nearest = np.abs(region.thetas[:, quantity] - pull.target).argmin(0)
    best = solver.run(region.thetas[nearest], STEPS, TOLERANCE, pull)
    untried = np.ones(grids.size, bool)
    for _ in range(points):
        sources = np.flatnonzero(untried)
        targets = np.concatenate([sources, sources - 1, sources + 1])
        starts = np.vstack([random.choice(region.thetas, len(sources)), *[best.theta[sources]] * 2])
        # Neighbours belong to the same parameter, and a point on the floor cannot improve.
        useful = targets // points == np.tile(sources, 3) // points
        useful[useful] = best.chi2[targets[useful]] > region.least + SCAN_ACCURACY
        if not useful.any():
            break
        targets = targets[useful]
        retry = solver.run(starts[useful], STEPS, TOLERANCE, Pull(*(x[targets] for x in pull)))
        untried[:] = False
        for lane, target in enumerate(targets):
            if retry.value[lane] < best.value[target] - SCAN_ACCURACY:
                untried[target] = True
                for kept, new in zip(best, retry, strict=True):
                    kept[target] = new[lane]
    positions, rises = best.theta[lanes, quantity], best.chi2 - region.least
    return positions.reshape(grids.shape), rises.reshape(grids.shape)
