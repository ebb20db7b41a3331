"""From the text of options to models."""

import dataclasses
from collections.abc import Mapping, Sequence

from .._data.measurements import Measurements
from .._errors import InputError, unknown
from .._files.models import load_model
from .._fitting.study import needed_conditions, vocabulary_of
from .._process import Limits, Process
from .reading import Sources


def model(source: str, resolution: int | None) -> Process:
    loaded = load_model(source)
    return loaded if resolution is None else dataclasses.replace(loaded, resolution=resolution)


def fixed(models: Mapping[str, Process], texts: Sequence[str] | None) -> dict[str, Process]:
    """The models with the --fix options applied to those that have the parameter."""
    result = dict(models)
    known = {name: None for process in models.values() for name in process.parameters}
    for text in texts or ():
        name, _, value = (text, "", "") if text in known else map(str.strip, text.partition("="))
        if name not in known:
            raise unknown("parameter", name, known)
        try:
            values = {name: float(value)} if value else {}
        except ValueError:
            raise InputError(f"--fix {name} needs a number, not {value!r}") from None
        for label, process in result.items():
            if name in process.parameters:
                limits = {**process.limits, name: Limits(fixed=True)}
                result[label] = dataclasses.replace(process.with_parameters(values), limits=limits)
    return result


def study(sources: Sources, models: Sequence[Process]) -> Measurements:
    """The data, with the columns that any of the models names."""
    return sources.study(vocabulary_of(models), needed_conditions(models))
