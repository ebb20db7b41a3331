"""The waiting-time laws of a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from .._arrays import in_one_precision
from .._distributions import Distribution
from .._distributions.access import delay_of
from .._fitting.result import FitResult
from .._process import Process
from .._process.clocks import laws_of
from .style import COLORS, literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_densities(source: Process | FitResult) -> Figure:
    """The density of each event's waiting time at unit concentrations, for a model or a fit."""
    title = "Waiting-time densities"
    if isinstance(source, FitResult):
        title += f" fitted to {source.data.label}"
        title += ": one set of many that fit" * (source.combinations < len(source.free))
    model = source.model if isinstance(source, FitResult) else source
    figure, grid = panels(len(model.events), title)
    curves = jax.device_get(_densities(in_one_precision(laws_of(model))))
    for axes, name, (t, density) in zip(grid, model.events, curves, strict=True):
        axes.plot(t, density, color=COLORS[0])
        axes.fill_between(t, density, color=COLORS[0], alpha=0.15, linewidth=0)
        axes.set(
            xlabel="waiting time (model's unit)", ylabel="density", xlim=(0, t[-1]), ylim=(0, None)
        )
        axes.set_title(literal(name), fontsize=10)
        axes.locator_params(nbins=4)
    return figure


@jax.jit
def _densities(laws: list[Distribution]) -> list[tuple[Array, Array]]:
    """Each density up to a little beyond its 99th percentile."""
    curves = []
    for law in laws:
        end = 1.1 * (delay_of(law) + law.age_at(jnp.array(0.99), jnp.array(0.01)))
        t = end * jnp.linspace(0.001, 1, 500)
        curves.append((t, law.density(t)))
    return curves
