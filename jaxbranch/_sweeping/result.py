"""A finished sweep."""

import dataclasses
import functools

import numpy as np

from .._process import Process
from .grid import Grid


@dataclasses.dataclass(frozen=True, eq=False)
class Sweep:
    """The model's ratio at every point of a grid."""

    ratio: np.ndarray
    """One array axis for each of `axes`, in order. A large result is mapped from its file."""
    undefined: int
    """How many ratios are NaN, because the denominator event never fires there."""
    device: str
    _grid: Grid = dataclasses.field(repr=False)

    @functools.cached_property
    def axes(self) -> dict[str, np.ndarray]:
        """The values along each axis, by name."""
        return {name: axis.values() for name, axis in self._grid.axes.items()}

    @property
    def model(self) -> Process:
        return self._grid.model

    @property
    def conditions(self) -> dict[str, float]:
        """The conditions that were held at one value."""
        return dict(self._grid.conditions)
