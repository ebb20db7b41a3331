"""Values that follow from the parameters: mean waiting times, rate coefficients, a user's own."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.matching import Points
from .._data.measurements import Measurements
from .._estimate.free import Layout, level_of
from .._estimate.problem import QuantityKind
from .._estimate.solve import evaluated
from .._estimate.space import Space, draw_starts, mean_temperature
from .._model import Process
from .._model.process import needs_temperature
from .._util.devices import computing_in, precision_context
from .._util.errors import InputError, unknown
from .._util.quantities import TEMPERATURE
from .bands import band
from .likelihood import Likelihood, Quantity, on_log_scale
from .profile import Estimate, Intervals, find_ends

LINE_POINTS = 7
# A user's function is looked at in so many parameter sets, to see what it depends on.
SAMPLES = 16
# For a function of either sign, an end is open beyond this many times the function's own size.
LINEAR_REACH = 100.0
# An end that comes this close to 0, as a fraction of the value, may go on to the other sign.
NEAR_ZERO = 0.01


class _Clock(NamedTuple):
    """An event with a free parameter, in a group where it has values of its own."""

    event: str
    group: int
    level: str  # Such as "[toluene]", or empty if none of its parameters is split.
    is_heated: bool


class ArrheniusLine(NamedTuple):
    """A rate coefficient, 1 / mean waiting time, with its pointwise 95% band (or NaN)."""

    temperature: np.ndarray
    rate: np.ndarray
    low: np.ndarray
    high: np.ndarray


def stated_temperature(model: Process, data: Measurements) -> float | None:
    """The data's own temperature that is nearest to its mean, where rates are known best."""
    if not needs_temperature(model):
        return None
    measured = data.conditions[TEMPERATURE]
    return float(measured[np.abs(measured - mean_temperature(data)).argmin()])


def find_derived(likelihood: Likelihood) -> Intervals:
    """Each at unit concentrations, and if it depends on temperature, at the stated one."""
    temperature = stated_temperature(likelihood.layout.model, likelihood.data)
    if not (clocks := _fitted_clocks(likelihood.layout)):
        return Intervals({})
    means = _mean_times(likelihood, clocks, np.full(len(clocks), temperature or 1.0))
    means, values, reach = on_log_scale(likelihood, means)
    ends = find_ends(likelihood, means, reach)
    estimates, names = {}, []
    for clock, value, low, high in zip(
        clocks, values, *means.value_at(ends.positions), strict=True
    ):
        suffix = f"({temperature:g}K){clock.level}" if clock.is_heated else clock.level
        if clock.is_heated:
            estimates[f"{clock.event}.rate{suffix}"] = Estimate.between(
                1 / value, 1 / high, 1 / low
            )
        names.append(f"{clock.event}.mean_time{suffix}")
        estimates[names[-1]] = Estimate.between(value, low, high)
    return Intervals(estimates, tuple(ends.warnings(names)))


def heated_clocks(layout: Layout, data: Measurements) -> list[_Clock]:
    """The fitted clocks with an activation energy, if the temperature varies."""
    clocks = [clock for clock in _fitted_clocks(layout) if clock.is_heated]
    return clocks if clocks and np.ptp(data.conditions[TEMPERATURE]) else []


def find_arrhenius_lines(likelihood: Likelihood) -> dict[str, ArrheniusLine]:
    if not (clocks := heated_clocks(likelihood.layout, likelihood.data)):
        return {}
    measured = likelihood.data.conditions[TEMPERATURE]
    temperature = 1 / np.linspace(1 / measured.min(), 1 / measured.max(), LINE_POINTS)
    each = [clock for clock in clocks for _ in temperature]
    means = _mean_times(likelihood, each, np.tile(temperature, len(clocks)))
    mean, low, high = (x.reshape(len(clocks), -1) for x in band(likelihood, means, means))
    return {
        clock.event + clock.level: ArrheniusLine(temperature, 1 / mean[k], 1 / high[k], 1 / low[k])
        for k, clock in enumerate(clocks)
    }


def _fitted_clocks(layout: Layout) -> list[_Clock]:
    clocks: dict[tuple[int, ...], _Clock] = {}
    for name, event in layout.model.events.items():
        for group, members in enumerate(layout.members):
            own = tuple(k for k in members.values() if layout.parameters[k].event == name)
            if layout.is_free[list(own)].any():
                level = level_of(layout.parameters[k] for k in own)
                clocks.setdefault(
                    own, _Clock(name, group, level, event.activation_energy is not None)
                )
    return list(clocks.values())


def _mean_times(likelihood: Likelihood, clocks: list[_Clock], temperature: np.ndarray) -> Quantity:
    model = likelihood.layout.model
    events = np.array([list(model.events).index(clock.event) for clock in clocks])
    conditions = {TEMPERATURE: temperature} if needs_temperature(model) else {}
    points = Points(conditions, events, np.array([clock.group for clock in clocks]))
    return Quantity.at(likelihood, QuantityKind.FUNCTION, points)


