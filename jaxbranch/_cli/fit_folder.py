"""What `fit --out` and `compare --out` write."""

import contextlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._fit.monte_carlo import Confirmation
from .._fit.result import FitResult
from .._io import fit_file as fits
from .._io.model_file import model_to_toml
from .._report.captions import Captioned, Drawing, figures_of, figures_of_check, left_out
from .._report.comparison_figure import draw_comparison
from .._report.page import Picture, fit_page
from .._report.style import render
from .._util.files import check_outputs, locate, to_json, write_files
from .._util.progress import task
from .._util.text import Report, as_unicode
from .flags import Picture as Format
from .output import note

TEXTS = (fits.FILE_NAME, "model.toml", "report.txt", "report.html", "points.csv", "curves.csv")
FIGURES = ("fit", "profiles", "densities", "simulation")
RANKING, SUGGESTION = "ranking.json", "suggestion"


class _Folder:
    """It is checked before the work starts. Its `index` is a JSON file that lists its files."""

    def __init__(self, folder: Path, drawing: Drawing, inputs: list[Path], index: str) -> None:
        self.folder, self.drawing, self.inputs, self.index = folder, drawing, inputs, index
        self.formats = list(dict.fromkeys(drawing.formats))

    def _check(self, names: Iterable[str]) -> None:
        check_outputs([self.folder / name for name in names], self.inputs)

    def _replace_files(self, files: dict[str, bytes]) -> None:
        """What an earlier run wrote here, and would pass for this one's, is removed."""
        self._check(files)
        outdated = [self.folder / name for name in self._earlier_files() if name not in files]
        write_files({self.folder / name: content for name, content in files.items()})
        for path in outdated:
            if not any(path.samefile(source) for source in self.inputs):
                path.unlink()
        note(f"Wrote {', '.join(files)} to {self.folder}")

    def _earlier_files(self) -> list[str]:
        with contextlib.suppress(OSError, ValueError, AttributeError, TypeError):
            names = json.loads((self.folder / self.index).read_bytes()).get("files", [])
            names += [f"{SUGGESTION}.{kind}" for kind in ("json", *Format)]
            present = [*self.folder.iterdir(), *self.folder.glob(f"*/{fits.FILE_NAME}")]
            own = (x.relative_to(self.folder).as_posix() for x in present if x.is_file())
            return [name for name in own if name in names]
        return []


def _located(data: Sequence[str], models: Sequence[str]) -> list[Path]:
    return [*(locate(x, "example") for x in data), *(locate(x, "preset") for x in models)]


class FitFolder(_Folder):
    def __init__(
        self, folder: Path, drawing: Drawing, data: Sequence[str], model: str, command: str
    ) -> None:
        super().__init__(folder, drawing, _located(data, [model]), fits.FILE_NAME)
        self.command = command
        self.figures: dict[str, bytes] = {}
        self.pictures: dict[str, Picture] = {}  # For the web page.
        self._check([*TEXTS, *(f"{name}.{kind}" for name in FIGURES for kind in self.formats)])

    def draw(self, result: FitResult) -> None:
        """The figures that need no simulation. Nothing is written yet."""
        self._render(figures_of(result, self.drawing))

    def write(self, result: FitResult, simulated: Confirmation, report: Report) -> None:
        self._render(figures_of_check(result, simulated))
        for text in left_out(result):
            note(text)
            report.notes.insert(0, text)
        files, pictures = dict(self.figures), self.pictures
        files["model.toml"] = model = model_to_toml(result.model)
        stems = _file_names([f"model {group}" for group in result.models])
        for stem, own in zip(stems, result.models.values(), strict=True):
            files[f"{stem}.toml"] = model_to_toml(own)
        files |= {
            "report.txt": f"{as_unicode(report)}\n".encode(),
            "report.html": fit_page(result, report, pictures, model.decode(), self.command),
            "points.csv": fits.points_to_csv(result),
            "curves.csv": fits.curves_to_csv(result),
        }
        further = {"simulation": simulated._asdict(), "command": self.command, "files": list(files)}
        files[fits.FILE_NAME] = to_json(fits.fit_to_document(result) | further)
        self._replace_files(files)

    def _render(self, drawn: Iterable[Captioned]) -> None:
        with task("figures"):
            figures = list(drawn)
            stems = _file_names([f"{x.kind} {x.detail}" for x in figures])
            for stem, (_, _, figure, caption) in zip(stems, figures, strict=True):
                rendered = {x: render(figure, x) for x in dict.fromkeys(["png", *self.formats])}
                self.figures |= {f"{stem}.{kind}": rendered[kind] for kind in self.formats}
                self.pictures[stem] = Picture(rendered["png"], caption)


class ComparisonFolder(_Folder):
    """Each fit has a folder within it, which `predict` and `suggest` take."""

    def __init__(
        self, folder: Path, drawing: Drawing, data: Sequence[str], models: Sequence[str]
    ) -> None:
        super().__init__(folder, drawing, _located(data, models), RANKING)
        models = list(dict.fromkeys(models))
        stems = _file_names([Path(x).name.removesuffix(".toml") for x in models])
        self.fit_files = {x: f"{y}/{fits.FILE_NAME}" for x, y in zip(models, stems, strict=True)}
        figures = (f"comparison.{kind}" for kind in self.formats)
        self._check([RANKING, "ranking.txt", *figures, *self.fit_files.values()])

    def write(self, ranking: Mapping[str, FitResult], report: Report, document: Any) -> None:
        with task("figures"):
            figure = draw_comparison(ranking, *self.drawing[1:])
            files = {f"comparison.{kind}": render(figure, kind) for kind in self.formats}
        files["ranking.txt"] = f"{as_unicode(report)}\n".encode()
        for name, result in ranking.items():
            files[self.fit_files[name]] = to_json(fits.fit_to_document(result))
        further = {"fits": self.fit_files, "files": list(files)}
        files[RANKING] = to_json({"format": 1, "kind": "jaxbranch ranking", **document, **further})
        self._replace_files(files)


def _file_names(labels: Sequence[str]) -> list[str]:
    """Distinct stems that any file system takes, whatever the user's labels are."""
    names: list[str] = []
    for label in labels:
        name = "-".join(re.findall(r"\w+", label[:66])) or "model"
        is_taken = name.casefold() in map(str.casefold, names)
        names.append(f"{name}.{len(names) + 1}" if is_taken else name)
    return names
