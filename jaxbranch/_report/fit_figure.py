"""The data with the fitted curves and the residuals, in the user's own words and units."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._data.matching import observable_for
from .._data.sampling import FILE
from .._fit.result import FitResult
from .._panels.curves import Curve, are_curves_of, find_curves
from .._panels.panels import Panel, is_measured_axis
from .._util.errors import InputError, unknown
from .._util.progress import task
from .._util.quantities import TIME
from .canvas import MARKERS, OWN_CONDITIONS, Canvas, dash_handle, data_label, figure_for, handle
from .kinetic_figures import draw_against_conversion
from .labels import series_labels
from .run_figure import mark_feeds
from .style import COLORS, GREY, LEGEND_SIZE, add_legend, colors_for, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Legend = dict[str, Any]
"""Handles by their labels."""


def plot_fit(
    result: FitResult,
    x: str | None = None,
    *,
    observable: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """For each observable: the data, the fit with its 95% band, and the residuals.

    Each setting of the other conditions has its own curve. One that just differs from run to run
    is held at the typical value that the legend gives, and a dash marks each point's own fit.

    Args:
        result: from `fit`.
        x: the condition along the horizontal axis, by its name or its header, or "feed". The
            default is the one that the study varied. A study against time also takes "conversion".
        observable: the only one to draw.
        ax: matplotlib axes of your own. One observable is drawn into them, without residuals.

    Returns:
        The matplotlib figure.

    Example:
        >>> result = jb.fit(jb.load_model("classical"), jb.read_measurements("ahmad-1998-molar"))
        >>> jb.plot_fit(result, x="monomer").savefig("fit.pdf")
    """
    if not isinstance(result, FitResult):
        raise InputError(f"plot_fit needs the result of a fit, not {result!r:.80}")
    if ax is not None and not hasattr(ax, "errorbar"):
        raise InputError(f"ax must be one set of matplotlib axes, not {ax!r:.80}")
    return draw_fit(result, x, observable, ax)


def draw_fit(
    result: FitResult,
    x: str | None = None,
    observable: str | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Figure:
    """`plot_fit`, with a title of the user's own if there is one."""
    if is_measured_axis(result.data, x):
        if ax is not None:
            raise InputError(
                "a figure against the measured conversion cannot go into your own axes"
            )
        return draw_against_conversion(
            result, _chosen(result, result.panels(None), observable), title
        )
    panels = result.panels(x)
    shown = _chosen(result, panels, observable)[: None if ax is None else 1]
    curves = _curves(result, panels, shown, is_default=x is None)
    pairs: list[Any] = [(ax, None)]
    if ax is None:
        figure, pairs = figure_for(
            len(shown), f"Fit to {result.data.label}" if title is None else title
        )

    labels = [_labels(result, panel) for panel in shown]
    distinct = list(dict.fromkeys(itertools.chain(*labels)))
    looks = zip(colors_for(len(distinct)), itertools.cycle(MARKERS))
    styles = dict(zip(distinct, looks, strict=True))
    files, feeds = _file_markers(result, distinct), dict[str, Any]()
    for panel, own, pair in zip(shown, labels, pairs, strict=True):
        own_curves = [curve for curve in curves if curve.observable == panel.observable]
        canvas = Canvas(result, panel, *pair)
        _draw(canvas, own_curves, [styles[label] for label in own], files)
        if panel.axis == TIME:
            feeds |= mark_feeds(canvas.top, result.model, result.data.conditions, canvas.across)

    legend = _legend(result, shown, styles, files) | feeds
    if ax is None:
        add_legend(figure, legend)
        return figure
    ax.legend(legend.values(), map(literal, legend), frameon=False, fontsize=LEGEND_SIZE)
    return cast("Figure", ax.figure.figure)


