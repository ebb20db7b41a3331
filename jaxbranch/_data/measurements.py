"""Measured ratios and the conditions under which they were measured."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import checked
from .._errors import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class Measurements:
    """One measured ratio per point. Single numbers are repeated for every point.

    Args:
        conditions: each concentration, and optionally `conversion`, at each point.
        values: the measured ratios, as fractions.
        sigma: their standard deviations, or None to have a fit estimate the noise.
        source: where they came from, for reports and figures.
        synthetic: whether they were computed and not measured. Reports and figures say so.
        notes: how the source was read.
    """

    conditions: Mapping[str, np.ndarray]
    values: np.ndarray
    sigma: np.ndarray | None = None
    source: str = "arrays"
    synthetic: bool = False
    notes: tuple[str, ...] = ()
    # Reads the source table again for a model, whose own concentrations may name further columns.
    _reread: Callable[[Sequence[str]], "Measurements"] | None = dataclasses.field(
        default=None, init=False, repr=False
    )

    def __post_init__(self) -> None:
        count = np.size(checked("a measured value", self.values, "non-negative"))
        if np.ndim(self.values) != 1 or not count:
            raise InputError("the measured values must be a list of at least one number")

        def column(name: str, values: Any, may_be_zero: bool = True) -> np.ndarray:
            array = np.array(
                checked(name, values, "non-negative" if may_be_zero else "positive"), dtype=float
            )
            if array.shape not in ((), (count,)):
                raise InputError(f"{name} has {array.size} entries for {count} measured values")
            return np.full(count, array)

        conditions = {name: column(name, values) for name, values in self.conditions.items()}
        object.__setattr__(self, "conditions", conditions)
        object.__setattr__(self, "values", column("a measured value", self.values))
        if self.sigma is not None:
            object.__setattr__(self, "sigma", column("sigma", self.sigma, may_be_zero=False))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def label(self) -> str:
        """The source, marked if it is synthetic."""
        return f"{self.source} (synthetic data)" if self.synthetic else self.source
