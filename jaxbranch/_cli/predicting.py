"""The `predict` and `simulate` commands."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _crosscheck
from .._crp import CONVERSION, observe, prepare_batch, split_by_effect
from .._devices import describe, local_mesh
from .._errors import InputError
from .._frequencies.long_run import frequencies
from .._process import Process
from .._process.chain import MAX_STATES
from .._process.conditions import silent_events
from .output import Output, note, progress_bar, table, warn, warn_of_poor_quadrature, with_device


def predict(model: Process, points: Mapping[str, np.ndarray]) -> Output:
    effective = _effective(model, points)
    inputs = prepare_batch(model, effective)
    concentrations = {name: values for name, values in effective.items() if name != CONVERSION}
    shape = _shape(points)
    shares = {k: np.broadcast_to(x, shape) for k, x in frequencies(model, concentrations).items()}
    _explain_silence(model, points, shares)
    warn_of_poor_quadrature(model, points)

    columns = [*points.items(), *shares.items()]
    ratio = np.full(shape, np.nan)
    if model.ratio:
        top, bottom = (shares[name] for name in model.ratio)
        fires = bottom > 0
        ratio[fires] = (
            np.asarray(observe(*inputs))[fires]
            if CONVERSION in points
            else top[fires] / bottom[fires]
        )
        columns.append((" / ".join(model.ratio), ratio))
        if not fires.all():
            warn(f"the ratio is undefined where {model.ratio[1]} never fires")
    if CONVERSION in points:
        note("The ratio is the average over the batch; the frequencies are those at its start.")
    document = {"conditions": points, "frequencies": shares, "ratio": ratio}
    return with_device(table(*columns), document, describe(local_mesh()))


def simulate(
    model: Process, points: Mapping[str, np.ndarray], events: Any, chains: Any, seed: int
) -> Output:
    if CONVERSION in points:
        raise InputError("simulate runs at fixed concentrations; predict and fit take a conversion")
    effective = _effective(model, points)
    with progress_bar("Simulating") as progress:
        run = _crosscheck.simulate(model, seed, events, chains, effective, progress=progress)
    shape = _shape(points)

    def listed(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: listed(x) for name, x in values.items()}
        return np.broadcast_to(values, shape)

    _explain_silence(model, points, {})
    if np.isnan(list(run.expected_frequencies.values())).all():
        warn(f"with over {MAX_STATES} states there is no exact expectation to compare with")
    else:
        warn_of_poor_quadrature(model, points)
    if chains == 1:
        warn("a standard error needs at least two chains")
    elif np.any((run.stderr == 0) & np.isnan(run.z)):
        warn("z is undefined where all the chains gave the same ratio; try more events")
    if model.ratio and np.isnan(run.ratio).any():
        warn(f"the ratio is undefined where {model.ratio[1]} never fired")

    of_ratio = ("ratio", "stderr", "expected", "z")
    of_events = ("frequencies", "frequency_stderr", "expected_frequencies", "frequency_z")
    results = {key: listed(getattr(run, key)) for key in (*of_ratio, *of_events)}
    if model.ratio:
        text = table(*points.items(), *((key, results[key]) for key in of_ratio))
    else:
        text = table(
            *((name, np.tile(x, len(model.events))) for name, x in points.items()),
            ("event", np.repeat(list(model.events), shape[0])),
            *(
                (head, list(results[key].values()))
                for head, key in zip(("frequency", *of_ratio[1:]), of_events, strict=True)
            ),
        )
    settings = {"events": int(events), "chains": int(chains), "seed": seed}
    return with_device(text, {"conditions": points, **results, **settings}, run.device)


def _effective(model: Process, points: Mapping[str, np.ndarray]) -> Mapping[str, np.ndarray]:
    effective, unused = split_by_effect(model, points)
    for name in unused:
        warn(f"no event of the model depends on {name}, so it has no effect")
    return effective


def _shape(points: Mapping[str, np.ndarray]) -> tuple[int]:
    return (max(map(len, points.values()), default=1),)


def _explain_silence(
    model: Process, points: Mapping[str, np.ndarray], shares: Mapping[str, np.ndarray]
) -> None:
    """Say why each event with frequency 0 has it."""
    zeros = np.column_stack([np.zeros(_shape(points)), *(x == 0 for x in points.values())])
    reasons: dict[str, None] = {}
    for pattern in np.unique(zeros, axis=0):
        silent = silent_events(
            model, {k: 1 - zero for k, zero in zip(points, pattern[1:], strict=True)}
        )
        for name, reason in silent.items():
            reasons[
                f"{name} never fires {'where' if reason.endswith(' is 0') else 'because'} {reason}."
            ] = None
        for name, share in shares.items():
            if name not in silent and (share[(zeros == pattern).all(1)] == 0).any():
                reasons[
                    f"{name} has frequency 0: in the long run it, or an event that it requires, "
                    "always loses the race, or wins too rarely to compute."
                ] = None
    for reason in reasons:
        note(reason)
