"""Profiles of χ², joint regions, and rate coefficients with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._fit.result import FitResult
from .._intervals.derived import find_arrhenius_lines
from .._util.errors import InputError
from .._util.progress import task
from .._util.quantities import TEMPERATURE, ZERO_CELSIUS
from .style import COLORS, GREY, literal, new_figure, panels, set_log

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# A parameter whose values span less than this factor has a linear axis.
LOG_FACTOR = 4.0
# So many letters fit under a panel. A longer label is set smaller.
LABEL_LETTERS = 36


def plot_profiles(result: FitResult) -> Figure:
    """For each free parameter, the rise of χ² when it is held and the others are fitted again.

    Args:
        result: from `fit`.

    Returns:
        A matplotlib figure.

    Example:
        >>> model = jb.load_model("copolymer-terminal")
        >>> result = jb.fit(model, jb.read_measurements("van-herk-1997"))
        >>> jb.plot_profiles(result).savefig("profiles.pdf")
    """
    figure, grid = panels(len(result.profiles), f"Profile likelihoods for {result.data.label}")
    if not grid:
        figure.text(0.5, 0.5, "No parameter has a profile.", ha="center")
    threshold, estimates = result.at_best.limit**2, result.parameters
    for axes, (name, profile) in zip(grid, result.profiles.items(), strict=True):
        estimate = estimates[name]
        ends = [end for end in (estimate.low, estimate.high) if end is not None]
        values = np.append(profile.values, [estimate.value, *ends])
        rises = np.append(profile.delta_chi2, [0, *[threshold] * len(ends)])
        axes.plot(np.sort(values), rises[np.argsort(values)], color=COLORS[0])
        _parameter_axis(axes.xaxis, result, name, values)
        left, right = axes.get_xlim()
        low, high = (
            edge if end is None else end
            for end, edge in ((estimate.low, left), (estimate.high, right))
        )
        axes.axvspan(low, high, color=COLORS[0], alpha=0.12, linewidth=0)
        axes.axhline(threshold, color=GREY, linestyle="--", linewidth=0.8)
        axes.plot(estimate.value, 0, "o", color="black", markersize=4)
        axes.set(ylabel="Δχ²", xlim=(left, right), ylim=(-0.1 * threshold, 2 * threshold))
        axes.set_title(estimate.status.replace("_", " "), fontsize=9, y=1)
    return figure


def plot_region(result: FitResult, a: str, b: str) -> Figure:
    """The joint 95% region of two parameters, with all the others fitted again.

    It is the true contour of χ², and no ellipse. Where it meets the frame, it is open.

    Args:
        result: from `fit`.
        a, b: the free parameters along x and y.

    Returns:
        A matplotlib figure.

    Example:
        >>> model = jb.load_model("copolymer-terminal")
        >>> result = jb.fit(model, jb.read_measurements("van-herk-1997"))
        >>> jb.plot_region(result, "p11.rate", "p22.rate").savefig("region.pdf")
    """
    first, second, rises, threshold = result.surface(a, b)
    figure = new_figure(5.0, 4.4, f"Joint 95% region for {result.data.label}")
    axes = figure.add_subplot()
    rises = np.minimum(np.nan_to_num(rises, nan=np.inf), 100 * threshold)
    axes.contourf(first, second, rises, [-np.inf, threshold], colors=COLORS[0], alpha=0.2)
    if rises.min() < threshold < rises.max():
        axes.contour(first, second, rises, [threshold], colors=COLORS[0])
    best = [result.parameters[name].value for name in (a, b)]
    axes.plot(*best, "+", color="black", markersize=9)
    _parameter_axis(axes.xaxis, result, a, first)
    _parameter_axis(axes.yaxis, result, b, second)
    return figure


def _parameter_axis(axis: Axis, result: FitResult, name: str, values: np.ndarray) -> None:
    is_energy = any(x.name == name and x.kind == "energy" for x in result.layout.parameters)
    label = literal(name) + " (kJ/mol)" * is_energy
    axis.set_label_text(label, fontsize=10 * min(1, LABEL_LETTERS / len(label)))
    if not is_energy and values.max() > LOG_FACTOR * values.min():
        set_log(axis, values)
    else:
        axis.get_major_locator().set_params(nbins=5)  # type: ignore[call-arg]


def plot_arrhenius(result: FitResult) -> Figure:
    """Each fitted rate coefficient against 1/T, with its 95% band.

    Args:
        result: a fit of activation energies to data at several temperatures.

    Returns:
        A matplotlib figure.

    Example:
        >>> data = jb.read_measurements("synthetic-acrylate")
        >>> jb.plot_arrhenius(jb.fit(jb.load_model("butyl-acrylate"), data)).savefig("rates.pdf")
    """
    with task("bands of rate coefficients"):
        lines = find_arrhenius_lines(result.likelihood)
    if not lines:
        raise InputError(
            "an Arrhenius plot needs a fitted event with an activation energy, "
            "and data at more than one temperature"
        )
    figure = new_figure(5.6, 4.6, f"Rate coefficients fitted to {result.data.label}")
    axes = figure.add_subplot()
    for k, (name, line) in enumerate(lines.items()):
        x, color = 1000 / line.temperature, COLORS[k % len(COLORS)]
        axes.fill_between(x, line.low, line.high, color=color, alpha=0.2, linewidth=0)
        axes.plot(x, line.rate, color=color, label=literal(name))
    rates = np.array([line.rate for line in lines.values()])
    set_log(axes.yaxis, rates)
    low, high = axes.get_ylim()
    axes.set(
        xlabel="1000 K / T",
        ylabel="rate coefficient, with its 95% band",
        ylim=(max(low, rates.min() / 100), min(high, rates.max() * 100)),
    )
    measured = np.unique(result.data.conditions[TEMPERATURE])
    measured = measured[:: 1 + len(measured) // 9]
    top = axes.twiny()
    top.set(xlim=axes.get_xlim(), xlabel="T (°C)")
    top.set_xticks(1000 / measured, [f"{x - ZERO_CELSIUS:.4g}" for x in measured])
    axes.legend(frameon=False, fontsize=9)
    return figure
