"""Profile likelihood: how far a quantity can move before χ², minimized over the rest, rises by Δ.

Each end of each interval marches outward from the best fit, or from a known point beyond it. All
the ends take each stride together as one batch. A stride starts both from the end's own furthest
point and from other acceptable points, so that it can change to another valley of χ². When few ends
are left, their spare lanes try shorter and longer strides.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._estimate.descent import Outcome, Pull, Quantity, descend
from .._estimate.problem import Problem
from .._estimate.space import Space

MAX_ROUNDS = 48
STEPS, TOLERANCE = 40, 1e-6
MAX_FIRST_STRIDE, MAX_STRIDE = 0.3, 8.0
# A stride can be this many times the last, unless one has just failed.
GROWTH = 4.0
# A round has about this many lanes, if that is enough. Spare ones try these multiples of a stride.
LANES, MULTIPLES = 32, np.array([1, 0.5, 2, 0.2, 0.8, 5, 0.05, 0.95])
# Missing a stride's target by its whole length costs as much as a residual of this many σ.
STIFFNESS = 100.0
# An end is found when √Δχ² is this close to its goal.
ACCURACY = 1e-3
# As fractions of the distance that an end has come: the stride at which it has stalled; the lead
# that another point must have to count; a look beyond an end that seems found; and the shortest
# stride that sets the strength of the pull.
STALLED, LEAD, LOOK, SHORTEST = 1e-4, 2e-3, 0.05, 0.02
# An end that seems found looks beyond itself so many times, in case another valley leads there.
# None does if all are within this fraction of where a parabola would put them.
LOOKS, PARABOLIC = 2, 0.25
# In one round, the members are evaluated at acceptable points at most so many times in all.
MAX_NOTES = 4096


class Region(NamedTuple):
    """The parameter sets known to be acceptable: those with χ² ≤ least + limit²."""

    thetas: np.ndarray  # The best fit comes first.
    least: float
    limit: float


class Ends(NamedTuple):
    positions: np.ndarray  # (2, members) The low ends and the high ends. Infinite where open.
    is_settled: np.ndarray  # (members,)
    region: Region  # With the points found on the way.
    lowest_chi2: float


@dataclasses.dataclass
class _Front:
    """Where the ends have come to. Positions are signed so that outward is up."""

    member: np.ndarray
    direction: np.ndarray  # −1 or +1.
    origin: np.ndarray
    reach: np.ndarray  # An end that gets this far is open.
    expected: np.ndarray  # How far it would go if χ² were a parabola.
    theta: np.ndarray  # The furthest acceptable point,
    position: np.ndarray  # the quantity there,
    rise: np.ndarray  # and √Δχ² there.
    stride: np.ndarray
    has_failed: np.ndarray  # In the last round.
    looks: np.ndarray
    record: np.ndarray  # The furthest position at any acceptable point,
    record_theta: np.ndarray  # and that point.

    @property
    def distance(self) -> np.ndarray:
        return np.maximum(self.position - self.origin, 1e-12)

    @property
    def is_open(self) -> np.ndarray:
        return self.position >= self.reach - 1e-3 * np.minimum(self.distance, 1)

    def is_found(self, limit: float) -> np.ndarray:
        return (
            self.is_open | (self.rise > limit - ACCURACY) | (self.stride < STALLED * self.distance)
        )

    def is_done(self, limit: float) -> np.ndarray:
        is_parabolic = np.all(np.abs(self.distance - self.expected) < PARABOLIC * self.distance)
        return self.is_open | (self.is_found(limit) & (is_parabolic | (self.looks >= LOOKS)))


class _Landings(NamedTuple):
    """Where the best try at each stride came down. The first axes are (ends, strides)."""

    stride: np.ndarray  # Rising along its row.
    theta: np.ndarray
    moved: np.ndarray
    rise: np.ndarray


def find_ends(
    problem: Problem,
    region: Region,
    quantity: Quantity,
    reach: np.ndarray,
    tries: int,
    seed: int,
    head_start: bool = True,
) -> Ends:
    """Move both ends of each member of `quantity` to the edge of the acceptable region.

    Args:
        reach: the (2, members) positions at which the low and high ends are open.
        tries: the lanes that each end has for a stride.
        head_start: whether ends may set out from the region's points, which saves strides.
    """
    random = np.random.default_rng(seed)
    front = _begin(problem, region, quantity, reach)
    thetas, lowest = region.thetas, region.least
    _take_note(front, quantity, thetas)
    if head_start:
        _head_start(problem, region, front)
    for _ in range(MAX_ROUNDS):
        _catch_up(problem, region, front)
        ends = np.flatnonzero(~front.is_done(region.limit))
        if not len(ends):
            break
        multiples = np.sort(MULTIPLES[: max(LANES // (len(ends) * tries), 1)])
        strides = _next_strides(front, region.limit, multiples)[ends]
        starts = _starts(problem.space, front, ends, region, (*strides.shape, tries), random)
        outcome = _try(problem, region, quantity, front, ends, strides, starts)

        accepted = outcome.theta[outcome.chi2 <= region.least + (region.limit + ACCURACY) ** 2]
        thetas, lowest = np.vstack([thetas, accepted]), min(lowest, outcome.chi2.min())
        _take_note(front, quantity, accepted)
        best = np.arange(strides.size) * tries + outcome.value.reshape(-1, tries).argmin(1)
        _advance(
            front,
            ends,
            _landings(quantity, front, ends, strides, outcome, best, region),
            region.limit,
        )

    positions = front.direction * np.where(front.is_open, np.inf, front.position)
    is_settled = np.logical_and(*front.is_found(region.limit).reshape(2, -1))
    return Ends(positions.reshape(2, -1), is_settled, region._replace(thetas=thetas), lowest)


def covariance(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """(lanes, free, free): that of θ if χ² were a parabola, and very large along a flat valley."""
    _, jacobian = problem.residuals(theta)
    padded = np.pad(np.nan_to_num(jacobian), ((0, 0), (0, theta.shape[1]), (0, 0)))
    _, singular, basis = np.linalg.svd(padded, full_matrices=False)
    return basis.transpose(0, 2, 1) / (singular[:, None] ** 2 + 1e-8) @ basis


def _begin(problem: Problem, region: Region, quantity: Quantity, reach: np.ndarray) -> _Front:
    members = reach.shape[1]
    member, direction = np.tile(np.arange(members), 2), np.repeat([-1.0, 1.0], members)
    theta = np.repeat(region.thetas[:1], 2 * members, axis=0)
    value, gradient = quantity(theta, member)
    variance = np.einsum("lf,fg,lg->l", gradient, covariance(problem, theta[:1])[0], gradient)
    expected = region.limit * np.sqrt(np.abs(variance))
    origin = direction * value
    return _Front(
        member,
        direction,
        origin,
        direction * reach.ravel(),
        expected,
        theta,
        origin.copy(),
        rise=np.zeros(len(member)),
        stride=np.where(expected > 0, np.minimum(expected, MAX_FIRST_STRIDE), MAX_FIRST_STRIDE),
        has_failed=np.zeros(len(member), bool),
        looks=np.zeros(len(member), int),
        record=origin.copy(),
        record_theta=theta.copy(),
    )


def _take_note(front: _Front, quantity: Quantity, thetas: np.ndarray) -> None:
    """An acceptable point is evidence for every end, whichever lane found it."""
    members = len(front.member) // 2
    thetas = thetas[:: 1 + len(thetas) * members // MAX_NOTES]
    if len(thetas):
        member = np.tile(np.arange(members), len(thetas))
        values, _ = quantity(np.repeat(thetas, members, axis=0), member)
        signed = np.nan_to_num(
            front.direction * np.tile(values.reshape(-1, members), 2), nan=-np.inf
        )
        further = signed.max(0) > front.record
        front.record[further] = signed.max(0)[further]
        front.record_theta[further] = thetas[signed.argmax(0)[further]]


def _head_start(problem: Problem, region: Region, front: _Front) -> None:
    """An end sets out from its record, if that saves most of its first stride."""
    ahead = front.record > front.position + front.stride / 2
    _move_to_records(problem, region, front, ahead)
    to_parabola = np.minimum(front.expected - front.distance, MAX_FIRST_STRIDE)
    front.stride[ahead] = np.maximum(front.stride, to_parabola)[ahead]


def _catch_up(problem: Problem, region: Region, front: _Front) -> None:
    """An end that has stopped short of its record goes on from there."""
    behind = front.is_found(region.limit) & (front.record > front.position + LEAD * front.distance)
    _move_to_records(problem, region, front, behind)


def _move_to_records(problem: Problem, region: Region, front: _Front, ends: np.ndarray) -> None:
    if not ends.any():
        return
    front.theta[ends], front.position[ends] = front.record_theta[ends], front.record[ends]
    chi2 = np.sum(problem.residuals(front.theta[ends])[0] ** 2, axis=1)
    # χ² has not been minimized at that position, so the end does not count as found.
    front.rise[ends] = np.sqrt(np.clip(chi2 - region.least, 0, (region.limit - 2 * ACCURACY) ** 2))
    front.stride[ends], front.looks[ends] = np.minimum(LOOK * front.distance, 1)[ends], 0


def _next_strides(front: _Front, limit: float, multiples: np.ndarray) -> np.ndarray:
    stride = np.where(front.is_found(limit), np.minimum(LOOK * front.distance, 1), front.stride)
    longest = np.minimum(front.reach - front.position, MAX_STRIDE)
    return np.maximum(np.minimum(stride[:, None] * multiples, longest[:, None]), 1e-14)


def _starts(
    space: Space,
    front: _Front,
    ends: np.ndarray,
    region: Region,
    shape: tuple[int, ...],
    random: np.random.Generator,
) -> np.ndarray:
    """(ends, strides, tries, free): an end's own point, and then other acceptable ones.

    A parameter that has run off toward 0 or infinity has no slope by which to come back. In the
    last try, such parameters start afresh, and in a look beyond an end that seems found all do.
    """
    pool = np.vstack([front.theta, region.thetas])
    starts = pool[random.integers(len(pool), size=shape)]
    starts[:, :, 0] = front.theta[ends, None]
    last = starts[:, :, -1]
    fresh = space.start + space.spread * random.uniform(-0.5, 0.5, last.shape)
    is_looking = front.is_found(region.limit)[ends, None, None]
    starts[:, :, -1] = np.where(
        is_looking | (np.abs(last - space.start) > space.spread), fresh, last
    )
    return starts


def _try(
    problem: Problem,
    region: Region,
    quantity: Quantity,
    front: _Front,
    ends: np.ndarray,
    strides: np.ndarray,
    starts: np.ndarray,
) -> Outcome:
    """Minimize χ² with the quantity pulled a stride on, from each of the starts."""
    end, stride = np.repeat(ends, starts[0, ..., 0].size), np.repeat(strides, starts.shape[2])
    target = front.direction[end] * (front.position[end] + stride)
    strength = STIFFNESS / np.maximum(stride, SHORTEST * np.minimum(front.distance[end], 1))
    pulls, goal = (
        [Pull(quantity, front.member[end], target, strength)],
        region.least + region.limit**2,
    )
    return descend(problem, starts.reshape(len(end), -1), STEPS, TOLERANCE, pulls, goal=goal)


def _landings(
    quantity: Quantity,
    front: _Front,
    ends: np.ndarray,
    strides: np.ndarray,
    outcome: Outcome,
    best: np.ndarray,
    region: Region,
) -> _Landings:
    end, theta = np.repeat(ends, strides.shape[1]), outcome.theta[best]
    moved = front.direction[end] * quantity(theta, front.member[end])[0] - front.position[end]
    rise = np.sqrt(np.maximum(np.nan_to_num(outcome.chi2[best], nan=np.inf) - region.least, 0))
    return _Landings(
        strides,
        theta.reshape(*strides.shape, -1),
        moved.reshape(strides.shape),
        rise.reshape(strides.shape),
    )


def _advance(front: _Front, ends: np.ndarray, landings: _Landings, limit: float) -> None:
    """Take each end's longest stride that stayed acceptable, and size its next one."""
    was_found = front.is_found(limit)[ends]
    for k, end in enumerate(ends.tolist()):
        stride, theta, moved, rise = (x[k] for x in landings)
        inside = rise <= limit + ACCURACY
        good = np.flatnonzero(inside & (moved > 0))
        if not len(good):
            if not was_found[k]:
                share = 0.1 if inside[0] else _secant(front.rise[end], rise[0], limit)
                # After two failures in a row, χ² is far from a parabola: halve at least.
                front.stride[end] = stride[0] * min(
                    max(share, 0.1), 0.5 if front.has_failed[end] else 0.999
                )
            front.has_failed[end] = True
            continue

        last = good[-1]
        onward = stride[last] * (_secant(front.rise[end], rise[last], limit) - 1)
        onward = min(onward, moved[last] * (1 if front.has_failed[end] else GROWTH))
        if last + 1 < len(stride) and not inside[last + 1]:
            share = max(_secant(rise[last], rise[last + 1], limit), 0.25)
            onward = share * (stride[last + 1] - stride[last])
        front.theta[end], front.rise[end], front.stride[end] = (
            theta[last],
            rise[last],
            max(onward, 0),
        )
        front.position[end] += moved[last]
        front.has_failed[end] = False
    front.looks[ends] = np.where(was_found & front.is_found(limit)[ends], front.looks[ends] + 1, 0)


def _secant(start: float, end: float, limit: float) -> float:
    """The share of a stride at which √Δχ² reaches the limit.

    For a parabola it is a straight line.
    """
    return (limit - start) / max(end - start, 1e-12)
