"""What all the figures share."""

from __future__ import annotations

import io
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.matching import observable_for
from .._data.measurements import Measurements
from .._exact.predict import formula
from .._model import Process
from .._model.mechanisms import BRANCHING
from .._tables.grid import superscript
from .._tables.units import Display
from .._util.quantities import RATIO, TEMPERATURE
from .._util.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# From the palette of Okabe and Ito, which readers with colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#000000")
GREY = "0.45"
DPI = 200
# About and between the axes, and between their columns, in heights of the text.
PADDING, COLUMN_GAP = 0.6, 2.0
PLAIN = 1e-3, 1e4  # The numbers that a tick shows without a power of ten.
TITLE_GAP = 0.06  # Above the title, in inches.
# Of one of several panels, in inches: its size, and the margins left, right, below and above.
PANEL_WIDTH, PANEL_HEIGHT, PANEL_MARGINS = 3.25, 2.35, (0.8, 0.22, 0.52, 0.24)


def new_figure(width: float, height: float, title: str) -> Figure:
    """A figure of this size in inches, which pyplot does not know of and a notebook can show."""
    from matplotlib.layout_engine import TightLayoutEngine

    from .shown import ShownFigure

    figure = ShownFigure(
        figsize=(width, height), layout=TightLayoutEngine(pad=PADDING, w_pad=COLUMN_GAP)
    )
    figure.suptitle(
        textwrap.fill(literal(title), int(12 * width)), fontsize=11, y=1 - TITLE_GAP / height
    )
    return figure


def panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    """A figure with `count` small axes, up to three in a row.

    Their margins are fixed, since measuring so many axes takes as long as drawing them.
    """
    columns = 2 if count == 4 else min(max(count, 1), 3)
    rows = max(-(-count // columns), 1)
    width, height = max(PANEL_WIDTH * columns, 4.5), PANEL_HEIGHT * rows + 0.42
    figure = new_figure(width, height, title)
    _drop_layout(figure)
    left, right, below, above = PANEL_MARGINS
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        bottom=below / height,
        top=(PANEL_HEIGHT * rows - above) / height,
        wspace=(left + right) / (width / columns - left - right),
        hspace=(below + above) / (PANEL_HEIGHT - below - above),
    )
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _drop_layout(figure: Figure) -> None:
    from matplotlib import rc_context

    with rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)


def render(figure: Figure, file_format: str) -> bytes:
    """The figure as the content of a "png", "pdf" or "svg" file."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    if engine := figure.get_layout_engine():  # With one, `savefig` would draw everything twice.
        FigureCanvasAgg(figure)
        figure.set_dpi(DPI)
        engine.execute(figure)
        _drop_layout(figure)
    content = io.BytesIO()
    quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if file_format == "png" else {}
    figure.savefig(content, format=file_format, dpi=DPI, **quick)
    return content.getvalue()


def literal(text: str) -> str:
    """`text` as matplotlib will show it letter for letter."""
    return printable(text).replace("$", r"\$")


def observable_label(model: Process, name: str) -> str:
    if name == RATIO and model.ratio == BRANCHING:
        return "branching fraction"
    return formula(model, name).replace("_", " ")


def quantity_display(data: Measurements, name: str) -> Display:
    """A condition in the data's own words, or if it only has our name for it, in plain ones."""
    display = data.display(name)
    if display.title.replace(" ", "_") != name:
        return display
    return display._replace(title=name.replace("_", " ") + " (K)" * (name == TEMPERATURE))


def observable_display(data: Measurements, model: Process, name: str) -> Display:
    display = data.display(name)
    if display.title.replace(" ", "_") != name:
        return display
    return display._replace(title=observable_label(model, observable_for(model, name) or name))


def tick_label(value: float, _: object = None) -> str:
    """A plain number, or a power of ten as a journal would print it: 10⁻⁸ or 5×10⁶."""
    if value == 0 or PLAIN[0] <= abs(value) < PLAIN[1]:
        return f"{value:.10g}".replace("-", "−")
    digits, power = f"{value:.9e}".split("e")
    factor = f"{float(digits):g}×".replace("-", "−")
    return f"{factor * (factor != '1×')}10{superscript(str(int(power)))}"


def set_linear(axis: Axis) -> None:
    """A few ticks, each with its whole number."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(tick_label)


def set_log(axis: Axis, values: np.ndarray) -> None:
    """Make an axis logarithmic, with a few plain numbers. If it must show 0, it is linear there."""
    from matplotlib import ticker

    set_scale = getattr(axis.axes, f"set_{axis.axis_name}scale")  # type: ignore[attr-defined]
    if values.min() <= 0:
        least = 10 ** np.floor(np.log10(values[values > 0].min()))
        set_scale("symlog", linthresh=least, linscale=0.5)
        axis.axes.set(**{f"{axis.axis_name}lim": (-least / 4, 1.5 * values.max())})  # type: ignore[attr-defined]
    else:
        set_scale("log")
        span = values.max() / values.min()
        steps = (1,) if span > 100 else (1, 3) if span > 20 else (1, 2, 5)
        is_short = span < 4
        axis.set_major_locator(
            ticker.MaxNLocator(4) if is_short else ticker.LogLocator(subs=steps, numticks=6)
        )
    axis.set_major_formatter(tick_label)
    axis.set_minor_locator(ticker.NullLocator())
