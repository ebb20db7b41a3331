"""A value with its interval."""

import dataclasses
import math
from typing import Literal

Status = Literal["determined", "upper_bound", "lower_bound", "undetermined", "fixed"]
_STATUS: dict[tuple[bool, bool], Status] = {
    (True, True): "determined",
    (False, True): "upper_bound",
    (True, False): "lower_bound",
    (False, False): "undetermined",
}


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A best value and its 95% profile-likelihood interval. An open end is None."""

    value: float
    low: float | None
    high: float | None
    status: Status


def estimate(value: float, low: float | None = None, high: float | None = None) -> Estimate:
    return Estimate(float(value), low, high, _STATUS[low is not None, high is not None])


def fixed(value: float) -> Estimate:
    return Estimate(float(value), None, None, "fixed")


def closed(position: float, value: float) -> float | None:
    """The `value` of an end, unless its `position` says that it is open."""
    return float(value) if math.isfinite(position) else None


def inverse(of: Estimate) -> Estimate:
    """The estimate of 1/x, for a positive x."""
    low, high = (None if end is None else 1 / end for end in (of.high, of.low))
    return estimate(1 / of.value, low, high)
