"""The `sweep` command."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._devices import describe, global_mesh
from .._errors import InputError
from .._files import sweeps
from .._files.sweep_folder import RATIO
from .._files.writing import write_files
from .._plots.style import render
from .._plots.sweep import plot_sweep
from .._process import Process
from .._text import printable
from .output import Output, progress_bar, warn, warn_of_poor_quadrature, with_device

MAX_CSV_POINTS = 100_000


def sweep(
    model: Process,
    axes: Mapping[str, str],
    points: Mapping[str, np.ndarray],
    out: Path,
    formats: Sequence[str],
) -> Output:
    if any(len(values) > 1 for values in points.values()):
        raise InputError(
            "in a sweep, --at holds a concentration at one value; use --over for several"
        )
    conditions = {name: float(values[0]) for name, values in points.items()}
    with progress_bar("Sweeping") as progress:
        result = sweeps.sweep(model, axes, out, conditions=conditions, progress=progress)
    if result is None:
        return with_device("Done. Process 0 has the results.", {}, describe(global_mesh()))

    if result.undefined:
        warn(
            f"the ratio is undefined (NaN) at {result.undefined:,} points, "
            f"where {model._observable[1]} never fires"
        )
    warn_of_poor_quadrature(*result._grid.sample())
    extras = {}
    if result.ratio.size <= MAX_CSV_POINTS:
        extras[out / "ratio.csv"] = sweeps.sweep_to_csv(result)
    if len(axes) <= 2:
        figure = plot_sweep(result)
        extras |= {out / f"ratio.{kind}": render(figure, kind) for kind in formats}
    write_files(extras)

    files = [str(path) for path in (out / RATIO, *extras)]
    sizes = " × ".join(
        f"{name} ({size:,})" for name, size in zip(axes, result.ratio.shape, strict=True)
    )
    text = "\n".join(map(printable, [f"Swept {sizes}:", *(f"  {file}" for file in files)]))
    document = {"out": str(out), "files": files, "axes": list(axes), "shape": result.ratio.shape}
    return with_device(text, document | {"undefined": result.undefined}, result.device)
