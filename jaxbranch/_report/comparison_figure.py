"""The curves of rival models over one set of points."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._estimate.linearize import linearize
from .._fit.fit import Comparison
from .._fit.result import FitResult
from .._panels.panels import find_panels
from .._util.errors import InputError
from .canvas import MARKERS, OWN_CONDITIONS, Canvas, dash_handle, data_label, figure_for, handle
from .labels import series_labels
from .style import GREY, add_legend, colors_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Where two models agree, the dashes of one let the other show.
LINES = ("-", (0, (5, 2)), (0, (1.5, 1.5)), (0, (6, 1.5, 1.5, 1.5)))
FACES = ("black", "white", "0.6")


def plot_comparison(comparison: Mapping[str, FitResult], x: str | None = None) -> Figure:
    """Each model's curves through the same data, and its residuals in the best model's σ.

    Args:
        comparison: from `compare`.
        x: the condition along the horizontal axis, as for `plot_fit`.

    Returns:
        A matplotlib figure.

    Example:
        >>> models = {name: jb.load_model(name) for name in ("classical", "linexp-solution")}
        >>> ranking = jb.compare(models, jb.read_measurements("synthetic-solution"))
        >>> jb.plot_comparison(ranking).savefig("comparison.pdf")
    """
    results = list(comparison.values()) if isinstance(comparison, Mapping) else []
    if not results or not all(isinstance(result, FitResult) for result in results):
        raise InputError(
            f"plot_comparison needs fits by name, from compare, not {comparison!r:.80}"
        )
    if not all(np.array_equal(result.data.values, results[0].data.values) for result in results):
        raise InputError("the fits are not to the same points, so they cannot be drawn together")
    return draw_comparison(Comparison(comparison), x)


def draw_comparison(
    fits: Mapping[str, FitResult], x: str | None = None, title: str | None = None
) -> Figure:
    """For fits with the best first. A model has a colour, and a series has a marker."""
    results = list(fits.values())
    best, panels = results[0], find_panels([result.at_best for result in results], x)
    title = f"Models compared on {best.data.label}" if title is None else title
    figure, pairs = figure_for(len(panels), title)
    looks = zip(colors_for(len(fits)), itertools.cycle(LINES))
    lines = [{"color": color, "linestyle": line} for color, line in looks]

    symbols: dict[str, tuple[str, str]] = {}
    unused = zip(itertools.cycle(MARKERS), itertools.cycle(FACES))
    for panel, pair in zip(panels, pairs, strict=True):
        canvas = Canvas(best, panel, *pair)
        groups = [_group(results, series.members[0]) for series in panel.series]
        labels = series_labels(best.data, panel, groups) if panel.series else [""]
        for label, series in itertools.zip_longest(labels, panel.series):
            if label not in symbols:
                symbols[label] = next(unused)
            _draw_series(canvas, series, results, lines, *symbols[label])
        canvas.finish()

    dot = MARKERS[0] if any(panel.is_parity for panel in panels) else ""
    legend = {
        f"{name}, ΔAIC = {result.aic - best.aic:.1f}": handle(marker=dot, **line)
        for (name, result), line in zip(fits.items(), lines, strict=True)
    }
    for label, (marker, face) in symbols.items():
        text = ", ".join(filter(None, [data_label(best), label]))
        legend[text] = handle(marker=marker, markerfacecolor=face)
    if any(panel.has_own_predictions for panel in panels):
        legend[OWN_CONDITIONS] = dash_handle(GREY)
    add_legend(figure, legend)
    return figure


def _group(results: list[FitResult], point: int) -> str:
    """A split may apply to only some of the models."""
    return max((x.layout.groups[x.layout.group_of[point]] for x in results), key=len)


def _draw_series(
    canvas: Canvas,
    series: Any,
    results: list[FitResult],
    lines: list[dict[str, Any]],
    marker: str,
    face: str,
) -> None:
    """Without a series, nothing varies, and all the points are drawn side by side."""
    panel = canvas.panel
    chosen = panel.markers_of(series) if series else np.ones(len(panel.points), bool)
    for result, line in zip(results, lines, strict=True):
        if panel.is_parity:  # Each model puts the points elsewhere.
            canvas.draw_data(result, chosen, line["color"], marker)
        elif series:
            fit = result.at_best
            (values,) = linearize(fit.problem, fit.thetas[:1], panel.path_of(series, fit)).values
            canvas.draw_curve(panel.curve_of(series), values, **line)
        if not series or series.typical:
            canvas.draw_own_predictions(result, chosen, line["color"])
        canvas.draw_residuals(result, chosen, line["color"], marker)
    if not panel.is_parity:
        canvas.draw_data(results[0], chosen, face, marker)
