"""The values of a model's observables."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model import Process
from .._model.clocks import Conditions
from .._model.conditions import absences, prepare_experiment, why_silent
from .._model.process import choose_observable, has_time
from .._util.arrays import traced, with_last_axis
from .._util.errors import InputError
from .._util.kernel import kernel
from .._util.quantities import CONVERSION, MONOMER, RATIO
from .batch import batch_stages
from .moves import nan_unless
from .steady import steady_values


def observe(model: Process, conditions: Conditions | None = None) -> dict[str, Array]:
    """Every observable of the model, with the shape to which conditions and parameters broadcast.

    With a `conversion` X among the conditions, a count per count is the average over a batch that
    starts at `monomer` = M: (1/X) ∫₀^X r(M (1 − x)) dx. An observable with a time in it is taken
    at the monomer that is left, M (1 − X).
    """
    model, conditions = prepare_experiment(model, conditions)
    choose_observable(model)
    return observe_named(model, conditions, tuple(model.observables))


def observe_named(
    model: Process, conditions: Conditions, names: tuple[str, ...]
) -> dict[str, Array]:
    """`observe`, for some of the observables and inputs from `prepare_experiment`."""
    result = dict(zip(names, measure(model, conditions, names=names), strict=True))
    for name, values in result.items():
        if not traced(values) and not np.isfinite(values).all():
            raise InputError(why_undefined(model, name, conditions))
    return result


@kernel("names")
def measure(model: Process, conditions: Conditions, names: tuple[str, ...]) -> list[Array]:
    """The named observables, for inputs from `prepare_experiment`. NaN where one is undefined."""
    conditions = dict(conditions)
    conversion = conditions.pop(CONVERSION, None)
    if conversion is None:
        return steady_values(model, conditions, names)

    values: dict[str, Array] = {}
    if timed := [name for name in names if has_time(model, name)]:
        final = conditions | {MONOMER: conditions.get(MONOMER, 1.0) * (1 - conversion)}
        values |= zip(timed, steady_values(model, final, timed), strict=True)
    if counted := [name for name in names if name not in timed]:
        values |= zip(counted, _batch_means(model, conditions, conversion, counted), strict=True)
    return nan_unless((conversion >= 0) & (conversion <= 1), [values[name] for name in names])


def _batch_means(
    model: Process, conditions: Conditions, conversion: Array, names: Sequence[str]
) -> list[Array]:
    left, weights = batch_stages(conversion, model.resolution)
    model, stages = with_last_axis((model, dict(conditions)))
    stages[MONOMER] = stages.get(MONOMER, 1.0) * left
    return [jnp.sum(weights * values, -1) for values in steady_values(model, stages, names)]


def formula(model: Process, name: str) -> str:
    """The observable's name, or for a plain ratio its two events."""
    return " / ".join(model.ratio) if name == RATIO and model.ratio else name


def why_undefined(model: Process, name: str, conditions: Conditions) -> str:
    """The likeliest cause of an observable's being NaN under some of the conditions."""
    per = model.observables[name].per
    subject = f"{formula(model, name)} is undefined"
    known = {x: conditions[x] for x in model.concentrations if x in conditions}
    for absent in absences(known):
        silent = why_silent(model, absent)
        if all(term in silent for term in per):
            return (
                f"{subject}, because its denominator is zero: {per[0]} never fires "
                f"({silent[per[0]]})"
            )
    if has_time(model, name) and np.any(np.asarray(conditions.get(CONVERSION, 0)) == 1):
        return f"{subject} at conversion = 1: it is taken at the monomer that is left, and none is"
    return (
        f"{subject}: its denominator, {' + '.join(per)}, is zero in the long run under some of "
        "these conditions, or the times span too wide a range for this precision"
    )
