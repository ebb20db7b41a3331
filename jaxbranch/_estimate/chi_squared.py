"""χ² as a pure JAX function."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.matching import for_model, gather, observable_indices, relevant_conditions
from .._data.measurements import Measurements
from .._exact.predict import measure
from .._model import Process
from .._model.clocks import Conditions
from .._model.conditions import prepare_experiment
from .._util.arrays import Real, with_last_axis
from .._util.errors import InputError

# Measurements are constants, so `jit` and `grad` can take them as an argument.
jax.tree_util.register_static(Measurements)


def chi_squared(model: Process, data: Any) -> Array:
    """χ² = Σ ((predicted − measured) / σ)², the quantity that `fit` minimizes.

    It is differentiable in the model, and works under `jit` and `vmap`. Parameters that are arrays
    give an array. `data` is as for `fit`. Without uncertainties σ = 1, which needs all the points
    to measure one observable.
    """
    data = for_model(gather(data, [model], None), model, ())
    is_bare = np.full(len(data), True) if data.sigma is None else np.isnan(data.sigma)
    if is_bare.any() and (data.sigma is not None or len(set(data.observables)) > 1):
        raise InputError(
            f"{data.observables[np.argmax(is_bare)]} has no uncertainties, so it cannot be weighed "
            "against the other points; give it a sigma"
        )
    model, conditions = prepare_experiment(with_last_axis(model), relevant_conditions(model, data))
    sigma = 1.0 if data.sigma is None else data.sigma
    return weighted_squares(model, conditions, observable_indices(model, data), data.values, sigma)


def weighted_squares(
    model: Process, conditions: Conditions, observable: Real, values: Real, sigma: Real
) -> Array:
    """χ² for prepared inputs, whose last axis runs over the points."""
    predicted, *others = measure(model, conditions, names=tuple(model.observables))
    for k, other in enumerate(others, 1):
        predicted = jnp.where(observable == k, other, predicted)
    return jnp.sum(((predicted - values) / sigma) ** 2, axis=-1)
