"""The fitted curves of a figure, with their 95% bands."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from .._data.matching import Points
from .._intervals.bands import predicted_band
from .._intervals.likelihood import Likelihood
from .._util.numbers import even_sample
from .panels import Panel

# The ends of the bands are searched for at about so many points in all, and 3 to 11 of each curve.
KNOTS = 33


class _Curve(NamedTuple):
    conditions: dict[str, np.ndarray]
    values: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Curve(_Curve):
    """The fit at some conditions, with its pointwise 95% band (NaN if there is none).

    It unpacks as (conditions, values, low, high).
    """

    observable: str
    """What it shows, by the data's name."""
    group: str
    """With a split, whose parameters it has."""
    is_line: bool
    """False if it only holds the data's own points, which differ in too many conditions."""

    def of(self, observable: str, group: str, is_line: bool) -> "Curve":
        self.observable, self.group, self.is_line = observable, group, is_line
        return self


def find_curves(likelihood: Likelihood, panels: Sequence[Panel]) -> list[Curve]:
    """One for each series of each panel, in that order."""
    owners = [panel for panel in panels for _ in panel.series]
    paths = [panel.path_of(series, likelihood) for panel in panels for series in panel.series]
    if not paths:
        return []
    count = int(np.clip(KNOTS // len(paths), 3, 11))
    knots = [
        path.take(even_sample(len(path.group), KNOTS if panel.is_parity else count))
        for panel, path in zip(owners, paths, strict=True)
    ]
    together = predicted_band(likelihood, _joined(knots), _joined(paths))
    cuts = np.cumsum([len(path.group) for path in paths])[:-1]
    bands = zip(*(np.split(x, cuts) for x in together), strict=True)
    return [
        Curve(path.on_host, *values).of(
            panel.observable, likelihood.layout.groups[path.group[0]], not panel.is_parity
        )
        for panel, path, values in zip(owners, paths, bands, strict=True)
    ]


def are_curves_of(curves: Sequence[Curve], fit: Likelihood, panels: Sequence[Panel]) -> bool:
    """Those in a file from an earlier release may run along other conditions."""
    paths = [panel.path_of(series, fit) for panel in panels for series in panel.series]
    return len(curves) == len(paths) and all(
        np.shape(curve.conditions.get(name, ())) == x.shape
        and np.allclose(curve.conditions[name], x)
        for curve, path in zip(curves, paths, strict=True)
        for name, x in path.conditions.items()
    )


def _joined(parts: list[Points]) -> Points:
    joined: Points = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    return joined
