"""The fit: from what the user gives to a search."""

from collections.abc import Collection, Mapping
from typing import Any

from .._data.study import column_named
from .._devices import precision_context
from .._errors import MAX_SEED, InputError, is_number, whole_number
from .._process import Process
from .._search.search import search
from .._search.study import for_model, gather
from .result import FitResult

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
