"""A finished sweep."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .._files.paths import PathLike, as_path
from .._files.reading import damage_reported
from .._files.sweep_folder import read_sweep
from .._files.writing import to_csv
from .._optional import optional
from .._process import Process
from .grid import Grid


@dataclasses.dataclass(frozen=True, eq=False)
class Sweep:
    """An observable at every point of a grid."""

    ratio: np.ndarray
    """One array axis for each of `axes`, in order. A large result is mapped from its file."""
    undefined: int
    """How many ratios are NaN, because the denominator is zero there."""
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
    def observable(self) -> str:
        """The name of the observable that `ratio` holds."""
        return self._grid.observable

    @property
    def conditions(self) -> dict[str, float]:
        """The conditions that were held at one value."""
        return dict(self._grid.conditions)

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` named for the observable, with a coordinate for each condition."""
        coordinates = {**self.axes, **self.conditions}
        return optional("xarray").DataArray(
            self.ratio, coordinates, list(self.axes), self.observable
        )


def load_sweep(folder: PathLike) -> Sweep:
    """The finished sweep in `folder`. Its ratios are read from the disk as they are used."""
    definition, ratio, undefined, device = read_sweep(as_path(folder))
    with damage_reported(f"the sweep in {folder}"):
        return Sweep(ratio, undefined, device, Grid.from_definition(definition))


def grid_of(result: Sweep) -> Grid:
    return result._grid


def sweep_to_csv(result: Sweep) -> bytes:
    """A row for each point, with a column for each axis and one for the observable."""
    columns = [*np.meshgrid(*result.axes.values(), indexing="ij"), result.ratio]
    return to_csv([*result.axes, result.observable], [np.ravel(column) for column in columns])
