"""Which parameters a fit moves, where they start, and how far they may go. All in logarithms."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._errors import InputError, unknown
from .._process import Limits, Process
from .._process.parameters import check_within_limits
from .._process.process import choose_observable, parameter_table

DECADE = math.log(10)
# Random starts lie within this distance of the model's own values.
START_SPREAD = {"time": 2.5 * DECADE, "shape": 0.5 * DECADE}
# A time is searched this far from both its starting value and the unit of time.
TIME_RANGE = 20 * DECADE
# A time that is free but given as 0 starts at this fraction of its law's scale.
ZERO_START = 0.01


class Space(NamedTuple):
    free: tuple[str, ...]
    time_scale: str | None  # The parameter that the fit itself holds, to set the unit of time.
    unit: float
    start: np.ndarray
    low: np.ndarray
    high: np.ndarray
    spread: np.ndarray

    def draw_starts(self, count: int, seed: int) -> np.ndarray:
        """The model's own values, then a Latin hypercube about them."""
        random = np.random.default_rng(seed)
        strata = np.tile(np.arange(count - 1.0), (len(self.free), 1))
        cells = random.permuted(strata, axis=1) + random.random(strata.shape)
        uniform = cells.T / max(count - 1, 1)
        low = np.maximum(self.start - self.spread, self.low)
        high = np.minimum(self.start + self.spread, self.high)
        return np.vstack([self.start, low + (high - low) * uniform])


def search_space(model: Process, fix: Collection[str]) -> Space:
    """The space in which `model` is fitted, with the parameters in `fix` held as well."""
    values = model.parameters
    for name in fix:
        if name not in values:
            raise unknown("parameter", name, values)
    for name, value in values.items():
        if np.ndim(value):
            raise InputError(f"a fit starts from one value of {name}, not from an array")
    check_within_limits(table := parameter_table(model))
    limits = {name: model.limits.get(name, Limits()) for name in values}
    held = {name for name in values if name in fix or limits[name].fixed}

    # Frequencies do not see the unit of time, so one time must be held to set it.
    events = sorted(
        model.events, key=lambda name: name != model.observables[choose_observable(model)].per[0]
    )
    times = [
        name
        for event in events
        for field in (*model.events[event].distribution.times, "delay")
        if values.get(name := f"{event}.{field}", 0) > 0
    ]
    anchor = min(times, key=lambda name: (name not in held, limits[name] != Limits()), default=None)
    time_scale = None if anchor in held else anchor
    unit = 0.0 if anchor is None else math.log(values[anchor])

    free = tuple(name for name in values if name not in held and name != time_scale)
    rows = []
    for name in free:
        law, field = model.events[table[name].event].distribution, table[name].field
        scale = getattr(law, law.times[0]) if law.times else 1.0
        start = math.log(values[name] or min(ZERO_START * scale, limits[name].max / 2))
        if field in law.search_ranges:
            least, most = np.log(law.search_ranges[field])
            low, high, spread = min(least, start), max(most, start), START_SPREAD["shape"]
        else:
            low, high = min(start, unit) - TIME_RANGE, max(start, unit) + TIME_RANGE
            spread = START_SPREAD["time"]
        low = math.log(limits[name].min) if limits[name].min else low
        high = math.log(limits[name].max) if limits[name].max < math.inf else high
        rows.append((start, low, high, spread))
    return Space(free, time_scale, unit, *np.array(rows).reshape(-1, 4).T)
