"""Which values a fit moves, where they start, and how far they may go.

A value's *position* is its logarithm, or for an activation energy the energy in steps of
`ENERGY_STEP`. The search runs in θ, which is the positions, except that the times and rates of an
event with a free energy are taken at the data's mean temperature. There they do not depend on it.
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._data.measurements import Measurements
from .._model import Parameter, Process
from .._model.clocks import coldness
from .._model.parameters import ENERGY
from .._model.process import needs_temperature, substitute
from .._util.quantities import TEMPERATURE
from .slots import Layout, Slot
from .time_unit import STRETCH, slots_to_hold

DECADE = math.log(10)
ENERGY_STEP = 10.0  # kJ/mol
START_SPREAD = {"shape": 0.5 * DECADE, "energy": 20 / ENERGY_STEP}
TIME_SPREAD = 2.5 * DECADE
# A time is searched this far from both its start and the unit of time, an energy from its start.
TIME_RANGE, ENERGY_RANGE = 20 * DECADE, 500 / ENERGY_STEP
# A time that is free but given as 0 starts at this fraction of its law's scale.
ZERO_START = 0.01


class Coordinates(NamedTuple):
    """From θ to the value of every slot. All fields are arrays, so that JAX can trace it."""

    to_positions: Any  # (free, free)
    is_energy: Any  # (free,)
    source: Any  # (slots,) Each slot's place among the free values, or −1.
    given: Any  # (slots,)

    def free_values(self, theta: Any, xp: ModuleType = np) -> Any:
        positions = theta @ self.to_positions.T
        return xp.where(self.is_energy, ENERGY_STEP * positions, xp.exp(positions))

    def slot_values(self, free_values: Any, xp: ModuleType = np) -> Any:
        if not free_values.shape[-1]:
            return self.given + xp.zeros((*free_values.shape[:-1], 1))
        return xp.where(self.source < 0, self.given, free_values[..., self.source])


class Space(NamedTuple):
    model: Process
    layout: Layout
    free: tuple[int, ...]  # Slots.
    held: tuple[int, ...]  # The slots that the fit itself holds, to set the unit of time.
    coordinates: Coordinates
    start: np.ndarray
    neutral: np.ndarray  # The θ at which every time is the unit of time.
    low: np.ndarray
    high: np.ndarray

    @property
    def free_slots(self) -> list[Slot]:
        return [self.layout.slots[k] for k in self.free]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(slot.name for slot in self.free_slots)

    @property
    def spread(self) -> np.ndarray:
        """How far from the model's own values random starts lie."""
        return np.array([START_SPREAD.get(s.parameter.kind, TIME_SPREAD) for s in self.free_slots])

    def draw_starts(self, count: int, seed: int, width: float = 1.0) -> np.ndarray:
        """The model's own values, then a Latin hypercube about them."""
        random = np.random.default_rng(seed)
        strata = np.tile(np.arange(count - 1.0), (len(self.free), 1))
        cells = random.permuted(strata, axis=1) + random.random(strata.shape)
        uniform = cells.T / max(count - 1, 1)
        spread = width * self.spread
        low, high = (
            np.maximum(self.start - spread, self.low),
            np.minimum(self.start + spread, self.high),
        )
        return np.vstack([self.start, low + (high - low) * uniform])

    def values(self, theta: np.ndarray) -> dict[str, float]:
        """Every slot's value. Rounding does not take one beyond its limits."""
        free = self.coordinates.free_values(theta)
        limits = [slot.parameter.limits for slot in self.free_slots]
        free = np.clip(free, [x.min for x in limits], [x.max for x in limits])
        values = self.coordinates.slot_values(free).tolist()
        return {slot.name: x for slot, x in zip(self.layout.slots, values, strict=True)}

    def group_model(self, slot_values: Any, group: int) -> Process:
        rows = (
            (self.layout.slots[k].parameter.name, k) for k in self.layout.slot_of[group].tolist()
        )
        return substitute(self.model, {name: slot_values[k] for name, k in rows})


