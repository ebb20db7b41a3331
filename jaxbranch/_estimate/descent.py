"""Many least-squares problems at once, each in a lane of its own.

Every lane minimizes χ² plus any residuals that pull a quantity toward a target. The fit has none of
those; intervals, bands and regions use them to move along a profile.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .gauss_newton import GaussNewton, Slope, damped_solve
from .log_prediction import LogPrediction, logarithm
from .problem import Problem

# A lane gives up after a fiftieth of its steps, or this many, with no gain of this fraction.
MIN_PATIENCE, HEADWAY = 8, 1e-6

# Finding which lanes have finished costs a solve, so it is done only every so many steps.
CHECK_INTERVAL = 3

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
    def keep(self, lanes: np.ndarray) -> None:
        """Go on with only these of the lanes that were running."""

    def step(self, here: Slope, best: Slope, gain: np.ndarray) -> np.ndarray:
        """Where the lanes go from `here`, which is lower by `gain` than any point before it."""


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
    low, high, count = problem.space.low, problem.space.high, len(theta)
    theta = np.clip(theta, low, high)
    stepper, best = stepper or GaussNewton(count), Slope.unknown(theta)
    value, chi2, remaining = np.empty((3, count))
    outcome = Outcome(theta.copy(), value, chi2, remaining, np.zeros(count, bool))
    lanes, last_headway = np.arange(count), np.full(count, -1)
    patience = max(steps // 50, MIN_PATIENCE)

    with np.errstate(all="ignore"):
        for step in range(1, steps + 1):
            here = _slope(problem, theta, pulls)
            gain = best.value - here.value
            last_headway[gain > HEADWAY * here.value] = step
            best.update(here, gain > 0)
            if step % CHECK_INTERVAL == 0 or step == steps:
                remaining = _remaining(best)
                enough = tolerance * best.value
                if goal is not None:
                    enough = np.maximum(enough, CLEAR * np.abs(best.value - goal))
                done = (remaining < enough) | (step - last_headway > patience)
                for field, x in zip(outcome, (*best[:3], remaining, done), strict=True):
                    field[lanes] = x
                if done.all():
                    break
                if done.any():
                    on = np.flatnonzero(~done)
                    lanes, last_headway, gain = lanes[on], last_headway[on], gain[on]
                    here, best, pulls = here.take(on), best.take(on), [x.take(on) for x in pulls]
                    stepper.keep(on)
            theta = stepper.step(here, best, gain)
            if not np.isfinite(theta.sum()):
                theta = np.where(np.isfinite(theta).all(1, keepdims=True), theta, best.theta)
            theta = np.minimum(np.maximum(theta, low), high)
    return outcome


def _slope(problem: Problem, theta: np.ndarray, pulls: Sequence[Pull]) -> Slope:
    (residuals, jacobian), *pulled = _evaluate(problem, theta, pulls)
    value = chi2 = np.vecdot(residuals, residuals)
    twice = 2 * jacobian
    gradient, curvature = (residuals[:, None] @ twice)[:, 0], jacobian.mT @ twice
    for (_, _, target, strength), (position, direction) in zip(pulls, pulled, strict=True):
        miss, direction = strength * (position - target), strength[:, None] * direction
        value, twice = value + miss * miss, 2 * direction
        gradient += miss[:, None] * twice
        curvature += direction[..., None] * twice[:, None]

    is_valid = np.isfinite(value + curvature.sum((1, 2)))
    # A parameter that presses against its bound sits this step out.
    has_room = theta != np.where(gradient > 0, problem.space.low, problem.space.high)
    if not (moves := has_room & is_valid[:, None]).all():
        value = np.where(is_valid, value, np.inf)
        gradient = np.where(moves, gradient, 0)
        curvature = np.where(moves[:, None] & moves[..., None], curvature, 0)
    return Slope(theta, value, chi2, gradient, curvature)


def _evaluate(
    problem: Problem, theta: np.ndarray, pulls: Sequence[Pull]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The residuals and then each pull's quantity, with their slopes."""
    match pulls:
        case [Pull(LogPrediction(predictor, stages), member)] if predictor is problem.predictor:
            data, own = predictor.together(theta, [problem.stages, stages.one_per_lane(member)])
            return [problem.residuals_of(data), logarithm(own)]
    return [problem.residuals(theta), *(pull.quantity(theta, pull.member) for pull in pulls)]


def _remaining(best: Slope) -> np.ndarray:
    length = np.sqrt(np.vecdot(best.gradient, best.gradient))
    gain = np.vecdot(best.gradient, damped_solve(best.curvature, length, best.gradient))
    return np.where(best.value < np.inf, gain, np.inf)
