"""Binding measurements to models, and refusing data that a model cannot predict."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._exact.predict import formula
from .._model import Process
from .._model.conditions import absences, effective_names, prepare_experiment, why_silent
from .._model.process import check_model, choose_observable, condition_names, has_time
from .._tables.grid import frame_grid, is_frame
from .._tables.vocabulary import Vocabulary
from .._util.arrays import with_last_axis
from .._util.errors import InputError, unknown
from .._util.quantities import BRANCHING_FRACTION, CONVERSION, MONOMER, RATIO, TEMPERATURE
from .binding import Request, bound_to, read_grid
from .measurements import Measurements
from .study import explained, join, select, subset


def vocabulary_of(models: Sequence[Process]) -> Vocabulary:
    """The names by which a table's columns are matched to these models."""
    concentrations = [name for model in models for name in model.concentrations]
    # A column "ratio" is the branching fraction, unless a model has both.
    observables = [
        name
        for model in models
        for name in model.observables
        if name != RATIO or BRANCHING_FRACTION in model.observables
    ]
    return Vocabulary(tuple(dict.fromkeys(concentrations)), tuple(dict.fromkeys(observables)))


def needed_conditions(models: Sequence[Process]) -> set[str]:
    return {name for model in models for name in effective_names(model)}


def gather(data: Any, models: Sequence[Process], where: Mapping[str, Any] | None) -> Measurements:
    """Measurements, a frame or a list of them as one study, bound to the models' names."""
    for model in models:
        check_model(model)
        choose_observable(model)
    vocabulary = vocabulary_of(models)
    sources = data if isinstance(data, list | tuple) and data else [data]
    tables = [_bound(source, vocabulary) for source in sources]
    study = tables[0] if len(tables) == 1 else join(tables, needed_conditions(models))
    return select(study, where) if where else study


def _bound(source: Any, vocabulary: Vocabulary) -> Measurements:
    if isinstance(source, Measurements):
        return bound_to(source, vocabulary)
    if not (is_frame(source) or isinstance(source, np.ndarray)):
        raise InputError(
            f"data must be measurements, not {source!r:.80}; read_measurements opens a file"
        )
    return read_grid(frame_grid(source), Request({}, {}, vocabulary))


def observable_for(model: Process, measured: str) -> str | None:
    """The model's observable that a column of this name measures."""
    if measured in model.observables:
        return measured
    if measured == BRANCHING_FRACTION and RATIO in model.observables:
        return RATIO
    return choose_observable(model) if measured == RATIO else None


def observable_indices(model: Process, data: Measurements) -> np.ndarray:
    """Each point's place among the model's observables."""
    names = list(model.observables)
    index = {x: names.index(observable_for(model, x) or "") for x in set(data.observables)}
    return np.array([index[name] for name in data.observables])


def predictable_by(data: Measurements, models: Sequence[Process]) -> Measurements:
    """The points whose observable every one of the models has."""
    names = list(dict.fromkeys(data.observables))
    lacking = [x for x in names if not all(observable_for(model, x) for model in models)]
    if not lacking:
        return data
    if lacking == names:
        model = next(model for model in models if not observable_for(model, names[0]))
        title, own = data.display(names[0]).title, choose_observable(model)
        raise InputError(
            f"{data.source} measures an {unknown('observable', names[0], model.observables)} "
            f"If that is the model's {own}, give --column '{title}={own}'."
        )
    who = "the model lacks" if len(models) == 1 else "some of the models lack"
    warning = f"the points of {', '.join(lacking)} are left out, because {who} that observable."
    kept = subset(data, ~np.isin(data.observables, lacking))
    return dataclasses.replace(kept, warnings=(*kept.warnings, warning))


def for_model(data: Measurements, model: Process, split_by: Collection[str]) -> Measurements:
    """The points that `model` is fitted to. A label in `split_by` is no longer in doubt."""
    data = explained(predictable_by(data, [model]), split_by)
    _check_conditions(model, data)
    conditions = relevant_conditions(model, data)
    prepare_experiment(with_last_axis(model), conditions)
    for name in dict.fromkeys(data.observables):
        _check_defined(model, data, name, conditions)
    return data


def relevant_conditions(model: Process, data: Measurements) -> dict[str, np.ndarray]:
    """The conditions of `data` that can change a prediction of `model`."""
    return {name: x for name, x in data.conditions.items() if name in effective_names(model)}


def _check_conditions(model: Process, data: Measurements) -> None:
    """A condition that the data lacks may be in a column that was not read."""
    lacking = [name for name in condition_names(model) if name not in data.conditions]
    doubts = " ".join(text[0].upper() + text[1:] for text in data.unexplained.values())
    if TEMPERATURE in lacking and TEMPERATURE not in model.concentrations:
        unread = " ".join(text for text in data.warnings if f"not read as {TEMPERATURE}" in text)
        raise InputError(
            f"the model needs the temperature, which {data.source} lacks. Give it a column such "
            f"as 'T (°C)', or give --at temperature=60C for all the rows. {unread}".strip()
        )
    if doubts and (needed := [name for name in lacking if name != MONOMER]):
        raise InputError(
            f"the model needs {' and '.join(needed)}, and {data.source} has no column for it that "
            f"could be read. {doubts} If {needed[0]} was the same in all the runs, give "
            f"--at {needed[0]}=VALUE."
        )
    if lacking and not data.conditions and len(data) > len(set(data.observables)):
        raise InputError(
            f"{data.source} has no column for {' or '.join(lacking)}, so every point would get the "
            f"same prediction ({'; '.join(data.notes)}). Name the column with "
            f"--column 'HEADER={lacking[-1]}', or give --at {lacking[-1]}=VALUE for all the rows."
        )


def _check_defined(
    model: Process, data: Measurements, measured: str, conditions: Mapping[str, np.ndarray]
) -> None:
    name = observable_for(model, measured) or ""
    per, points = model.observables[name].per, np.array(data.observables) == measured
    amounts = {key: x for key, x in conditions.items() if key in model.concentrations}
    for absent in absences({key: x[points] for key, x in amounts.items()}):
        silent = why_silent(model, absent)
        if all(term in silent for term in per):
            here = np.all([points, *(amounts[key] == 0 for key in absent)], axis=0)
            raise InputError(
                f"{data.source}, point {np.argmax(here) + 1}: {formula(model, name)} is undefined, "
                f"because {per[0]} never fires: {silent[per[0]]}"
            )
    if has_time(model, name) and (spent := points & (conditions.get(CONVERSION, 0) == 1)).any():
        raise InputError(
            f"{data.source}, point {np.argmax(spent) + 1}: {name} is taken at the monomer that is "
            "left, and at a conversion of 100% none is"
        )
