"""Several models fitted to one data set, and ranked."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from .._process import Process
from .._process.frozen import Frozen
from . import report
from .fit import fit
from .result import FitResult


class Comparison(Frozen[FitResult]):
    """Fits by the name of their model, best AIC first. Printing it gives the ranking."""

    def __init__(self, results: Mapping[str, FitResult]) -> None:
        super().__init__(dict(sorted(results.items(), key=lambda item: item[1].aic)))

    def __repr__(self) -> str:
        return report.as_text(report.comparison_report(self))

    def _repr_html_(self) -> str:
        return report.as_html(report.comparison_report(self))


def compare(models: Mapping[str, Process], data: Any, **options: Any) -> Comparison:
    """Fit the named `models` to `data`, with the `options` of `fit`, and rank them by AIC."""
    if not isinstance(models, Mapping) or not models:
        raise InputError('compare needs models by name, such as {"classical": model, ...}')
    return Comparison({name: fit(model, data, **options) for name, model in models.items()})
