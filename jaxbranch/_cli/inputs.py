"""From the text of options to models, conditions and measurements."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from .._data.measurements import Measurements
from .._errors import InputError, unknown
from .._files.measurements import read_measurements
from .._files.models import load_model
from .._fitting.fit import measurements_for
from .._process import Limits, Process
from .._sweeping.axis import make_axis
from .._text import counted
from .output import note

MAX_POINTS = 10**6


def model(source: str, resolution: int | None) -> Process:
    loaded = load_model(source)
    return loaded if resolution is None else dataclasses.replace(loaded, resolution=resolution)


def pairs(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Options of the form NAME=VALUE."""
    result: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not (name and value):
            raise InputError(f"{option} needs the form NAME=VALUE, not {text!r}")
        if name in result:
            raise InputError(f"{option} gives {name} twice")
        result[name] = value
    return result


def points(texts: Sequence[str] | None) -> dict[str, np.ndarray]:
    """The conditions in --at options. Lists pair up, and a single value goes with every point."""
    axes = {name: make_axis(name, text) for name, text in pairs("--at", texts).items()}
    sizes = {axis.size for axis in axes.values()} - {1}
    if len(sizes) > 1:
        listed = ", ".join(f"{name} has {axis.size}" for name, axis in axes.items())
        raise InputError(
            f"--at lists must have one length, but {listed}. For every combination, use sweep."
        )
    if max(sizes, default=1) > MAX_POINTS:
        raise InputError(f"--at takes at most {MAX_POINTS:,} points; use sweep for more")
    return {name: np.resize(axis.values(), max(sizes, default=1)) for name, axis in axes.items()}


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


def measurements(
    source: str,
    columns: Sequence[str] | None,
    sheet: str | None,
    encoding: str | None,
    models: Mapping[str, Process],
) -> Measurements:
    """The data, after saying how it was read."""
    data = read_measurements(source, pairs("--column", columns), sheet=sheet, encoding=encoding)
    data = measurements_for([name for m in models.values() for name in m.concentrations], data)
    note(f"Read {counted(len(data), 'point')} from {data.label}:")
    for text in data.notes:
        note(f"  {text}")
    return data