def _chosen(result: FitResult, panels: list[Panel], observable: str | None) -> list[Panel]:
    if observable is None:
        return panels
    for panel in panels:
        names = panel.observable, observable_for(result.model, panel.observable)
        if observable in names or observable_for(result.model, observable) in names:
            return [panel]
    cause = unknown("observable", observable, [panel.observable for panel in panels])
    raise InputError(f"the data does not measure an {cause}")


def _curves(
    result: FitResult, panels: list[Panel], shown: list[Panel], is_default: bool
) -> list[Curve]:
    """The result's own curves are those of its default figure."""
    if is_default and are_curves_of(result.curves, result.at_best, panels):
        return result.curves
    likelihood = result.likelihood
    with task("bands"):
        return find_curves(likelihood, shown)


def _labels(result: FitResult, panel: Panel) -> list[str]:
    layout = result.layout
    groups = [layout.groups[layout.group_of[series.members[0]]] for series in panel.series]
    return series_labels(result.data, panel, groups) if panel.series else []


def _file_markers(result: FitResult, labels: list[str]) -> dict[str, str]:
    """Files that the series do not already tell apart have their own markers."""
    files = list(dict.fromkeys(result.data.labels.get(FILE, ())))
    if all(any(file in label for label in labels) for file in files):
        return {}
    return dict(zip(files, itertools.cycle(MARKERS)))


def _draw(
    canvas: Canvas, curves: list[Curve], styles: list[tuple[Any, str]], files: dict[str, str]
) -> None:
    result, panel = canvas.result, canvas.panel

    def draw_points(chosen: np.ndarray, color: Any, marker: str) -> None:
        sources = np.array(result.data.labels[FILE])[panel.points] if files else ""
        for file, own in (files or {"": marker}).items():
            canvas.draw_data(result, chosen & (sources == file), color, own)
            canvas.draw_residuals(result, chosen & (sources == file), color, own)

    if not panel.series:
        every = np.ones(len(panel.points), bool)
        canvas.draw_own_predictions(result, every, COLORS[0])
        draw_points(every, COLORS[0], MARKERS[0])
    for series, curve, (color, marker) in zip(panel.series, curves, styles, strict=True):
        variables = panel.curve_of(series)
        if not panel.is_parity:
            canvas.draw_band(variables, curve.low, curve.high, color)
            canvas.draw_curve(variables, curve.values, color=color)
        if series.typical:
            canvas.draw_ties(variables, curve.values, panel.markers_of(series), color)
            canvas.draw_own_predictions(result, panel.markers_of(series), color)
        draw_points(panel.markers_of(series), color, marker)
    canvas.finish()


def _legend(
    result: FitResult,
    panels: list[Panel],
    styles: dict[str, tuple[Any, str]],
    files: dict[str, str],
) -> Legend:
    from matplotlib.patches import Patch

    has_curves = any(panel.has_curves for panel in panels)
    legend: Legend = {}
    face, band = "white", GREY
    if len(styles) > 1:
        for label, (color, marker) in styles.items():
            line = {"color": color, "linestyle": "-" if has_curves else "none"}
            symbol = "" if files and has_curves else marker
            legend[label or "fit"] = handle(marker=symbol, markeredgecolor="black", **line)
    else:
        face = band = COLORS[0]
        for label in styles if has_curves else ():
            legend[f"fit at {label}" if label else "fit"] = handle(color=face, linestyle="-")
    for file, marker in (files or {"": MARKERS[0]}).items():
        label = ", ".join(filter(None, [data_label(result), file]))
        legend[label] = handle(marker=marker, markerfacecolor=face)
    if any(panel.is_parity for panel in panels):
        legend["data = fit"] = handle(color=GREY, linestyle="-", linewidth=1)
    if has_curves and result.at_best.has_intervals:
        legend["95% band"] = Patch(color=band, alpha=0.2, linewidth=0)
    if any(panel.has_own_predictions for panel in panels):
        legend[OWN_CONDITIONS] = dash_handle(band)
    return legend
