"""The joint confidence region of two parameters: Δχ² over both, minimized over the rest."""

from typing import NamedTuple

import numpy as np

from .._estimate.descent import Pull, descend
from .._estimate.problem import Problem
from .._estimate.slots import level_of
from .._estimate.space import Space, value_at
from .._estimate.time_unit import STRETCH
from .._util.errors import InputError, unknown
from .free import bounds_of, drawn_range, parameter_reach, positions, tries_for
from .profile import STEPS, STIFFNESS, TOLERANCE, Region, covariance, find_ends
from .quantities import Linear
from .scan import scan

# The grid has slices at values of the first parameter, and points across each.
SLICES, ACROSS = 31, 13
# A slice first spans this many times the width that a parabola would give.
SLACK, MAX_WIDENINGS = 1.25, 6


class Surface(NamedTuple):
    """(slices, across) arrays. The grid follows the valley, however thin and bent it is."""

    first: np.ndarray
    second: np.ndarray
    delta_chi2: np.ndarray
    threshold: float  # The Δχ² of the 95% region.


def natural_pairs(space: Space) -> dict[str, tuple[str, str]]:
    """The regions worth drawing, by a label: each energy with its event's rate, or the only two."""
    slots, pairs = space.layout.slots, {}
    for group in space.layout.slot_of.tolist():
        free = [slots[k] for k in group if k in space.free]
        for energy in (slot for slot in free if slot.parameter.kind == "energy"):
            event = energy.parameter.event
            if scales := [
                s for s in free if s.parameter.event == event and s.parameter.kind in STRETCH
            ]:
                pairs[event + level_of([scales[0], energy])] = energy.name, scales[0].name
    return pairs or ({"": (space.names[0], space.names[1])} if len(space.free) == 2 else {})


def find_surface(problem: Problem, region: Region, names: tuple[str, str], seed: int) -> Surface:
    """`region.limit` is the one for two parameters."""
    space, best = problem.space, region.thetas[0]
    for name in names:
        if name not in space.names:
            raise unknown("free parameter", name, space.names)
    if names[0] == names[1]:
        raise InputError(f"a joint region needs two different parameters, not {names[0]} twice")
    pair = [space.names.index(name) for name in names]
    quantity = Linear(positions(space).matrix[pair])
    ends = find_ends(
        problem, region, quantity, parameter_reach(space, best)[:, pair], tries_for(2), seed
    )
    landmarks = zip(
        *ends.positions, quantity.matrix @ best, quantity.matrix @ space.start, strict=True
    )
    box = np.clip(np.transpose([drawn_range(*x) for x in landmarks]), *bounds_of(space)[:, pair])

    # A closed region turns sharply at its tips, so the slices crowd toward them.
    tips = np.where(np.isfinite(ends.positions[:, 0]), ends.positions[:, 0], box[:, 0])
    inner = tips.mean() - np.ptp(tips) / 2 * np.cos(np.linspace(0, np.pi, SLICES - 2))
    first = np.concatenate([box[:1, 0], inner, box[1:, 0]])
    floor = scan(problem, ends.region, quantity, first[None], seed)
    centre = floor.theta @ quantity.matrix[1]
    variance = quantity.matrix @ covariance(problem, floor.theta) @ quantity.matrix.T
    spread = np.sqrt(np.abs(variance[:, 1, 1] - variance[:, 0, 1] ** 2 / variance[:, 0, 0]))
    room = np.sqrt(np.maximum(region.limit**2 - (floor.chi2 - region.least), 0.1))
    half_width = np.tile(SLACK * room * spread, (2, 1))

    second, rise = np.zeros((2, SLICES, ACROSS))
    slices = np.arange(SLICES)
    for _ in range(MAX_WIDENINGS):
        sides = np.clip(centre + [[-1], [1]] * half_width, *box[:, 1])
        middle = np.clip(centre, *box[:, 1])
        halves = (
            np.linspace(sides[0], middle, ACROSS // 2, endpoint=False),
            np.linspace(middle, sides[1], ACROSS // 2 + 1),
        )
        second = np.concatenate(halves).T
        rise[slices] = (
            _rises(problem, quantity, floor.theta[slices], first[slices], second[slices])
            - region.least
        )
        is_cut = (region.limit**2 > rise[:, [0, -1]].T) & (sides != box[:, 1, None])
        half_width[is_cut] *= 2
        if not len(slices := np.flatnonzero(is_cut.any(0))):
            break
    rows = [space.free_slots[k].parameter for k in pair]
    first = np.repeat(first[:, None], ACROSS, axis=1)
    return Surface(value_at(rows[0], first), value_at(rows[1], second), rise, region.limit**2)


def _rises(
    problem: Problem, quantity: Linear, starts: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """χ² with both parameters held, at each point of some slices."""
    targets = np.repeat(first, ACROSS), second.ravel()
    strength = STIFFNESS * ACROSS / np.repeat(np.maximum(np.ptp(second, axis=1), 1e-9), ACROSS)
    pulls = [Pull(quantity, np.full(second.size, k), x, strength) for k, x in enumerate(targets)]
    starts = np.repeat(starts, ACROSS, axis=0)
    # Each lane starts on its target, by the shortest way there.
    starts += (np.transpose(targets) - starts @ quantity.matrix.T) @ np.linalg.pinv(
        quantity.matrix
    ).T
    return descend(problem, starts, STEPS, TOLERANCE, pulls).chi2.reshape(second.shape)
