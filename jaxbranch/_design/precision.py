"""The σ that a new measurement would have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._search.optimum import Optimum
from .._search.study import observable_for

# However small a value is, its σ is no less than this fraction of the data's smallest.
FLOOR = 0.1


def sigma_of(result: Optimum, observable: str, values: np.ndarray, stated: Any) -> np.ndarray:
    """For each of the `values`. `stated` is None, a σ such as 0.001 or "5%", or those by name."""
    own = observable_for(result.model, observable)
    if isinstance(stated, Mapping):
        stated = next(
            (x for k, x in stated.items() if observable_for(result.model, k) == own), None
        )
    if stated is not None:
        return _as_stated(stated, values)

    here = np.array([observable_for(result.model, x) == own for x in result.data.observables])
    if not here.any() or any(
        x is None and observable_for(result.model, k) == own for k, x in result.noises.items()
    ):
        raise InputError(
            f"the data does not show the noise of {observable}; give it, as in "
            f"--sigma {observable}=0.01 or --sigma {observable}=5%"
        )
    return _like(result.data.values[here], result.sigma[here], values)


def _as_stated(stated: Any, values: np.ndarray) -> np.ndarray:
    try:
        size = float(str(stated).strip().removesuffix("%"))
    except ValueError:
        size = np.nan
    if not 0 < size < np.inf:
        raise InputError(
            f"sigma must be a positive number or a percentage such as 5%, not {stated!r}"
        )
    return size / 100 * values if str(stated).strip().endswith("%") else np.full_like(values, size)


def _like(measured: np.ndarray, sigma: np.ndarray, values: np.ndarray) -> np.ndarray:
    """σ as a power of the value, between constant and proportional, fitted to the data's own."""
    positive = measured > 0
    if positive.sum() < 2 or np.ptp(x := np.log(measured[positive])) < 0.1:
        return np.full_like(values, np.median(sigma))
    y = np.log(sigma[positive])
    power = np.clip(np.polyfit(x, y, 1)[0], 0, 1)
    return np.maximum(np.exp(np.mean(y - power * x)) * np.abs(values) ** power, FLOOR * sigma.min())
