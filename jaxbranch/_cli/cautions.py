"""What the commands say about a computation: where it ran, and what to beware of."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._devices import current_precision
from .._frequencies.races import quadrature_error
from .._observation.conditions import without_effect
from .._process import Process
from .._process.clocks import laws_of
from .._process.process import condition_names
from .._race import is_exact
from .output import Output, warn

# By precision: the relative quadrature error above which there is a warning.
POOR_QUADRATURE = {"float64": 1e-6, "float32": 1e-3}


def with_device(text: Callable[[], str], document: Mapping[str, Any], device: str) -> Output:
    """An output that says where it was computed."""
    precision = current_precision()
    return Output(
        lambda: f"{text()}\n\nComputed on {device} in {precision}.",
        {**document, "device": device, "precision": precision},
    )


def warn_of_no_effect(model: Process, conditions: Mapping[str, Any]) -> None:
    for name in without_effect(model, conditions):
        warn(f"no event of the model depends on {name}, so it has no effect")


def warn_of_poor_quadrature(model: Process, conditions: Mapping[str, Any]) -> None:
    if is_exact(laws_of(model)):
        return
    known = {name: values for name, values in conditions.items() if name in condition_names(model)}
    error = float(np.max(quadrature_error(model, known)))
    if not error <= POOR_QUADRATURE[current_precision()]:
        warn(
            f"the quadrature's relative error is about {error:.1g} for this model; "
            f"try --resolution {2 * model.resolution}"
        )
