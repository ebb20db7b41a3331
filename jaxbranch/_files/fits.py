"""Fit results as JSON."""

import dataclasses
from typing import Any

import numpy as np

from .._data.study import measurements_from_document, measurements_to_document
from .._errors import InputError
from .._fitting.result import FitResult
from .._fitting.uncertainty import Curve, Intervals, Profile
from .models import model_from_document, model_to_document
from .paths import PathLike, as_path
from .reading import read_document
from .writing import to_json, write_files

FORMAT, KIND = 1, "jaxbranch fit"
FILE_NAME = "fit.json"


def save_fit(result: FitResult, path: PathLike) -> None:
    """Write the whole result, with its data, options, intervals, profiles and bands, as JSON."""
    if as_path(path).suffix != ".json":
        raise InputError(f"a fit is saved to a .json file, not to {path}")
    write_files({as_path(path): to_json(fit_to_document(result))})


def fit_summary(result: FitResult) -> dict[str, Any]:
    """What a reader of a fit wants first."""
    return {
        "chi2": result.chi2,
        "converged": result.converged,
        "predicted": result.predicted,
        "parameters": {name: dataclasses.asdict(e) for name, e in result.parameters.items()},
        "time_scale": result.time_scale,
        "combinations": result.combinations,
        "dof": result.dof,
        "noise": result.noise,
        "aic": result.aic,
        "aicc": result.aicc,
        "warnings": result.warnings,
        "data": measurements_to_document(result.data),
        "options": result.options,
        "device": result.device,
        "version": result.version,
    }


def fit_to_document(result: FitResult) -> dict[str, Any]:
    """Everything that `load_fit` needs."""
    return {
        "format": FORMAT,
        "kind": KIND,
        **fit_summary(result),
        "model": model_to_document(result.model),
        "initial_model": model_to_document(result.initial_model),
        "starts": {"chi2": result.start_chi2, "log_parameters": result._start_thetas},
        "interval_warnings": result._intervals.warnings,
        "profiles": {name: profile._asdict() for name, profile in result.profiles.items()},
        "curves": [curve._asdict() for curve in result.curves],
    }


def load_fit(path: PathLike) -> FitResult:
    """The result in a file from `save_fit`, or in a folder from `jaxbranch fit --out`."""
    file = as_path(path) / FILE_NAME if as_path(path).is_dir() else as_path(path)
    document = read_document(file, KIND, FORMAT)
    try:
        return _from_document(document)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None


def _from_document(document: dict[str, Any]) -> FitResult:
    def arrays(table: dict[str, Any]) -> Any:
        return {
            k: arrays(x) if isinstance(x, dict) else np.array(x, float) for k, x in table.items()
        }

    starts, plain = (
        arrays(document["starts"]),
        ("converged", "combinations", "dof", "options", "device", "version"),
    )
    result = FitResult(
        model=model_from_document(document["model"]),
        initial_model=model_from_document(document["initial_model"]),
        data=measurements_from_document(document["data"]),
        predicted=np.array(document["predicted"], float),
        start_chi2=np.where(np.isnan(starts["chi2"]), np.inf, starts["chi2"]),
        _start_thetas=starts["log_parameters"],
        **{key: document[key] for key in plain},
    )
    ends = {name: (x["low"], x["high"]) for name, x in document["parameters"].items()}
    # Filling the result's caches means that nothing is computed again.
    vars(result).update(
        _intervals=Intervals(ends, tuple(document["interval_warnings"])),
        profiles={name: Profile(**arrays(x)) for name, x in document["profiles"].items()},
        curves=[Curve(**arrays(x)) for x in document["curves"]],
    )
    return result
