"""What all the figures share."""

from __future__ import annotations

import io
import textwrap
from typing import TYPE_CHECKING, Any

from .._crp import BRANCHING
from .._observation.observe import formula
from .._process import Process
from .._quantities import RATIO
from .._text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# From the palette of Okabe and Ito, which readers with colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
GREY = "0.45"


def new_figure(width: float, height: float, title: str) -> Figure:
    """A figure of this size in inches, which pyplot does not know of and a notebook can show."""
    from matplotlib.figure import Figure

    class ShownFigure(Figure):
        def _repr_png_(self) -> bytes:
            return render(self, "png")

    figure = ShownFigure(figsize=(width, height), layout="constrained")
    figure.suptitle(textwrap.fill(literal(title), int(12 * width)), fontsize=11)
    return figure


def panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    """A figure with `count` small axes, up to three in a row."""
    columns = min(max(count, 1), 3)
    rows = max(-(-count // columns), 1)
    figure = new_figure(max(3.0 * columns, 4.5), 2.4 * rows + 0.4, title)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def render(figure: Figure, file_format: str) -> bytes:
    """The figure as the content of a "png", "pdf" or "svg" file."""
    content = io.BytesIO()
    quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if file_format == "png" else {}
    figure.savefig(content, format=file_format, dpi=200, **quick)
    return content.getvalue()


def literal(text: str) -> str:
    """`text` as matplotlib will show it letter for letter."""
    return printable(text).replace("$", r"\$")


def observable_label(model: Process, name: str) -> str:
    if name == RATIO and model.ratio == BRANCHING:
        return "branching fraction"
    return literal(formula(model, name).replace("_", " "))


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with a few plain numbers."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high < 10 * low:
        axis.set_major_locator(ticker.MaxNLocator(4))
    else:
        axis.set_major_locator(
            ticker.LogLocator(subs=(1,) if high > 100 * low else (1, 3), numticks=5)
        )
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
