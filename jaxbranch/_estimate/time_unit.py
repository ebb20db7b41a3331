"""Which parameters must be held because the data cannot see the unit of time.

Counts per count and times per time do not change when all waiting times are scaled together. Take a
setting to be one group of points at one temperature. A change δ of the log times and the energies
is invisible if, in each setting, it shifts every log waiting time by the same amount, and that
amount is 0 wherever something per time is measured. These are linear equations in δ and the shifts.
Parameters are held until no solution has a shift.
"""

from collections.abc import Collection

import numpy as np

from .._data.matching import observable_for
from .._data.measurements import Measurements
from .._model import Process
from .._model.clocks import coldness
from .._model.parameters import ENERGY
from .._util.quantities import TEMPERATURE
from .slots import Layout

# A shift below this fraction of the change is rounding. Temperatures within about 0.001 K are one.
NEGLIGIBLE = 1e-7
# How the log of a parameter moves when the waiting time is stretched.
STRETCH = {"time": 1.0, "rate": -1.0}


def slots_to_hold(model: Process, data: Measurements, layout: Layout) -> list[int]:
    """As few slots as set the unit of time. Holding them loses no fit."""
    equations, size = _equations(model, data, layout), len(layout.slots)
    fixed = {k for k, slot in enumerate(layout.slots) if slot.is_fixed}

    def freedom(held: Collection[int]) -> np.ndarray:
        """The invisible changes as rows, if any of them shifts a time. Otherwise none."""
        pinned = np.eye(equations.shape[1])[sorted({*fixed, *held})]
        system = np.vstack([equations, pinned, np.zeros((equations.shape[1],) * 2)])
        _, singular, basis = np.linalg.svd(system, full_matrices=False)
        changes = basis[singular < NEGLIGIBLE]
        return changes if np.abs(changes[:, size:]).max(initial=0) > NEGLIGIBLE else changes[:0]

    held: list[int] = []
    for k in _candidates(model, data, layout):
        if not len(changes := freedom(held)):
            break
        if np.abs(changes[:, k]).max() > NEGLIGIBLE**0.5:
            held.append(k)
    for k in list(held) if len(held) > 1 else ():
        if not len(freedom(set(held) - {k})):
            held.remove(k)
    return sorted(held)


def _equations(model: Process, data: Measurements, layout: Layout) -> np.ndarray:
    """One row for each time in each setting. The columns are the slots, and then the shifts."""
    settings = _settings(model, data, layout)
    size, rows = len(layout.slots), []
    for column, (group, temperature, sees_time) in enumerate(settings, size):
        members = {layout.slots[k].parameter.name: k for k in layout.slot_of[group].tolist()}
        for k in members.values():
            row, is_fixed = layout.slots[k][1:]
            if row.kind in STRETCH and (row.value or not is_fixed):
                rows.append(equation := np.zeros(size + len(settings)))
                equation[[k, column]] = STRETCH[row.kind], -1
                if model.events[row.event].activation_energy is not None:
                    energy = members[f"{row.event}.{ENERGY}"]
                    equation[energy] = coldness(model.events[row.event], temperature)
        if sees_time:
            rows.append(np.eye(size + len(settings))[column])
    return np.reshape(rows, (-1, size + len(settings)))


def _settings(model: Process, data: Measurements, layout: Layout) -> list[tuple[int, float, bool]]:
    """(group, temperature, whether time is seen). The extremes of temperature stand for all."""
    temperature = data.conditions.get(TEMPERATURE, np.ones(len(data)))
    timed = [name for name in set(data.observables) if _sees_time(model, name)]
    sees = np.isin(data.observables, timed)
    return [
        (group, float(extreme), seen)
        for group in range(len(layout.groups))
        for seen in (False, True)
        if len(here := temperature[(layout.group_of == group) & (sees == seen)])
        for extreme in {here.min(), here.max()}
    ]


def _sees_time(model: Process, measured: str) -> bool:
    of, per = model.observables[observable_for(model, measured) or ""]
    return len({term in model.events for term in (*of, *per)}) > 1


def _candidates(model: Process, data: Measurements, layout: Layout) -> list[int]:
    """The slots that may be held, best first: unbounded, shared, and of the reference event."""
    reference = model.observables[observable_for(model, data.observables[0]) or ""].per[0]
    events = sorted(model.events, key=lambda name: name != reference)

    def rank(k: int) -> tuple[bool, bool, int, int]:
        name, row, _ = layout.slots[k]
        fields = [ENERGY, *model.events[row.event].distribution.times, "rate", "delay"]
        return row.is_bounded, name != row.name, events.index(row.event), fields.index(row.field)

    usable = (
        k
        for k, (_, row, is_fixed) in enumerate(layout.slots)
        if not is_fixed and (row.kind == "energy" or (row.kind in STRETCH and row.value > 0))
    )
    return sorted(usable, key=rank)
