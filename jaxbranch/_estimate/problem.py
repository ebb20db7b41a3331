"""The least-squares problem: χ²(θ) = Σ ((predicted − measured) / σ)²."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.matching import observable_indices, relevant_conditions
from .._data.measurements import Measurements
from .._model import Process
from .._util.quantities import CONVERSION
from .predictor import SMALL_STUDY, Outputs, Points, Predictions, Predictor, Stages
from .slots import lay_out
from .space import Space, search_space


@dataclasses.dataclass(frozen=True)
class Problem:
    data: Measurements
    space: Space
    predictor: Predictor
    points: Points
    sigma: np.ndarray

    @classmethod
    def of(cls, model: Process, data: Measurements, options: Mapping[str, Any]) -> "Problem":
        """With σ = 1, until `weighted` says otherwise."""
        fix = dict.fromkeys(options["fix"]) | options.get("fixed_values", {})
        space = search_space(model, data, lay_out(model, data, options.get("split", {}), fix))
        conditions = relevant_conditions(model, data)
        points = Points(conditions, observable_indices(model, data), space.layout.group_of)
        is_large = CONVERSION in conditions or len(data) > SMALL_STUDY
        predictor = Predictor(space, Outputs.OBSERVABLES, options["precision"], is_large)
        return cls(data, space, predictor, points, np.ones(len(data)))

    def weighted(self, sigma: np.ndarray) -> "Problem":
        return dataclasses.replace(self, sigma=sigma)

    def predict(self, theta: np.ndarray) -> Predictions:
        """At the data's points."""
        return self.predictor(theta, self.stages)

    def residuals(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted residuals and their Jacobian."""
        return self.residuals_of(self.predict(theta))

    def residuals_of(self, predictions: Predictions) -> tuple[np.ndarray, np.ndarray]:
        predicted, slopes = predictions
        return (predicted - self.data.values) / self.sigma, slopes / self.sigma[:, None]

    @functools.cached_property
    def stages(self) -> Stages:
        return self.predictor.stages(self.points)
