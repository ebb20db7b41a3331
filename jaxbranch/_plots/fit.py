"""The data with the fitted curve, and the profiles of χ²."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._fitting.confirm import Confirmation
from .._fitting.result import FitResult
from .._fitting.solver import relevant_conditions
from .._fitting.uncertainty import CURVE_POINTS, horizontal_axis
from .._process.process import choose_observable
from .style import COLORS, GREY, literal, new_figure, observable_label, panels, plain_log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_fit(result: FitResult) -> Figure:
    """The data with its error bars, the fitted curve with its 95% band, and the residuals."""
    return draw_fit(result, None)


def draw_fit(result: FitResult, simulated: Confirmation | None) -> Figure:
    """`plot_fit`, with simulated points if there are any."""
    data = result.data
    conditions = relevant_conditions(result.model, data)
    axis = horizontal_axis(conditions)
    x = conditions[axis] if axis else np.arange(1.0, len(data) + 1)
    figure = new_figure(6.0, 5.0, f"Fit to {data.label}")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))

    colors = _draw_model(top, result, conditions, axis)
    sigma = data.sigma
    top.errorbar(x, data.values, sigma, fmt="none", ecolor="black", elinewidth=1, capsize=2)
    label = ("synthetic data" if data.synthetic else "data") + ("" if sigma is None else " ± σ")
    top.scatter(x, data.values, 20, colors, edgecolors="black", zorder=3, label=label)
    if simulated:
        where = simulated.conditions[axis] if axis else x[:1]
        top.errorbar(
            where,
            simulated.ratio,
            simulated.stderr,
            fmt="x",
            color="#E69F00",
            zorder=4,
            label="Monte Carlo",
        )
    top.set_ylabel(observable_label(result.model, choose_observable(result.model)))
    top.legend(frameon=False, fontsize=9)

    residuals = (data.values - result.predicted) / (1.0 if sigma is None else sigma)
    bottom.axhline(0, color=GREY, linewidth=0.8)
    bottom.scatter(x, residuals, 20, colors, edgecolors="black", zorder=3)
    extent = 1.3 * max(np.abs(residuals).max(), 1e-6 * data.values.max() if sigma is None else 1.0)
    bottom.set(
        xlabel=literal(axis or "point"),
        ylabel="data − fit" if sigma is None else "(data − fit) / σ",
        ylim=(-extent, extent),
    )
    figure.align_ylabels()
    return figure


def _draw_model(
    axes: Axes, result: FitResult, conditions: Mapping[str, np.ndarray], axis: str | None
) -> list[str]:
    """Draw the curves, and return for each data point the colour of its curve."""
    colors = np.full(len(result.data), "#000000")
    if axis is None:
        axes.axhline(result.predicted[0], color=COLORS[0], label="fit")
    for curve, color in zip(result.curves, COLORS, strict=False):
        x = curve.conditions[axis or ""]
        held = {k: v[0] for k, v in curve.conditions.items() if k != axis and np.ptp(v) == 0}
        band = "" if np.isnan(curve.low).all() else " with 95% band"
        if len(held) < len(conditions) - 1 or len(x) != CURVE_POINTS:
            axes.vlines(x, curve.low, curve.high, color, linewidth=7, alpha=0.25)
            axes.plot(
                x, curve.values, "_", color=color, markersize=10, label=f"fit at each point{band}"
            )
            continue
        setting = "".join(f", {literal(name)} = {value:g}" for name, value in held.items())
        axes.fill_between(x, curve.low, curve.high, color=color, alpha=0.2, linewidth=0)
        axes.plot(x, curve.values, color=color, label=f"fit{band}{setting}")
        if len(result.curves) > 1:
            colors[np.all([conditions[name] == value for name, value in held.items()], axis=0)] = (
                color
            )
    return colors.tolist()


def plot_profiles(result: FitResult) -> Figure:
    """For each free parameter, the rise of χ² when it is held and the others are fitted again."""
    title = f"Profile likelihoods for {result.data.label}"
    figure, grid = panels(len(result.profiles), title)
    if not grid:
        figure.text(0.5, 0.5, "No parameter has a profile.", ha="center")
    threshold = result._limit**2
    for axes, (name, profile) in zip(grid, result.profiles.items(), strict=True):
        estimate = result.parameters[name]
        ends = [end for end in (estimate.low, estimate.high) if end is not None]
        values = np.append(profile.values, [estimate.value, *ends])
        rises = np.append(profile.delta_chi2, [0, *[threshold] * len(ends)])
        axes.semilogx(np.sort(values), rises[np.argsort(values)], color=COLORS[0])
        left, right = axes.get_xlim()
        axes.axvspan(
            estimate.low or left, estimate.high or right, color=COLORS[0], alpha=0.12, linewidth=0
        )
        axes.axhline(threshold, color=GREY, linestyle="--", linewidth=0.8)
        axes.plot(estimate.value, 0, "o", color="black", markersize=4)
        axes.set(
            xlabel=literal(name),
            ylabel="Δχ²",
            xlim=(left, right),
            ylim=(-0.1 * threshold, 2 * threshold),
        )
        axes.set_title(estimate.status.replace("_", " "), fontsize=9)
        plain_log_ticks(axes.xaxis)
    return figure
