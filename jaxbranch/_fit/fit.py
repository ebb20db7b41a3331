"""The fit of one model, and the ranking of several."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from .._data.matching import for_model, gather, predictable_by
from .._data.study import column_named
from .._estimate.search import search
from .._model import Process
from .._model.names import Frozen
from .._util.devices import precision_context
from .._util.errors import MAX_SEED, InputError, is_number, unknown, whole_number
from .._util.text import as_html, as_text
from .result import FitResult
from .summary import comparison_report

STARTS, MAX_STARTS = 32, 100_000
GAUSS_NEWTON_STEPS, OTHER_STEPS = 300, 3000


def fit(
    model: Process,
    data: Any,
    optimizer: Any = None,
    *,
    fix: Collection[str] = (),
    split: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    noise: str = "absolute",
    starts: int = STARTS,
    steps: int | None = None,
    seed: int = 0,
    precision: str = "float64",
) -> FitResult:
    """Minimize χ² = Σ ((predicted − measured) / σ)² over the model's free parameters.

    Args:
        model: the first start, with the parameters' limits and the observables.
        data: `Measurements`, a DataFrame or a dict of columns, or a list of them.
        optimizer: an optax optimizer, applied to the logs of the parameters. The default is
            damped Gauss–Newton.
        fix: parameters (`"event.field"`) to hold at their values, or a dict of values to hold.
        split: parameters that get a value for each value of a label, as `{"p11.rate": "solvent"}`.
        where: the values of labels or conditions whose points to use, as `{"solvent": "toluene"}`.
        noise: for points without uncertainties, whether σ is "absolute" (one for each
            observable) or "relative" (proportional to the measured value).
        starts: how many starts to run side by side. All but the first are random.
        steps: the most steps for each start: 300 by default, or 3000 with an `optimizer`.
        seed: fixes the random starts.
        precision: "float64" or "float32", whatever JAX's own setting is.
    """
    if optimizer is not None and not all(
        callable(getattr(optimizer, x, None)) for x in ("init", "update")
    ):
        raise InputError(
            f"optimizer must be an optax optimizer such as optax.adam(0.05), not {optimizer!r}"
        )
    if not isinstance(split, Mapping | None):
        raise InputError(f"split must map parameters to labels, not {split!r}")
    if steps is None:
        steps = GAUSS_NEWTON_STEPS if optimizer is None else OTHER_STEPS
    options: dict[str, Any] = {
        "optimizer": "gauss-newton" if optimizer is None else "custom",
        "fix": [fix] if isinstance(fix, str) else list(fix),
        "fixed_values": {k: float(x) for k, x in fix.items() if is_number(x)}
        if isinstance(fix, Mapping)
        else {},
        "noise": noise,
        "starts": whole_number("starts", starts, 1, MAX_STARTS),
        "steps": whole_number("steps", steps, 1, 10**9),
        "seed": whole_number("the seed", seed, 0, MAX_SEED),
        "precision": precision,
    }
    with precision_context(precision):
        study = gather(data, [model], where)
        options["split"] = {
            name: column_named(study, str(x))[0] for name, x in (split or {}).items()
        }
        study = for_model(study, model, options["split"].values())
    return search(FitResult, model, study, optimizer, options)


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
