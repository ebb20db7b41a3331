"""What chemists quote of a fitted clock: its mean waiting time, and its rate coefficient."""

from typing import NamedTuple

import numpy as np

from .._estimate.log_prediction import LogPrediction
from .._estimate.predictor import Outputs, Points, Predictor
from .._estimate.problem import Problem
from .._estimate.slots import level_of
from .._estimate.space import mean_temperature
from .._model.process import needs_temperature
from .._util.quantities import TEMPERATURE
from .curves import band
from .estimates import closed, estimate, inverse
from .free import Intervals, reach_of, tries_for, unsettled
from .profile import Region, find_ends

LINE_POINTS = 7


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


def stated_temperature(problem: Problem) -> float | None:
    """The data's own temperature that is nearest to its mean, where rates are known best."""
    if not needs_temperature(problem.space.model):
        return None
    measured = problem.data.conditions[TEMPERATURE]
    return float(measured[np.abs(measured - mean_temperature(problem.data)).argmin()])


def find_derived(problem: Problem, best: np.ndarray, region: Region | None, seed: int) -> Intervals:
    """Each at unit concentrations, and if it depends on temperature, at the stated one."""
    clocks, temperature = _fitted_clocks(problem), stated_temperature(problem)
    if not clocks:
        return Intervals({}, ())
    quantity = _log_means(problem, clocks, np.full(len(clocks), temperature or 1.0))
    values = np.exp(quantity(np.tile(best, (len(clocks), 1)), np.arange(len(clocks)))[0])
    positions, is_settled = np.full((2, len(clocks)), np.inf), np.ones(len(clocks), bool)
    if region:
        reach = reach_of(problem.space, quantity, len(clocks), best)
        positions, is_settled, *_ = find_ends(
            problem, region, quantity, reach, tries_for(len(clocks)), seed
        )

    estimates, names = {}, []
    for clock, value, pair in zip(clocks, values, positions.T, strict=True):
        suffix = f"({temperature:g}K){clock.level}" if clock.is_heated else clock.level
        mean = estimate(value, *(closed(x, np.exp(x)) for x in pair))
        if clock.is_heated:
            estimates[f"{clock.event}.rate{suffix}"] = inverse(mean)
        names.append(f"{clock.event}.mean_time{suffix}")
        estimates[names[-1]] = mean
    return Intervals(estimates, tuple(unsettled(tuple(names), is_settled)))


def has_arrhenius_lines(problem: Problem) -> bool:
    is_heated = any(clock.is_heated for clock in _fitted_clocks(problem))
    return is_heated and bool(np.ptp(problem.data.conditions[TEMPERATURE]))


def find_arrhenius_lines(
    problem: Problem, best: np.ndarray, region: Region | None, seed: int
) -> dict[str, ArrheniusLine]:
    """For each fitted clock with an activation energy, if the temperature varies."""
    if not has_arrhenius_lines(problem):
        return {}
    clocks = [clock for clock in _fitted_clocks(problem) if clock.is_heated]
    measured = problem.data.conditions[TEMPERATURE]
    temperature = 1 / np.linspace(1 / measured.min(), 1 / measured.max(), LINE_POINTS)
    each = [clock for clock in clocks for _ in temperature]
    quantity = _log_means(problem, each, np.tile(temperature, len(clocks)))
    mean, low, high = (
        x.reshape(len(clocks), -1) for x in band(problem, best, region, quantity, seed)
    )
    return {
        clock.event + clock.level: ArrheniusLine(temperature, 1 / mean[k], 1 / high[k], 1 / low[k])
        for k, clock in enumerate(clocks)
    }


def _fitted_clocks(problem: Problem) -> list[_Clock]:
    space, layout = problem.space, problem.space.layout
    clocks: dict[tuple[int, ...], _Clock] = {}
    for event, entry in space.model.events.items():
        for group, slots in enumerate(layout.slot_of.tolist()):
            own = tuple(k for k in slots if layout.slots[k].parameter.event == event)
            if set(own) & set(space.free):
                level = level_of(layout.slots[k] for k in own)
                clocks.setdefault(
                    own, _Clock(event, group, level, entry.activation_energy is not None)
                )
    return list(clocks.values())


def _log_means(problem: Problem, clocks: list[_Clock], temperature: np.ndarray) -> LogPrediction:
    model = problem.space.model
    events = np.array([list(model.events).index(clock.event) for clock in clocks])
    conditions = {TEMPERATURE: temperature} if needs_temperature(model) else {}
    predictor = Predictor(problem.space, Outputs.MEAN_TIMES, problem.predictor.precision, False)
    points = Points(conditions, events, np.array([clock.group for clock in clocks]))
    return LogPrediction(predictor, predictor.stages(points))
