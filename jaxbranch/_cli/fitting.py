"""The `fit` and `compare` commands."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._data.measurements import Measurements
from .._files import fits
from .._files.models import model_to_toml
from .._files.paths import locate
from .._files.writing import check_outputs, to_json, write_files
from .._fitting.compare import compare as rank
from .._fitting.confirm import EVENTS, Confirmation, confirm
from .._fitting.fit import fit as run_fit
from .._fitting.report import as_text, comparison_report, fit_report
from .._fitting.result import FitResult
from .._plots.densities import plot_densities
from .._plots.fit import draw_fit, plot_profiles
from .._plots.style import render
from .._process import Process
from .._text import counted
from .cautions import warn_of_poor_quadrature
from .output import Output, note, warn

FIGURES = ("fit", "profiles", "densities")
# A z this large is beyond chance, even among a few dozen.
SUSPICIOUS_Z = 4.5
# A simulated ratio with a larger relative error rests on too few events for its z to be normal.
COARSE = 0.15


class FitFolder:
    """Where `fit --out` writes. It is checked before the work starts."""

    def __init__(
        self, folder: Path, formats: Sequence[str], data: Sequence[str], model: str
    ) -> None:
        self.folder, self.formats = folder, formats
        self.texts = [folder / name for name in (fits.FILE_NAME, "model.toml", "report.txt")]
        self.figures = [folder / f"{name}.{kind}" for name in FIGURES for kind in formats]
        check_outputs(
            [*self.texts, *self.figures],
            [*(locate(x, "example") for x in data), locate(model, "preset")],
        )

    def write(self, result: FitResult, simulated: Confirmation, report: str) -> None:
        document = fits.fit_to_document(result) | {"simulation": simulated._asdict()}
        texts = [to_json(document), model_to_toml(result.model), f"{report}\n".encode()]
        drawn = draw_fit(result, simulated), plot_profiles(result), plot_densities(result)
        figures = [render(figure, kind) for figure in drawn for kind in self.formats]
        write_files(dict(zip([*self.texts, *self.figures], [*texts, *figures], strict=True)))
        note(f"Wrote {', '.join(p.name for p in (*self.texts, *self.figures))} to {self.folder}")


def fit(
    model: Process, data: Measurements, options: Mapping[str, Any], folder: FitFolder | None
) -> Output:
    result = run_fit(model, data, **options)
    simulated = confirm(result)
    report = fit_report(result)
    report.summary.append(_verdict(simulated))
    for text in report.warnings:
        warn(text)
    warn_of_poor_quadrature(result.model, data.conditions)
    if folder:
        folder.write(result, simulated, as_text(report))
    document = fits.fit_summary(result) | {"simulation": simulated._asdict()}
    return Output(lambda: as_text(report._replace(warnings=())), document)


def _verdict(simulated: Confirmation) -> str:
    z = np.abs(simulated.z[simulated.stderr < COARSE * simulated.expected])
    z = z[np.isfinite(z)]
    if not len(z):
        return "Monte Carlo could not check the fitted model: too few branches, or too many states."
    outcome = "agrees" if z.max() < SUSPICIOUS_Z else "DISAGREES"
    return (
        f"Monte Carlo {outcome} with the fit at {len(z)} of "
        f"{counted(len(simulated.z), 'condition')} "
        f"(chains of {EVENTS:,} events, largest |z| {z.max():.1f})."
    )


def compare(
    models: Mapping[str, Process], data: Measurements, options: Mapping[str, Any]
) -> Output:
    ranking = rank(models, data, **options)
    report = comparison_report(ranking)
    for text in report.warnings:
        warn(text)
    best = next(iter(ranking.values()))
    entries = []
    for place, (name, result) in enumerate(ranking.items(), 1):
        warn_of_poor_quadrature(result.model, data.conditions)
        scores = {key: getattr(result, key) for key in ("chi2", "aic", "aicc", "converged")}
        entries.append(
            {
                "rank": place,
                "model": name,
                "free": len(result.free),
                "delta_aic": result.aic - best.aic,
            }
            | scores
        )
    document = {
        "models": entries,
        "data": data.label,
        "warnings": report.warnings,
        "device": best.device,
    }
    return Output(lambda: as_text(report._replace(warnings=())), document)
