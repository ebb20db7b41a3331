"""Running a sweep into its folder, on one machine or several."""

import contextlib
import dataclasses
import tempfile
import zlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from .._axis import make_axis
from .._devices import current_precision, describe, global_mesh, precision_context
from .._errors import InputError
from .._files.paths import PathLike, as_path
from .._files.sweep_folder import SweepWriter
from .._files.writing import to_json
from .._process import Process
from .._process.conditions import as_conditions
from .._process.process import check_model, choose_observable
from .._progress import Progress
from .chunks import chunks
from .grid import Grid
from .result import Sweep, load_sweep


def sweep(
    model: Process,
    over: Mapping[str, Any],
    out: PathLike | None = None,
    *,
    conditions: Mapping[str, float] | None = None,
    observable: str | None = None,
    precision: str | None = None,
    progress: Progress | None = None,
) -> Sweep | None:
    """An observable of the model at every combination of the values in `over`.

    Args:
        over: for each parameter (`"event.field"`), concentration, `temperature` or `conversion`:
            a list of values, or `"start:stop:count"`, or `"start:stop:count:log"`.
        out: the folder to stream the result to. The same call resumes there after an interruption.
            Without it the result is held in memory.
        conditions: the conditions to hold at one value.
        observable: which one to compute. The default is the model's first.
        precision: "float32" or "float64". The default is JAX's setting.
        progress: called after each chunk with the points done and the points in all.

    After `jax.distributed.initialize`, every process must make the same call. Process 0 writes
    the folder and returns the result; the others return None.
    """
    if out is None:
        with tempfile.TemporaryDirectory() as folder:
            options: Any = {"observable": observable, "precision": precision, "progress": progress}
            result = sweep(model, over, folder, conditions=conditions, **options)
            result = result and dataclasses.replace(result, ratio=np.array(result.ratio))
        return result

    precision = precision or current_precision()
    if not isinstance(over, Mapping):
        raise InputError(f"over must map names to their values, not {over!r}")
    check_model(model)
    axes = {name: make_axis(name, values) for name, values in over.items()}
    grid = Grid(model, axes, as_conditions(conditions), choose_observable(model, observable))
    mesh, leader = global_mesh(), jax.process_index() == 0
    with precision_context(precision), contextlib.ExitStack() as stack:
        done = -1
        grid.check()
        writer = SweepWriter(as_path(out), grid.definition(precision), describe(mesh))
        try:
            done = stack.enter_context(writer.claim()) if leader else 0
        finally:  # Also after a refusal, which the other processes must hear of.
            done = _agree(done, to_json(writer.definition))
        if progress:
            progress(done, grid.size)
        for ratios in chunks(grid, done, mesh):
            if leader:
                writer.append(ratios)
            done += len(ratios)
            if progress:
                progress(done, grid.size)
    return load_sweep(out) if leader else None


def _agree(done: int, identity: bytes) -> int:
    """Process 0's count of finished points, once all processes are known to run the same sweep."""
    if jax.process_count() == 1:
        return done
    # As bytes, which keep 64-bit numbers whole in either precision.
    message = np.array([done, zlib.crc32(identity)], np.int64).view(np.uint8)
    counts, checksums = np.array(process_allgather(message)).view(np.int64).T
    if len(set(checksums)) > 1:
        raise InputError("the processes were started with different sweeps")
    if counts[0] < 0 and jax.process_index() > 0:
        raise InputError("process 0 could not use the output folder; see its message")
    return int(counts[0])
