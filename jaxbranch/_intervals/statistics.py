"""The few quantiles and tests that a fit report needs."""

import functools
import math
from statistics import NormalDist

import numpy as np

from .._util.gauss import gauss_legendre

CONFIDENCE = 0.95
NORMAL_LIMIT = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


def single_limit(dof: int | None) -> float:
    """√Δχ² at the ends of an interval. `dof` is that of the estimated noise, if there is any."""
    return NORMAL_LIMIT if dof is None else student_limit(dof)


def joint_limit(dof: int | None) -> float:
    """√Δχ² at the edge of a region of two parameters: from χ²(2), or from 2 F(2, dof)."""
    if dof is None:
        return math.sqrt(-2 * math.log(1 - CONFIDENCE))
    return math.sqrt(dof * ((1 - CONFIDENCE) ** (-2 / dof) - 1))


@functools.cache
def student_limit(dof: int) -> float:
    """The t with P(|T| < t) = 95% for Student's law.

    With t = √ν tan φ the density of φ is proportional to cos^(ν−1) φ, which is smooth.
    """
    x, w = gauss_legendre(40)
    scale = 2 * math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)) / math.sqrt(math.pi)
    angle = 0.0
    for _ in range(30):  # Newton's method, which converges from below on a concave function.
        covered = scale * angle * float(np.sum(w * np.cos(angle * x) ** (dof - 1)))
        angle += (CONFIDENCE - covered) / (scale * math.cos(angle) ** (dof - 1))
    return math.sqrt(dof) * math.tan(angle)


def is_poor_fit(chi2: float, dof: int) -> bool:
    """Whether χ² is beyond its 99.9% quantile, by the cube-root rule of Wilson and Hilferty."""
    variance = 2 / (9 * dof)
    return (chi2 / dof) ** (1 / 3) > 1 - variance + NormalDist().inv_cdf(0.999) * variance**0.5
