"""The interval of a user's own function of the model."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._estimate.problem import Problem
from .._estimate.slots import level_of
from .._estimate.space import Space
from .._model import Process
from .._util.errors import InputError, unknown
from .estimates import Estimate, closed, estimate, fixed
from .free import reach_of, tries_for
from .profile import Region, find_ends
from .quantities import Scaled, with_gradient

# On a linear scale an end is open beyond this many times the function's own size.
LINEAR_REACH = 100.0
# The function is looked at in so many parameter sets, to see what it depends on.
SAMPLES = 16


def find_interval(
    problem: Problem,
    best: np.ndarray,
    region: Region | None,
    function: Callable[..., Any],
    groups: Sequence[str] | None,
    seed: int,
) -> Estimate:
    space = problem.space
    if not callable(function):
        raise InputError(f"interval needs a function of the model, not {function!r}")
    chosen = [_group_index(space, name) for name in groups] if groups else [0]

    def of_theta(theta: Any, xp: Any) -> Any:
        values = space.coordinates.slot_values(space.coordinates.free_values(theta, xp), xp)
        models: list[Process] = [space.group_model(values, group) for group in chosen]
        return function(*models)

    evaluate = with_gradient(of_theta, len(best))
    values, slopes = evaluate(np.vstack([best, space.draw_starts(SAMPLES - 1, seed)]))
    if not np.isfinite(values[0]):
        of_theta(best, np)  # It may have an error of its own to raise.
        raise InputError(f"the function is {values[0]} at the fitted model")
    matters = np.nan_to_num(slopes @ np.linalg.inv(space.coordinates.to_positions)).any(0)
    if not matters.any():
        return fixed(values[0])
    for slot, used in zip(space.free_slots, matters, strict=True):
        if used and not groups and level_of([slot]):
            raise InputError(
                f"the function depends on {slot.parameter.name}, which is split; say whose "
                f"model it takes, as in groups=[{space.layout.groups[0]!r}]"
            )
    return (
        _interval(problem, region, evaluate, float(values[0]), seed)
        if region
        else estimate(values[0])
    )


def _group_index(space: Space, name: str) -> int:
    groups = [group for group in space.layout.groups if group]
    if name not in groups:
        raise unknown("group", name, groups)
    return groups.index(name)


def _interval(problem: Problem, region: Region, evaluate: Any, value: float, seed: int) -> Estimate:
    """A function that keeps its sign is followed in its logarithm, which can find an open end at 0.

    If it gets as far as 0, a linear scale shows whether it goes on to the other sign.
    """

    def ends_on(quantity: Scaled, reach: np.ndarray) -> list[float | None]:
        positions = find_ends(problem, region, quantity, reach, tries_for(2), seed).positions[:, 0]
        ends = [closed(x, quantity.value_at(x)) for x in positions]
        return ends if quantity.unit > 0 else ends[::-1]

    seen = evaluate(region.thetas[:: 1 + len(region.thetas) // (4 * SAMPLES)])[0]
    seen = np.append(seen[np.isfinite(seen)], value)
    inner = 0 if value > 0 else 1  # The end that faces 0.
    ends: list[float | None] = [None, None]
    keeps_sign = bool((seen * value > 0).all())
    if keeps_sign:
        log = Scaled(evaluate, value, is_log=True)
        ends = ends_on(log, reach_of(problem.space, log, 1, region.thetas[0]))
        if (end := ends[inner]) is not None and end / value > 0.01:
            return estimate(value, *ends)

    unit = max(abs(value), float(np.median(np.abs(seen)))) or 1.0
    linear = ends_on(
        Scaled(evaluate, unit, is_log=False), np.array([[-LINEAR_REACH], [LINEAR_REACH]])
    )
    if not keeps_sign:
        return estimate(value, *linear)
    if (end := linear[inner]) is None or end * value < 0:
        ends[inner] = end
    return estimate(value, *ends)
