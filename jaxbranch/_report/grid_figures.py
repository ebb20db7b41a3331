"""Figures over a grid: a sweep, and what a measurement would be worth across a lab's range."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._fit.suggest import Suggestion
from .._intervals.bands import spans_decades
from .._sweep.sweep import Sweep, grid_of
from .._tables.units import Display
from .._util.errors import InputError
from .._util.quantities import TEMPERATURE
from .style import COLORS, literal, new_figure, observable_label, set_log

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A longer axis is sampled evenly, since a figure has no more pixels than this.
MAX_SHOWN = 600


def plot_sweep(result: Sweep) -> Figure:
    """A line for a sweep along one axis, or a heat map for two.

    Args:
        result: from `sweep` or `load_sweep`.

    Returns:
        A matplotlib figure.

    Example:
        >>> grid = jb.sweep(jb.load_model("classical"), {"monomer": "1:3:3"})
        >>> jb.plot_sweep(grid).savefig("sweep.pdf")
    """
    grid = grid_of(result)
    if len(grid.axes) > 2:
        raise InputError(f"only a sweep along one or two axes can be drawn, not {len(grid.axes)}")
    shown, ticks = [], []
    for axis in grid.axes.values():
        index = np.linspace(0, axis.size - 1, min(axis.size, MAX_SHOWN)).round().astype(int)
        shown.append(index[np.argsort(axis.at(index))])
        ticks.append(axis.at(shown[-1]))
    ratio, label = (
        result.ratio[np.ix_(*shown)],
        literal(observable_label(result.model, result.observable)),
    )

    held = "".join(f", {name} = {value:g}" for name, value in result.conditions.items())
    figure = new_figure(6.0, 4.4, f"Sweep of {grid.size:,} points{held}")
    axes = figure.add_subplot()
    if len(ticks) == 1:
        axes.plot(ticks[0], ratio, "o-" if len(ratio) < 30 else "-", color=COLORS[0])
        axes.set_ylabel(label)
    else:
        edges = (
            _cell_edges(t, a.spacing == "log")
            for t, a in zip(ticks, grid.axes.values(), strict=True)
        )
        figure.colorbar(axes.pcolormesh(*edges, ratio.T, rasterized=True), label=label)
    for (name, axis), drawn, values in zip(
        grid.axes.items(), (axes.xaxis, axes.yaxis), ticks, strict=False
    ):
        drawn.set_label_text(literal(name) + " (K)" * (name == TEMPERATURE))
        if axis.spacing == "log":
            set_log(drawn, values)
    return figure


def _cell_edges(centres: np.ndarray, log: bool) -> np.ndarray:
    """Halfway between the centres, and as far again beyond the ends."""
    x = np.log(centres) if log else centres
    padded = np.pad(x, 1, "reflect", reflect_type="odd") if len(x) > 1 else x + np.array([-1, 0, 1])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if log else edges


def plot_suggestion(suggestion: Suggestion) -> Figure:
    """The gain from one measurement along each axis, with the suggested ones marked.

    With several axes, it is the most that any values of the others give.

    Args:
        suggestion: from `suggest`.

    Returns:
        A matplotlib figure.

    Example:
        >>> model = jb.load_model("copolymer-terminal")
        >>> result = jb.fit(model, jb.read_measurements("van-herk-1997"))
        >>> jb.plot_suggestion(jb.suggest(result, {"monomer_1": "0.1:0.9:9"})).savefig("next.pdf")
    """
    figure = new_figure(1.4 + 4.2 * len(suggestion.axes), 4.0, suggestion.title)
    grid = figure.subplots(1, len(suggestion.axes), sharey=True, squeeze=False)[0]
    for position, (axes, (name, values)) in enumerate(
        zip(grid, suggestion.axes.items(), strict=True)
    ):
        display = suggestion.displays.get(name) or Display(name)
        order = np.argsort(values)
        x = display.shown(values[order])
        for k, (label, gain) in enumerate(suggestion.gain.items()):
            best = np.fmax.reduce(np.moveaxis(gain, position, 0).reshape(len(x), -1), axis=1)[order]
            axes.plot(
                x, best, color=COLORS[k % len(COLORS)], label=literal(label.replace("_", " "))
            )
        for k, experiment in enumerate(suggestion):
            where = display.shown(experiment.conditions[name])
            axes.axvline(where, color="0.3", linestyle=":", label=None if k else "suggested")
        steps = np.diff(x)
        if spans_decades(values) and steps.max() > 2 * steps.min():
            set_log(axes.xaxis, x)
        axes.set_xlabel(literal(display.title.replace("_", " ")))
    grid[0].set_ylabel(suggestion.gain_label)
    grid[0].legend(frameon=False, fontsize=9)
    return figure
