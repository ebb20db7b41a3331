"""What `fit --out` writes."""

import contextlib
import json
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._fit.monte_carlo import Confirmation
from .._fit.result import FitResult
from .._intervals.derived import heated_clocks
from .._intervals.parameter_intervals import natural_pairs
from .._io import fit_file as fits
from .._io.model_file import model_to_toml
from .._report.figures import plot_arrhenius, plot_densities, plot_profiles, plot_region
from .._report.fit_figure import draw_fit
from .._report.page import fit_page
from .._report.style import render
from .._util.files import check_outputs, locate, to_json, write_files
from .._util.progress import task
from .._util.text import Report, as_unicode
from .output import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TEXTS = (fits.FILE_NAME, "model.toml", "report.txt", "report.html", "points.csv", "curves.csv")
FIGURES = ("fit", "profiles", "densities")


class FitFolder:
    """It is checked before the work starts."""

    def __init__(
        self, folder: Path, formats: Sequence[str], data: Sequence[str], model: str, command: str
    ) -> None:
        self.folder, self.formats, self.command = folder, list(dict.fromkeys(formats)), command
        self.inputs = [*(locate(x, "example") for x in data), locate(model, "preset")]
        names = [*TEXTS, *(f"{name}.{kind}" for name in FIGURES for kind in formats)]
        check_outputs([folder / name for name in names], self.inputs)

    def write(self, result: FitResult, simulated: Confirmation, report: Report) -> None:
        model, pictures = model_to_toml(result.model), {}
        files: dict[str, bytes] = {}
        with task("figures"):
            for name, figure in _figures(result, simulated):
                rendered = {
                    kind: render(figure, kind) for kind in dict.fromkeys(["png", *self.formats])
                }
                files |= {f"{name}.{kind}": rendered[kind] for kind in self.formats}
                pictures[name] = rendered["png"]
        files["model.toml"] = model
        names = _file_names("model", result.models, ".toml")
        files |= zip(names, map(model_to_toml, result.models.values()), strict=True)
        files |= {
            "report.txt": f"{as_unicode(report)}\n".encode(),
            "report.html": fit_page(result, report, pictures, model.decode(), self.command),
            "points.csv": fits.points_to_csv(result),
            "curves.csv": fits.curves_to_csv(result),
        }
        further = {"simulation": simulated._asdict(), "command": self.command, "files": list(files)}
        files[fits.FILE_NAME] = to_json(fits.fit_to_document(result) | further)

        check_outputs([self.folder / name for name in files], self.inputs)
        outdated = [path for path in self._earlier_files() if path.name not in files]
        write_files({self.folder / name: content for name, content in files.items()})
        for path in outdated:
            if not any(path.samefile(source) for source in self.inputs):
                path.unlink()
        note(f"Wrote {', '.join(files)} to {self.folder}")

    def _earlier_files(self) -> list[Path]:
        """What an earlier fit wrote here, and would pass for this one's."""
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            names = json.loads((self.folder / fits.FILE_NAME).read_bytes())["files"]
            return [path for path in self.folder.iterdir() if path.name in names and path.is_file()]
        return []


def _figures(result: FitResult, simulated: Confirmation) -> Iterator[tuple[str, "Figure"]]:
    yield "fit", draw_fit(result, simulated)
    yield "profiles", plot_profiles(result)
    yield "densities", plot_densities(result)
    if heated_clocks(result.layout, result.data):
        yield "arrhenius", plot_arrhenius(result)
    pairs = natural_pairs(result.layout) if result.at_best.has_intervals else {}
    for name, pair in zip(_file_names("region", pairs, ""), pairs.values(), strict=True):
        yield name, plot_region(result, *pair)


def _file_names(stem: str, labels: Collection[str], suffix: str) -> list[str]:
    """Distinct names that any file system takes, whatever the user's labels are."""
    names: list[str] = []
    for label in labels:
        name = "-".join([stem, *re.findall(r"\w+", label[:60])])
        is_taken = f"{name}{suffix}".casefold() in map(str.casefold, names)
        names.append(f"{name}{f'.{len(names) + 1}' * is_taken}{suffix}")
    return names
