"""The data with the fitted curves and the residuals, in the user's own words and units."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from .._data.measurements import FILE
from .._fit.monte_carlo import Confirmation
from .._fit.result import FitResult
from .._intervals.bands import Curve, horizontal_axis, spans_decades
from .._tables.units import Display
from .._util.quantities import CONVERSION
from .style import COLORS, GREY, literal, new_figure, observable_display, quantity_display, set_log

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKERS = "osD^v<>P"
SIMULATED = "#E69F00"


def plot_fit(result: FitResult) -> Figure:
    """For each observable: the data, the fit with its 95% band, and the residuals.

    Args:
        result: from `fit`.

    Returns:
        A matplotlib figure.

    Example:
        >>> model = jb.load_model("copolymer-terminal")
        >>> result = jb.fit(model, jb.read_measurements("van-herk-1997"))
        >>> jb.plot_fit(result).savefig("fit.pdf")
    """
    return draw_fit(result, None)


def draw_fit(result: FitResult, simulated: Confirmation | None) -> Figure:
    """`plot_fit`, with simulated points if there are any."""
    names = list(dict.fromkeys(result.data.observables))
    figure = new_figure(1.0 + 5.0 * len(names), 5.0, f"Fit to {result.data.label}")
    grid = figure.subplots(2, len(names), sharex="col", height_ratios=(3, 1), squeeze=False)
    palette: dict[str, str] = {}
    for name, (top, bottom) in zip(names, grid.T, strict=True):
        panel = _Panel(result, name, palette)
        colors = panel.draw_curves(top)
        panel.draw_data(top, bottom, colors)
        if simulated:
            panel.draw_simulated(top, simulated)
        panel.finish(top, bottom)
    figure.align_ylabels()
    return figure


class _Panel:
    """One observable. The `palette` gives a curve's label the same colour in every panel."""

    def __init__(self, result: FitResult, name: str, palette: dict[str, str]) -> None:
        self.result, self.name, self.palette = result, name, palette
        self.members = np.flatnonzero(np.array(result.data.observables) == name)
        self.points = result.at_best.points.take(self.members)
        self.groups = np.array(result.layout.groups)[self.points.group]
        self.axis = horizontal_axis(self.points.conditions)
        self.across = quantity_display(result.data, self.axis) if self.axis else Display("point")
        self.up = observable_display(result.data, result.model, name)
        self.x = (
            self.across.shown(self.points.conditions[self.axis])
            if self.axis
            else self.members + 1.0
        )

    def draw_curves(self, axes: Axes) -> np.ndarray:
        """Draw the fit, and return for each data point the colour of its curve."""
        curves = [curve for curve in self.result.curves if curve.observable == self.name]
        colors = np.full(len(self.x), "#000000")
        if self.axis is None:
            fitted = self.up.shown(self.result.predicted[self.members])
            axes.plot(self.x, fitted, "_", color=COLORS[0], markersize=16, label="fit")
            return colors
        for curve in curves:
            label = self._label(curve) if len(curves) > 1 else ""
            color = self.palette.setdefault(label, COLORS[len(self.palette) % len(COLORS)])
            x = self.across.shown(curve.conditions[self.axis])
            values, low, high = map(self.up.shown, curve[1:])
            label = label or "fit" + " at each point" * (not curve.is_line)
            label += " with 95% band" * (len(curves) == 1 and not np.isnan(low).all())
            if curve.is_line:
                axes.fill_between(x, low, high, color=color, alpha=0.2, linewidth=0)
                axes.plot(x, values, color=color, label=literal(label))
            else:
                axes.vlines(x, low, high, color, linewidth=7, alpha=0.25)
                axes.plot(x, values, "_", color=color, markersize=10, label=literal(label))
            if len(curves) > 1:
                shared = [self.points.conditions[k] == x for k, x in self._held(curve).items()]
                colors[np.all([self.groups == curve.group, *shared], axis=0)] = color
        return colors

    def _held(self, curve: Curve) -> dict[str, float]:
        """The conditions that set this curve apart from the panel's others."""
        others = [x for x in self.result.curves if x.observable == self.name]
        return {
            name: x[0]
            for name, x in curve.conditions.items()
            if name != self.axis
            and np.ptp(self.points.conditions[name])
            and not any(np.ptp(other.conditions[name]) for other in others)
        }

    def _label(self, curve: Curve) -> str:
        displays = (
            (quantity_display(self.result.data, k), x) for k, x in self._held(curve).items()
        )
        settings = (f"{display.title} = {display.shown(x):.4g}" for display, x in displays)
        return ", ".join(filter(None, [curve.group, *settings]))

    def draw_data(self, top: Axes, bottom: Axes, colors: np.ndarray) -> None:
        data, here = self.result.data, self.members
        values, residuals = data.values[here], (data.values - self.result.predicted)[here]
        sigma = np.nan * values if data.sigma is None else data.sigma[here]
        has_sigma = not np.isnan(sigma).all()
        if has_sigma:
            top.errorbar(
                self.x,
                self.up.shown(values),
                sigma / self.up.scale,
                fmt="none",
                ecolor="black",
                elinewidth=1,
                capsize=2,
            )
        residuals /= self.result.sigma[here] if has_sigma else self.up.scale

        # Files that no curve tells apart have their own markers, and colours if those are free.
        kind = ("synthetic data" if data.synthetic else "data") + " ± σ" * has_sigma
        is_split = FILE in self.result.options.get("split", {}).values()
        files = np.array([""] * len(data) if is_split else data.labels.get(FILE, [""] * len(data)))[
            here
        ]
        for k, (file, marker) in enumerate(zip(dict.fromkeys(files), itertools.cycle(MARKERS))):
            own = files == file
            color = (
                [COLORS[(k + 1) % len(COLORS)]]
                if file and len(set(colors)) == 1
                else colors[own].tolist()
            )
            for axes, y in ((top, self.up.shown(values)), (bottom, residuals)):
                axes.scatter(
                    self.x[own], y[own], 22, color, marker=marker, edgecolors="black", zorder=3
                )
            face = color[0] if len(set(colors)) == 1 else "white"
            top.plot(
                [], [], marker, color="black", mfc=face, markersize=5, label=literal(file or kind)
            )

        least = 1.0 if has_sigma else 1e-6 * self.up.shown(values.max()) or 1.0
        extent = 1.3 * max(np.abs(residuals).max(), least)
        bottom.axhline(0, color=GREY, linewidth=0.8)
        bottom.set(ylabel="(data − fit) / σ" if has_sigma else "data − fit", ylim=(-extent, extent))

    def draw_simulated(self, axes: Axes, simulated: Confirmation) -> None:
        own = np.array(simulated.observables) == self.name
        if own.any() and (self.axis or own.sum() == 1):
            x = self.across.shown(simulated.conditions[self.axis][own]) if self.axis else self.x[:1]
            values, errors = (
                self.up.shown(simulated.ratio[own]),
                simulated.stderr[own] / self.up.scale,
            )
            axes.errorbar(
                x, values, errors, fmt="x", color=SIMULATED, zorder=4, label="Monte Carlo"
            )

    def finish(self, top: Axes, bottom: Axes) -> None:
        values = self.result.data.values[self.members]
        if self.axis and spans_decades(self.points.conditions[self.axis]):
            set_log(bottom.xaxis, self.x)
        if values.min() > 0 and spans_decades(values, factor=20):
            set_log(top.yaxis, self.up.shown(values))
        # An open band must not squeeze the data into a corner.
        low, high = top.get_ylim()
        shown = self.up.shown(np.append(values, self.result.predicted[self.members]))
        top.set_ylim(
            max(low, shown.min() / 10) if top.get_yscale() == "log" else low,
            min(high, 3 * shown.max() or high),
        )
        top.set_ylabel(literal(self.up.title))
        bottom.set_xlabel(literal(self.across.title))
        curves = (x for x in self.result.curves if x.observable == self.name and x.is_line)
        follows = self.axis != CONVERSION and any(
            np.ptp(x.conditions.get(CONVERSION, 0)) for x in curves
        )
        title = "curves follow the runs' conversions" if follows else None
        top.legend(frameon=False, fontsize=8, title=title, title_fontsize=8)
