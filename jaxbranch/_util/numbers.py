"""Arrays of numbers, for the parts that must load without JAX."""

import sys
from types import ModuleType
from typing import Any, Literal

import numpy as np

from .errors import InputError

Sign = Literal["positive", "non-negative", "any"]


def traced(tree: Any) -> bool:
    """Whether any value in `tree` is unknown because JAX is transforming the caller."""
    jax = sys.modules.get("jax")  # Nothing is traced before it has been imported.
    return bool(jax and any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(tree)))


def namespace(*arrays: Any) -> ModuleType:
    """What arranges these arrays: NumPy, which costs no call to a device, unless any is traced."""
    return sys.modules["jax.numpy"] if traced(arrays) else np


def in_range(value: Any, sign: Sign) -> Any:
    """Elementwise: finite, and of this sign."""
    above = value >= 0 if sign == "non-negative" else value > (-np.inf if sign == "any" else 0)
    return above & (value < np.inf)


def or_nan(value: Any, sign: Sign) -> Any:
    """`value`, with NaN where it is not `in_range`. Traced values get no other check."""
    return namespace(value).where(in_range(value, sign), value, np.nan)


def checked_array(name: str, value: Any, sign: Sign) -> np.ndarray:
    """`value` as an array of floats, refused unless all of it is `in_range`."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; leave them out or fill them in")
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number, not {value!r}")
    if array.size and not in_range(np.array([array.min(), array.max()]), sign).all():
        culprit = array[~in_range(array, sign)].flat[0]
        wanted = "finite" if sign == "any" else f"finite and {sign}"
        raise InputError(f"{name} must be {wanted}, not {'NaN' if np.isnan(culprit) else culprit}")
    return array if array.dtype.kind == "f" else array.astype(float)


def rounding_of(values: np.ndarray) -> float:
    """Half a unit in the last decimal that any of the values has, from the second to the sixth."""
    decimals = next((d for d in range(2, 6) if np.allclose(values.round(d), values, 0, 1e-12)), 6)
    return 0.5 * 10.0**-decimals


def sum_to_one(rows: np.ndarray) -> bool:
    """Whether each row does, within its rounding."""
    return bool(np.all(np.abs(rows.sum(1) - 1) <= rows.shape[1] * rounding_of(rows) + 1e-12))


def even_sample(size: int, count: int) -> np.ndarray:
    """The indices of up to `count` among `size` items, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))
