"""Δχ² along a grid of values of a quantity, minimized over the rest."""

import numpy as np

from .._estimate.descent import Outcome, Pull, Quantity, descend
from .._estimate.problem import Problem
from .profile import STEPS, STIFFNESS, TOLERANCE, Region

# A change in Δχ² that a figure would not show.
ACCURACY = 0.02


def scan(
    problem: Problem, region: Region, quantity: Quantity, grids: np.ndarray, seed: int
) -> Outcome:
    """The best point at each position in `grids`, which has a row for each member. It is flattened.

    A point can stick in a poor valley, so it is tried again from random acceptable points and
    from its neighbours on the grid, until nothing improves.
    """
    random = np.random.default_rng(seed)
    members, points = grids.shape
    member = np.repeat(np.arange(members), points)
    spacing = np.maximum(np.ptp(grids, axis=1) / points, 1e-12)
    pull = Pull(quantity, member, grids.ravel(), STIFFNESS / spacing[member])

    known = np.array(
        [quantity(region.thetas, np.full(len(region.thetas), k))[0] for k in range(members)]
    )
    nearest = np.abs(known[member] - pull.target[:, None]).argmin(1)
    best = descend(problem, region.thetas[nearest], STEPS, TOLERANCE, [pull])
    sources = np.arange(grids.size)
    for _ in range(points):
        targets = np.concatenate([sources, sources - 1, sources + 1])
        starts = np.vstack([random.choice(region.thetas, len(sources)), *[best.theta[sources]] * 2])
        # Neighbours belong to the same member, and a point on the floor cannot improve.
        useful = targets // points == np.tile(sources, 3) // points
        useful[useful] = best.chi2[targets[useful]] > region.least + ACCURACY
        if not useful.any():
            break
        targets = targets[useful]
        sources = _keep_better(
            best, targets, descend(problem, starts[useful], STEPS, TOLERANCE, [pull.take(targets)])
        )
    return best


def _keep_better(best: Outcome, targets: np.ndarray, retry: Outcome) -> np.ndarray:
    """Put each retry that is notably better in its target's place, and say which places changed."""
    changed = set()
    for lane, target in enumerate(targets.tolist()):
        if retry.value[lane] < best.value[target] - ACCURACY:
            changed.add(target)
            for kept, new in zip(best, retry, strict=True):
                kept[target] = new[lane]
    return np.array(sorted(changed), int)
