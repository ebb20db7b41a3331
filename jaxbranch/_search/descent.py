"""Many least-squares problems at once, each in a lane of its own.

Every lane minimizes χ² plus any residuals that pull a quantity toward a target. The fit has none of
those; intervals, bands and regions use them to move along a profile.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .gauss_newton import GaussNewton, Slope, damped_solve
from .problem import Problem

# A lane gives up after a fiftieth of its steps, or this many, with no gain of this fraction.
MIN_PATIENCE, HEADWAY = 8, 1e-6

# The side of a goal is clear when a step can gain only this fraction of the distance to it.
CLEAR = 3e-3

Quantity = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A family of functions of θ.

Given (lanes, free) θ and each lane's member: values and gradients.
"""


class Pull(NamedTuple):
    """Each lane's further residual is strength · (quantity − target)."""

    quantity: Quantity
    member: np.ndarray
    target: np.ndarray
    strength: np.ndarray

    def take(self, lanes: np.ndarray) -> "Pull":
        return Pull(self.quantity, self.member[lanes], self.target[lanes], self.strength[lanes])


class Stepper(Protocol):
    def step(self, lanes: np.ndarray, here: Slope) -> np.ndarray:
        """Where the `lanes` that are still running go from `here`."""


class Outcome(NamedTuple):
    """The best point that each lane visited."""

    theta: np.ndarray
    value: np.ndarray  # χ² and the squares of the pulls. Infinite if no point was valid.
    chi2: np.ndarray
    remaining: np.ndarray  # How much a Gauss–Newton step of length 1 or less would still gain.
    finished: np.ndarray  # False if the lane ran out of steps.


def descend(
    problem: Problem,
    theta: np.ndarray,
    steps: int,
    tolerance: float,
    pulls: Sequence[Pull] = (),
    stepper: Stepper | None = None,
    goal: float | None = None,
) -> Outcome:
    """Take up to `steps` steps from each row of `theta`.

    A lane finishes when it can gain less than the fraction `tolerance` of its value, or when it
    has made no headway for a while. With a `goal`, it also finishes when it is clear on which side
    of that its value will end.
    """
    space, count = problem.space, len(theta)
    theta = np.clip(theta, space.low, space.high)
    stepper = stepper or GaussNewton(*theta.shape)
    unknown = np.full((3, count), np.inf)
    best = Outcome(theta.copy(), unknown[0], unknown[1], unknown[2], np.zeros(count, bool))
    lanes, idle = np.arange(count), np.zeros(count, int)
    patience = max(steps // 50, MIN_PATIENCE)

    with np.errstate(all="ignore"):
        for _ in range(steps):
            here, chi2 = _slope(problem, theta, [pull.take(lanes) for pull in pulls])
            before = best.value[lanes]
            idle = np.where(here.value < before * (1 - HEADWAY), 0, idle + 1)
            better = here.value < before
            for kept, new in zip(best, (theta, here.value, chi2, _remaining(here)), strict=False):
                kept[lanes[better]] = new[better]
            enough = tolerance * (value := best.value[lanes])
            if goal is not None:
                enough = np.maximum(enough, CLEAR * np.abs(value - goal))
            done = (best.remaining[lanes] < enough) | (idle > patience)
            if done.any():
                best.finished[lanes[done]] = True
                lanes, idle, here = lanes[~done], idle[~done], Slope(*(x[~done] for x in here))
                if not len(lanes):
                    break
            theta = stepper.step(lanes, here)
            is_sound = np.isfinite(theta).all(1, keepdims=True)
            theta = np.where(is_sound, theta, best.theta[lanes]).clip(space.low, space.high)
    return best


def _slope(problem: Problem, theta: np.ndarray, pulls: list[Pull]) -> tuple[Slope, np.ndarray]:
    """The objective about `theta`, and the part of its value that is χ²."""
    residuals, jacobian = problem.residuals(theta)
    value = chi2 = np.einsum("lp,lp->l", residuals, residuals)
    gradient = 2 * (residuals[:, None] @ jacobian)[:, 0]
    curvature = 2 * jacobian.transpose(0, 2, 1) @ jacobian
    for quantity, member, target, strength in pulls:
        position, direction = quantity(theta, member)
        miss, direction = strength * (position - target), strength[:, None] * direction
        value = value + miss**2
        gradient += 2 * miss[:, None] * direction
        curvature += 2 * direction[:, None] * direction[..., None]

    is_valid = np.isfinite(value + curvature.sum((1, 2)))
    # A parameter that presses against its bound sits this step out.
    has_room = np.where(gradient > 0, theta > problem.space.low, theta < problem.space.high)
    if not (moves := has_room & is_valid[:, None]).all():
        gradient = np.where(moves, gradient, 0)
        curvature = np.where(moves[:, None] & moves[..., None], curvature, 0)
    slope = Slope(theta, np.where(is_valid, value, np.inf), gradient, curvature)
    return slope, chi2


def _remaining(here: Slope) -> np.ndarray:
    length = np.sqrt(np.einsum("lf,lf->l", here.gradient, here.gradient))
    return np.einsum("lf,lf->l", here.gradient, damped_solve(here.curvature, length, here.gradient))
