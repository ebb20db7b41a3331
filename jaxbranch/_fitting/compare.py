"""Several models fitted to one data set, and ranked."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .._errors import InputError, unknown
from .._process import Process
from .._process.frozen import Frozen
from .._search.study import gather, predictable_by
from .documents import as_html, as_text
from .fit import fit
from .report import comparison_report
from .result import FitResult


class Comparison(Frozen[FitResult]):
    """Fits by the name of their model, best AIC first. Printing it gives the ranking."""

    def __init__(self, results: Mapping[str, FitResult]) -> None:
        super().__init__(dict(sorted(results.items(), key=lambda item: item[1].aic)))

    def __repr__(self) -> str:
        return as_text(comparison_report(self))

    def _repr_html_(self) -> str:
        return as_html(comparison_report(self))


def compare(models: Mapping[str, Process], data: Any, **options: Any) -> Comparison:
    """Fit the named `models` to `data`, with the `options` of `fit`, and rank them by AIC.

    All are fitted to the same points: those whose observable they all have. `fix` and `split`
    apply to the models that have the parameter.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError('compare needs models by name, such as {"classical": model, ...}')
    every = list(models.values())
    # A copy has no table behind it, so no model reads further columns for itself.
    study = dataclasses.replace(
        predictable_by(gather(data, every, options.pop("where", None)), every)
    )
    fix = options.pop("fix", ())
    by_parameter = {
        "fix": fix
        if isinstance(fix, Mapping)
        else dict.fromkeys([fix] if isinstance(fix, str) else fix),
        "split": options.pop("split", None) or {},
    }
    known = list(dict.fromkeys(name for model in every for name in model.parameters))
    for name in (name for option in by_parameter.values() for name in option):
        if not _is_among(name, known):
            raise unknown("parameter", name, known)

    def fit_one(model: Process) -> FitResult:
        own: Any = {
            key: {name: x for name, x in option.items() if _is_among(name, list(model.parameters))}
            for key, option in by_parameter.items()
        }
        return fit(model, study, **own, **options)

    return Comparison({name: fit_one(model) for name, model in models.items()})


def _is_among(name: str, parameters: list[str]) -> bool:
    return any(name == x or name.startswith(f"{x}[") for x in parameters)