def find_interval(
    likelihood: Likelihood, function: Callable[..., Any], groups: Sequence[str] | None
) -> Estimate:
    """That of a user's function of the models of some groups."""
    layout = likelihood.layout
    if not callable(function):
        raise InputError(f"interval needs a function of the model, not {function!r}")
    for name in groups or ():
        if name not in filter(None, layout.groups):
            raise unknown("group", name, filter(None, layout.groups))
    quantity = _as_quantity(likelihood, function, [*map(layout.groups.index, groups or ())] or [0])
    samples = draw_starts(likelihood.landmarks, SAMPLES, likelihood.seed)
    values, slopes = quantity.values(likelihood.problem, np.vstack([likelihood.thetas[0], samples]))
    if not np.isfinite(value := values[0, 0]):
        raise InputError(f"the function is {value} at the fitted model")
    by_position = np.nan_to_num(slopes[:, 0] @ np.linalg.inv(likelihood.problem.space.to_positions))
    used = [row for k, row in layout.free.items() if by_position[:, k].any()]
    if not used:
        return Estimate(float(value), status="fixed")
    if not groups and (split := [row for row in used if level_of([row])]):
        raise InputError(
            f"the function depends on {split[0].event}.{split[0].field}, which is split; say whose "
            f"model it takes, as in groups=[{layout.groups[0]!r}]"
        )
    return Estimate.between(value, *_either_sign(likelihood, quantity)[:, 0])


def _either_sign(likelihood: Likelihood, quantity: Quantity) -> np.ndarray:
    """The (2, members) ends of functions that may change their sign. NaN where open.

    One that keeps its sign is followed in its logarithm, which can find an open end at 0. If it
    gets as far as 0, a scale that is linear there shows whether it goes on to the other sign.
    """
    logarithmic, values, reach = on_log_scale(likelihood, quantity)
    seen, _ = quantity.values(
        likelihood.problem, likelihood.thetas[:: 1 + len(likelihood.thetas) // 64]
    )
    keeps_sign = ~(seen * values <= 0).any(0)
    faces_zero = np.array([values > 0, values <= 0])
    ends = np.nan * reach
    if keeps_sign.any():
        ends = logarithmic.value_at(find_ends(likelihood, logarithmic, reach).positions)
        if keeps_sign.all() and (ends / values > NEAR_ZERO)[faces_zero].all():
            return ends
    unit = np.fmax(np.abs(values), np.nanmedian(np.abs(seen), axis=0))
    linear = quantity._replace(unit=np.where(unit > 0, unit, 1))
    reach = np.outer([-1, 1], np.full(len(values), math.asinh(LINEAR_REACH)))
    crossed = linear.value_at(find_ends(likelihood, linear, reach).positions)
    return np.where(~keeps_sign | (faces_zero & ~(crossed * values >= 0)), crossed, ends)


def _as_quantity(
    likelihood: Likelihood, function: Callable[..., Any], groups: list[int]
) -> Quantity:
    layout, problem = likelihood.layout, likelihood.problem

    def one_number(*models: Process) -> Any:
        value = function(*models)
        if np.shape(value) != () or not hasattr(value, "__float__"):
            raise InputError(f"the function must return one number, not {value!r:.80}")
        return value

    def of_theta(space: Space, theta: Array, _: Points) -> Array:
        value = one_number(*(layout.model_of(space.values(theta), k) for k in groups))
        return jnp.asarray(value, theta.dtype)

    def on_host(values: np.ndarray) -> float:
        with computing_in("float64"):
            return float(one_number(*(layout.model_of(values, k) for k in groups)))

    def or_nan(values: np.ndarray) -> float:
        """The search visits parameters that the function's author never meant it for."""
        try:
            return on_host(values)
        except (ArithmeticError, ValueError):
            return np.nan

    def differences(thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step = np.finfo(problem.values.dtype).eps ** (1 / 3)
        moves = np.eye(thetas.shape[1])[layout.is_free]
        around = thetas[:, None] + step * np.vstack([0 * moves[:1], moves, -moves])
        values = evaluated(problem, around.reshape(-1, thetas.shape[1])).parameters
        here, up, down = np.split(
            np.reshape([*map(or_nan, values)], around.shape[:2]), [1, 1 + len(moves)], 1
        )
        return here, ((up - down) / (2 * step) @ moves)[:, None]

    point = likelihood.points.take(slice(1))
    quantity = Quantity.at(likelihood, QuantityKind.FUNCTION, point, function=of_theta)
    try:
        with precision_context(problem.values.dtype.name):
            jax.eval_shape(of_theta, problem.space, likelihood.thetas[0], point)
    except jax.errors.JAXTypeError:  # It uses NumPy, `math` or `if` on the parameters.
        on_host(
            evaluated(problem, likelihood.thetas[:1]).parameters[0]
        )  # It may have an error to raise.
        return quantity._replace(differences=differences)
    return quantity
