"""Damped Gauss–Newton (Levenberg–Marquardt) steps."""

from typing import NamedTuple

import numpy as np

# No component of a step is longer: a factor e in a time.
MAX_STEP = 1.0
# A good step divides the damping by up to this, and a bad one multiplies it by at least that.
RELAX, TIGHTEN = 5.0, 3.0
_EPS, _TINY = np.finfo(float).eps, np.finfo(float).tiny ** 0.5


class Slope(NamedTuple):
    """A sum of squares Σ r² about θ. The first axis of each field runs over lanes."""

    theta: np.ndarray
    value: np.ndarray
    chi2: np.ndarray  # The part of the value that comes from the data.
    gradient: np.ndarray
    curvature: np.ndarray  # 2 JᵀJ

    @classmethod
    def unknown(cls, theta: np.ndarray) -> "Slope":
        count, size = theta.shape
        value, chi2 = np.full((2, count), np.inf)
        return cls(theta.copy(), value, chi2, np.zeros_like(theta), np.zeros((count, size, size)))

    def take(self, lanes: np.ndarray) -> "Slope":
        return Slope(*(field[lanes] for field in self))

    def update(self, other: "Slope", where: np.ndarray) -> None:
        for own, new in zip(self, other, strict=True):
            np.copyto(own.T, new.T, where=where)


class GaussNewton:
    """Steps δ = −(2 JᵀJ + λ I)⁻¹ ∇ from the best point so far.

    A step is judged at the next call, and a bad one is taken back, so each costs one evaluation.
    """

    def __init__(self, count: int) -> None:
        self.damping = np.ones(count)
        # Of the last step: the gain that it promised, and the damping that would about halve it.
        self.promised, self.halving = np.zeros((2, count))

    def keep(self, lanes: np.ndarray) -> None:
        self.damping, self.promised = self.damping[lanes], self.promised[lanes]
        self.halving = self.halving[lanes]

    def step(self, here: Slope, best: Slope, gain: np.ndarray) -> np.ndarray:
        quality = gain / self.promised
        self.damping = np.where(
            gain > 0,
            self.damping * np.fmax(1 - (2 * quality - 1) ** 3, 1 / RELAX),
            np.fmax(TIGHTEN * self.damping, self.halving),
        )
        back = damped_solve(best.curvature, self.damping, best.gradient)
        back *= MAX_STEP / np.abs(back).max(1, initial=MAX_STEP, keepdims=True)
        fall = np.vecdot(best.gradient, back)
        self.promised = fall - np.vecdot(back, np.vecdot(best.curvature, back[:, None])) / 2
        self.halving = fall / np.vecdot(back, back)
        return best.theta - back


def damped_solve(curvature: np.ndarray, damping: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """(curvature + damping · I)⁻¹ gradient. A floor under the damping keeps it regular."""
    system = curvature.copy()
    diagonal = np.einsum("lff->lf", system)
    diagonal *= 1 + 100 * _EPS
    diagonal += damping[:, None] + _TINY
    return np.linalg.solve(system, gradient[..., None])[..., 0]
