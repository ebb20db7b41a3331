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
    gradient: np.ndarray
    curvature: np.ndarray  # 2 JᵀJ


class GaussNewton:
    """Steps δ = −(2 JᵀJ + λ I)⁻¹ ∇ from the best point so far.

    A step is judged at the next call, and a bad one is taken back, so each costs one evaluation.
    """

    def __init__(self, count: int, size: int) -> None:
        zeros = np.zeros((count, size))
        self.anchor = Slope(
            zeros.copy(), np.full(count, np.inf), zeros.copy(), np.zeros((count, size, size))
        )
        self.damping = np.ones(count)
        # Of the last step: the gain that it promised, and the damping that would about halve it.
        self.promised, self.halving = np.zeros((2, count))

    def step(self, lanes: np.ndarray, here: Slope) -> np.ndarray:
        gain, promised = self.anchor.value[lanes] - here.value, self.promised[lanes]
        better = ~(gain <= 0)
        quality = np.where(promised > 0, gain / promised, 1)
        damping = self.damping[lanes] = np.where(
            better,
            self.damping[lanes] * np.fmax(1 - (2 * quality - 1) ** 3, 1 / RELAX),
            np.fmax(TIGHTEN * self.damping[lanes], self.halving[lanes]),
        )
        for kept, new in zip(self.anchor, here, strict=True):
            kept[lanes[better]] = new[better]
        theta, _, gradient, curvature = (x[lanes] for x in self.anchor)

        step = -damped_solve(curvature, damping, gradient)
        step *= MAX_STEP / np.abs(step).max(1, initial=MAX_STEP, keepdims=True)
        fall = -np.einsum("lf,lf->l", gradient, step)
        self.promised[lanes] = fall - np.einsum("lf,lfg,lg->l", step, curvature, step) / 2
        self.halving[lanes] = fall / np.einsum("lf,lf->l", step, step)
        return theta + step


def damped_solve(curvature: np.ndarray, damping: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """(curvature + damping · I)⁻¹ gradient. A floor under the damping keeps it regular."""
    system = curvature.copy()
    diagonal = np.einsum("lff->lf", system)
    diagonal += damping[:, None] + (100 * _EPS * diagonal + _TINY)
    return np.linalg.solve(system, gradient[..., None])[..., 0]
