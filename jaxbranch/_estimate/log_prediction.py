"""Predictions as quantities that a descent can pull on."""

import dataclasses

import numpy as np

from .predictor import Predictions, Predictor, Stages

# A prediction below this is taken as this.
SMALLEST = 1e-150


@dataclasses.dataclass(frozen=True)
class LogPrediction:
    """Member k is the logarithm of a prediction at point k."""

    predictor: Predictor
    stages: Stages

    def __call__(self, theta: np.ndarray, member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return logarithm(self.predictor(theta, self.stages.one_per_lane(member)))


def logarithm(predictions: Predictions) -> tuple[np.ndarray, np.ndarray]:
    """The value and gradient of the logarithm of each lane's one prediction."""
    values, slopes = np.maximum(predictions[0], SMALLEST), predictions[1]
    return np.log(values[:, 0]), slopes[:, 0] / values
