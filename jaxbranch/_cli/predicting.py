"""The `predict` and `simulate` commands."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _crosscheck
from .._devices import describe, local_mesh
from .._errors import InputError
from .._frequencies.long_run import frequencies
from .._observation.conditions import prepare_experiment
from .._observation.observe import formula, measure, why_undefined
from .._process import Process
from .._process.chain import MAX_NODES
from .._process.conditions import absences, why_silent
from .._process.process import condition_names, has_time
from .._progress import task
from .._quantities import CONVERSION, RATIO
from .cautions import warn_of_no_effect, warn_of_poor_quadrature, with_device
from .output import Output, note, table, warn

Points = Mapping[str, np.ndarray]

# The fields of a `Simulation`, in fours: an estimate, its error, its expectation and its z.
OF_FIRST = ("ratio", "stderr", "expected", "z")
OF_OBSERVABLES = ("observables", "observable_stderr", "expected_observables", "observable_z")
OF_EVENTS = ("frequencies", "frequency_stderr", "expected_frequencies", "frequency_z")


def predict(model: Process, points: Points) -> Output:
    inputs, names = prepare_experiment(model, points), tuple(model.observables)
    warn_of_no_effect(model, points)
    shares = _per_point(frequencies(model, _effective(model, points)), points)
    _explain_silence(model, points, shares)
    warn_of_poor_quadrature(model, points)

    values = measure(*inputs, names=names) if names else []
    observables = _per_point(dict(zip(names, values, strict=True)), points)
    for name in names:
        if np.isnan(observables[name]).any():
            warn(why_undefined(model, name, points))
    if CONVERSION in points:
        note("A count per count is the average over the batch; frequencies are those at its start.")
        if timed := [name for name in names if has_time(model, name)]:
            note(f"Taken at the monomer that is left: {', '.join(timed)}.")

    columns = [*points.items(), *shares.items()]
    columns += [(formula(model, name), x) for name, x in observables.items()]
    document = {
        "conditions": points,
        "frequencies": shares,
        "ratio": next(iter(observables.values()), _per_point(np.nan, points)),
        "observables": observables,
    }
    return with_device(lambda: table(*columns), document, describe(local_mesh()))


def simulate(model: Process, points: Points, events: Any, chains: Any, seed: int) -> Output:
    if CONVERSION in points:
        raise InputError("simulate runs at fixed concentrations; predict and fit take a conversion")
    prepare_experiment(model, points)
    warn_of_no_effect(model, points)
    with task("simulating") as progress:
        conditions = _effective(model, points)
        run = _crosscheck.simulate(model, seed, events, chains, conditions, progress=progress)
    _explain_silence(model, points, {})
    _warn_of_gaps(model, points, run, chains)

    keys = (*OF_FIRST, *OF_EVENTS, *OF_OBSERVABLES)
    results = {key: _per_point(getattr(run, key), points) for key in keys}
    if list(model.observables) == [RATIO]:
        text = table(*points.items(), *((key, results[key]) for key in OF_FIRST))
    elif model.observables:
        text = _long_table(
            points, ("observable", "simulated"), [results[k] for k in OF_OBSERVABLES]
        )
    else:
        text = _long_table(points, ("event", "frequency"), [results[k] for k in OF_EVENTS])
    settings = {"events": int(events), "chains": int(chains), "seed": seed}
    return with_device(lambda: text, {"conditions": points, **results, **settings}, run.device)


def _warn_of_gaps(model: Process, points: Points, run: _crosscheck.Simulation, chains: int) -> None:
    if np.isnan(list(run.expected_frequencies.values())).all():
        warn(f"with over {MAX_NODES} states there is no exact expectation to compare with")
    else:
        warn_of_poor_quadrature(model, points)
    if chains == 1:
        warn("a standard error needs at least two chains")
    for name, (_, per) in model.observables.items():
        if np.any((run.observable_stderr[name] == 0) & np.isnan(run.observable_z[name])):
            warn(f"z is undefined where all the chains gave the same {name}; try more events")
        if np.isnan(run.observables[name]).any():
            warn(f"{formula(model, name)} is undefined where {' + '.join(per)} stayed zero")


def _long_table(points: Points, heads: tuple[str, str], results: list[dict[str, Any]]) -> str:
    """A row for each name and point."""
    names, (kind, estimate) = list(results[0]), heads
    return table(
        *((name, np.tile(x, len(names))) for name, x in points.items()),
        (kind, np.repeat(names, _count(points))),
        *zip((estimate, *OF_FIRST[1:]), (list(x.values()) for x in results), strict=True),
    )


def _effective(model: Process, points: Points) -> Points:
    return {name: x for name, x in points.items() if name in condition_names(model)}


def _count(points: Points) -> int:
    return max(map(len, points.values()), default=1)


def _per_point(values: Any, points: Points) -> Any:
    if isinstance(values, dict):
        return {name: _per_point(x, points) for name, x in values.items()}
    return np.broadcast_to(values, _count(points))


def _explain_silence(model: Process, points: Points, shares: Points) -> None:
    """Say why each event with frequency 0 has it."""
    amounts = {name: x for name, x in points.items() if name in model.concentrations}
    reasons = []
    for absent in absences(amounts):
        silent = why_silent(model, absent)
        reasons += [
            f"{name} never fires {'where' if reason.endswith(' is 0') else 'because'} {reason}."
            for name, reason in silent.items()
        ]
        here = np.ones(_count(points), bool)
        for name, x in amounts.items():
            here &= (x == 0) == (name in absent)
        reasons += [
            f"{name} has frequency 0: in the long run its state is left for good, or it or an "
            "event that it requires always loses the race, or wins too rarely to compute."
            for name, share in shares.items()
            if name not in silent and (share[here] == 0).any()
        ]
    for reason in dict.fromkeys(reasons):
        note(reason)
