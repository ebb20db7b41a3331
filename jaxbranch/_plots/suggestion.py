"""What a measurement would be worth across a lab's range."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._data.measurements import Display
from .._design.suggest import Suggestion
from .._uncertainty.curves import spans_decades
from .style import COLORS, literal, new_figure, set_log

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_suggestion(suggestion: Suggestion) -> Figure:
    """The gain from one measurement along each axis, with the suggested ones marked.

    With several axes, it is the most that any values of the others give.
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
