"""The `suggest` command."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._design.suggest import suggest as choose
from .._files.fits import load_fit
from .._files.writing import to_json, write_files
from .._plots.style import render
from .._plots.suggestion import plot_suggestion
from . import options
from .output import Output, note


def suggest(
    fits: Sequence[Path], settings: Mapping[str, Any], out: Path | None, formats: Sequence[str]
) -> Output:
    suggestion = choose([load_fit(path) for path in fits], **settings)
    document = {"experiments": [x._asdict() for x in suggestion], "summary": suggestion.summary}
    if out:
        figure = plot_suggestion(suggestion)
        files = {f"suggestion.{kind}": render(figure, kind) for kind in formats}
        files["suggestion.json"] = to_json(document)
        write_files({out / name: content for name, content in files.items()})
        note(f"Wrote {', '.join(files)} to {out}")
    return Output(lambda: repr(suggestion), document)


def noise(texts: Sequence[str] | None) -> str | dict[str, str] | None:
    """One --sigma for all the observables, or one for each by name."""
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return options.pairs("--sigma", texts) or None
