"""The `sweep` command."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from .._devices import describe, global_mesh
from .._files.sweep_folder import RATIO
from .._files.writing import write_files
from .._observation.observe import formula
from .._plots.style import render
from .._plots.sweep import plot_sweep
from .._process import Process
from .._progress import task
from .._sweeping import run
from .._sweeping.result import grid_of, sweep_to_csv
from .._text import printable
from .cautions import warn_of_no_effect, warn_of_poor_quadrature, with_device
from .output import Output, warn

MAX_CSV_POINTS = 100_000


def sweep(
    model: Process,
    axes: Mapping[str, str],
    conditions: Mapping[str, float],
    observable: str | None,
    out: Path,
    formats: Sequence[str],
) -> Output:
    warn_of_no_effect(model, {**axes, **conditions})
    with task("sweeping") as progress:
        result = run.sweep(
            model, axes, out, conditions=conditions, observable=observable, progress=progress
        )
    if result is None:
        return with_device(lambda: "Done. Process 0 has the results.", {}, describe(global_mesh()))

    if result.undefined:
        per = " + ".join(model.observables[result.observable].per)
        warn(
            f"{formula(model, result.observable)} is undefined (NaN) at {result.undefined:,} "
            f"points, where its denominator, {per}, is zero"
        )
    warn_of_poor_quadrature(*grid_of(result).sample())
    extras = {}
    if result.ratio.size <= MAX_CSV_POINTS:
        extras[out / "ratio.csv"] = sweep_to_csv(result)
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
    return with_device(
        lambda: text,
        document | {"undefined": result.undefined, "observable": result.observable},
        result.device,
    )