def position_of(row: Parameter, value: float) -> float:
    if row.kind == "energy":
        return value / ENERGY_STEP
    return math.log(value) if value else -math.inf


def value_at(row: Parameter, position: Any) -> Any:
    return ENERGY_STEP * position if row.kind == "energy" else np.exp(position)


def mean_temperature(data: Measurements) -> float:
    """The harmonic mean, since rates follow 1/T."""
    return float(1 / np.mean(1 / data.conditions[TEMPERATURE]))


def search_space(model: Process, data: Measurements, layout: Layout) -> Space:
    slots, held = layout.slots, slots_to_hold(model, data, layout)
    free = [k for k, slot in enumerate(slots) if not slot.is_fixed and k not in held]
    temperature = mean_temperature(data) if needs_temperature(model) else math.nan
    start = np.array([_start(model, slot.parameter) for slot in slots])

    # How far each position is from its value at the mean temperature, for each step of its energy.
    tilt = np.zeros((len(slots),) * 2)
    for k, (_, row, _) in enumerate(slots):
        if row.kind in STRETCH and (energy := _energy_of(model, layout, k)) is not None:
            tilt[k, energy] = (
                STRETCH[row.kind] * ENERGY_STEP * coldness(model.events[row.event], temperature)
            )
    at_mean = start + tilt @ start
    anchors = [
        k
        for k, s in enumerate(slots)
        if k not in free and s.parameter.kind in STRETCH and s.parameter.value
    ]
    unit = STRETCH[slots[anchors[0]].parameter.kind] * at_mean[anchors[0]] if anchors else 0.0
    neutral = start.copy()
    for k, (_, row, _) in enumerate(slots):
        if row.kind in STRETCH or row.kind == "undeclared":
            neutral[k] = STRETCH.get(row.kind, 1) * unit - tilt[k] @ start
        if row.is_bounded:  # Its bounds must stay those of one coordinate.
            tilt[k] = 0

    to_theta = np.eye(len(free)) + tilt[np.ix_(free, free)]
    theta, neutral = to_theta @ start[free], to_theta @ neutral[free]
    ranges = [
        _range(model, slots[k].parameter, *x) for k, *x in zip(free, theta, neutral, strict=True)
    ]
    coordinates = Coordinates(
        2 * np.eye(len(free)) - to_theta,
        np.array([slots[k].parameter.kind == "energy" for k in free], bool),
        np.array([free.index(k) if k in free else -1 for k in range(len(slots))]),
        np.array([slot.parameter.value for slot in slots]),
    )
    low, high = np.reshape(ranges, (-1, 2)).T
    return Space(model, layout, tuple(free), tuple(held), coordinates, theta, neutral, low, high)


def _start(model: Process, row: Parameter) -> float:
    if row.value or row.kind == "energy":
        return position_of(row, row.value)
    law = model.events[row.event].distribution
    scale = getattr(law, law.times[0]) if law.times else 1.0
    scale = 1 / model.parameters[f"{row.event}.rate"] if scale is None else scale
    return math.log(min(ZERO_START * scale, row.limits.max / 2))


def _energy_of(model: Process, layout: Layout, slot: int) -> int | None:
    """The slot of the activation energy that goes with a slot, if it is the same in all groups."""
    event = layout.slots[slot].parameter.event
    if model.events[event].activation_energy is None:
        return None
    column = list(model.parameters).index(f"{event}.{ENERGY}")
    energies = set(layout.slot_of[(layout.slot_of == slot).any(1), column].tolist())
    return energies.pop() if len(energies) == 1 else None


def _range(model: Process, row: Parameter, start: float, neutral: float) -> tuple[float, float]:
    if row.kind == "shape":
        least, most = np.log(model.events[row.event].distribution.search_ranges[row.field])
        low, high = min(least, start), max(most, start)
    else:
        reach = ENERGY_RANGE if row.kind == "energy" else TIME_RANGE
        low, high = min(start, neutral) - reach, max(start, neutral) + reach
    stated = position_of(row, row.limits.min), position_of(row, row.limits.max)
    return stated[0] if stated[0] > -math.inf else low, stated[1] if stated[1] < math.inf else high
