"""The waiting-time laws of a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from .._fit.result import FitResult
from .._intervals.derived import stated_temperature
from .._laws.access import delay_of
from .._model import Event, Process
from .._model.clocks import Conditions, clocks
from .._model.conditions import prepare
from .._model.process import check_model, needs_temperature
from .._util.kernel import kernel
from .._util.quantities import TEMPERATURE
from .style import COLORS, literal, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROOM = 298.15


def plot_densities(source: Process | FitResult) -> Figure:
    """The density of each event's waiting time at unit concentrations.

    Args:
        source: a model or a fit. With activation energies the temperature is that of a fit's
            derived values, or 25 °C.

    Returns:
        A matplotlib figure.

    Example:
        >>> jb.plot_densities(jb.load_model("linexp-solution")).savefig("densities.pdf")
    """
    model = source.model if isinstance(source, FitResult) else source
    check_model(model)
    title, temperature = "Waiting-time densities", None
    if needs_temperature(model):
        temperature = (
            stated_temperature(model, source.data) if isinstance(source, FitResult) else ROOM
        )
        title += f" at {temperature:g} K"
    if isinstance(source, FitResult):
        title += f" fitted to {source.data.label}" + "".join(
            f", for {x}" for x in list(source.models)[:1]
        )
        title += ": one set of many that fit" * (source.combinations < len(source.free))
    figure, grid = panels(len(model.events), title)
    for axes, (name, event) in zip(grid, model.events.items(), strict=True):
        t, density = jax.device_get(
            _density.for_light_work(*prepare(_alone(event), {TEMPERATURE: temperature or ROOM}))
        )
        axes.plot(t, density, color=COLORS[0])
        axes.fill_between(t, density, color=COLORS[0], alpha=0.15, linewidth=0)
        axes.set(
            xlabel="waiting time (model's unit)", ylabel="density", xlim=(0, t[-1]), ylim=(0, None)
        )
        axes.set_title(literal(name), fontsize=10, y=1)
        axes.locator_params(nbins=4)
        axes.xaxis.set_major_formatter("{x:.3g}")
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
    return figure


def _alone(event: Event) -> Process:
    """A model of the event's clock and nothing else, so that like clocks share one program."""
    clock = Event(
        event.distribution,
        activation_energy=event.activation_energy,
        reference_temperature=event.reference_temperature,
    )
    return Process({"clock": clock})


@kernel(many_kernels=True)
def _density(model: Process, conditions: Conditions) -> tuple[Array, Array]:
    """Times and densities, up to a little beyond the 99th percentile."""
    (law,), (speed,) = clocks(model, conditions)
    end = 1.1 * (delay_of(law) + law.age_at(jnp.array(0.99), jnp.array(0.01)))
    t = end * jnp.linspace(0.001, 1, 500)
    return t / speed, speed * law.density(t)
