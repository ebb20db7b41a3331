"""The least χ² along a grid of held values, for figures of profiles and of joint regions."""

import numpy as np

from .._estimate.solve import Outcome
from .likelihood import Likelihood, Quantity, hold

# A change in Δχ² that a figure would not show.
VISIBLE = 0.02
# A quantity is held to within this fraction of the grid's spacing.
TIGHTNESS = 0.25


def scan(likelihood: Likelihood, quantity: Quantity, grids: np.ndarray) -> Outcome:
    """The best point at each position in `grids`, which has a row for each member. It is flattened.

    A point can stick in a poor valley, so it is tried again from random acceptable points and
    from its neighbours on the grid, until nothing improves. Where all intervals are closed and χ²
    curves upward throughout, none has stuck.
    """
    random, (members, length) = np.random.default_rng(likelihood.seed), grids.shape
    member, target = np.repeat(np.arange(members), length), grids.ravel()
    scale = np.maximum(np.ptp(grids, axis=1) / length, 1e-12)[member] * TIGHTNESS

    def minimize(places: np.ndarray, starts: np.ndarray) -> Outcome:
        return hold(likelihood, quantity, member[places], target[places], scale[places], starts)

    known, _ = quantity.positions(likelihood.problem, likelihood.thetas)
    sources = np.arange(grids.size)
    best = minimize(sources, likelihood.thetas[np.abs(known[:, member] - target).argmin(0)])
    is_bowl = (np.diff(best.chi2.reshape(grids.shape), 2) > -VISIBLE).all()
    for _ in range(0 if is_bowl and likelihood.is_closed else length):
        places = np.concatenate([sources, sources - 1, sources + 1])
        starts = np.vstack(
            [random.choice(likelihood.thetas, len(sources)), *[best.theta[sources]] * 2]
        )
        # Neighbours belong to the same member, and a point on the floor cannot improve.
        useful = places // length == np.tile(sources, 3) // length
        useful[useful] = best.chi2[places[useful]] > likelihood.chi2[0] + VISIBLE
        if not useful.any():
            break
        places, retry = places[useful], minimize(places[useful], starts[useful])
        better = np.flatnonzero(retry.value < best.value[places] - VISIBLE)
        better = better[np.argsort(-retry.value[better])]  # The last to be written stays.
        for kept, new in zip(best, retry, strict=True):
            kept[places[better]] = new[better]
        sources = np.unique(places[better])
    return best
