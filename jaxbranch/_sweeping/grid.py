"""A product of axes."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Real, checked
from .._axis import Axis
from .._errors import InputError, unknown
from .._files.models import model_from_document, model_to_document
from .._observation.conditions import OPTIONAL, effective_names, prepare_experiment
from .._process import Process
from .._process.process import choose_observable, parameter_table
from .._quantities import CONVERSION

MAX_AXES = 32


@dataclasses.dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values, in C order, with the other conditions held."""

    model: Process
    axes: Mapping[str, Axis]
    conditions: Mapping[str, float]
    observable: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def check(self) -> None:
        """Refuse unknown names, and values that the model cannot take anywhere on the grid."""
        if not 0 < len(self.axes) <= MAX_AXES:
            raise InputError(f"a sweep needs 1 to {MAX_AXES} axes")
        known = [*parameter_table(self.model), *effective_names(self.model)]
        extremes = {}
        for position, (name, axis) in enumerate(self.axes.items()):
            if name not in (*known, *OPTIONAL, CONVERSION):
                raise unknown("parameter or condition", name, known)
            if name in self.conditions:
                raise InputError(f"{name} is both swept and held at one value")
            values = checked(name, np.array(axis.anchors), "any")
            extremes[name] = np.reshape([values.min(), values.max()], (2, *[1] * position))
        for name, value in {**self.model.parameters, **self.conditions}.items():
            if np.ndim(value):
                raise InputError(f"{name} has several values: make it an axis of the sweep")
        prepare_experiment(*place(self.model, {**self.conditions, **extremes}))

    def sample(self, count: int = 32) -> tuple[Process, dict[str, Real]]:
        """The model and conditions at the first point, the last, and others scattered between."""
        fractions = np.random.default_rng(0).random((len(self.axes), count))
        fractions[:, :2] = 0, 1
        values = {
            name: axis.at(np.round(row * (axis.size - 1)).astype(int))
            for row, (name, axis) in zip(fractions, self.axes.items(), strict=True)
        }
        return place(self.model, {**self.conditions, **values})

    def definition(self, precision: str) -> dict[str, Any]:
        """Everything that decides a sweep's result. Lists keep the order of the axes."""
        model = model_to_document(self.model)
        return {
            "model": model,
            "axes": [{"name": name, **axis._asdict()} for name, axis in self.axes.items()],
            "conditions": {name: float(value) for name, value in sorted(self.conditions.items())},
            "precision": precision,
            # A model of format 1 has only one.
            **({"observable": self.observable} if model["format"] > 1 else {}),
        }

    @classmethod
    def from_definition(cls, definition: Mapping[str, Any]) -> "Grid":
        model = model_from_document(definition["model"])
        axes = {
            axis["name"]: Axis(axis["spacing"], tuple(axis["anchors"]), axis["size"])
            for axis in definition["axes"]
        }
        observable = choose_observable(model, definition.get("observable"))
        return cls(model, axes, definition["conditions"], observable)


def place(model: Process, values: Mapping[str, Real]) -> tuple[Process, dict[str, Real]]:
    """Put the parameters among `values` into the model. The rest are conditions."""
    table = parameter_table(model)
    conditions = {name: value for name, value in values.items() if name not in table}
    return model.with_parameters({k: x for k, x in values.items() if k in table}), conditions
