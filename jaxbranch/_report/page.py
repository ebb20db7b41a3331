"""A whole fit as one self-contained web page."""

import base64
import html
from collections.abc import Mapping
from typing import NamedTuple

from .._fit.result import FitResult
from .._panels.titles import observable_display, quantity_display
from .._util.text import Report, as_html, html_table, number, tagged
from .mechanism import reaction_table

MAX_ROWS = 500
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222 }
body { max-width: 62em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.4em } h2 { font-size: 1.15em; margin-top: 2em } p { margin: 0.4em 0 }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
table { display: block; overflow-x: auto }
th, td { text-align: left; padding: 0.15em 1.4em 0.15em 0 } th { border-bottom: 1px solid #888 }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: 0.4em 0.8em }
figure { margin: 2em 0 } img { max-width: 100%; max-height: 36em }
figcaption { max-width: 48em; color: #444 }
pre { white-space: pre-wrap; background: #f4f4f4; padding: 0.8em }
"""


class Picture(NamedTuple):
    png: bytes
    caption: str


def fit_page(
    result: FitResult, report: Report, pictures: Mapping[str, Picture], model: str, command: str
) -> bytes:
    """`pictures` are by name, and `model` is the text of the fitted model's file."""
    images = (
        f'<figure><img alt="{html.escape(name)}" '
        f'src="data:image/png;base64,{base64.b64encode(picture.png).decode()}">'
        f"{tagged('figcaption', [f'Figure {k}. {picture.caption}'])}</figure>"
        for k, (name, picture) in enumerate(pictures.items(), 1)
    )
    shortened = []
    if len(result.data) > MAX_ROWS:
        shortened.append(f"These are the first {MAX_ROWS} points; points.csv has all.")
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(report.title)}</title><style>{STYLE}</style></head><body>",
        as_html(report, "h1"),
        "<h2>Mechanism</h2>",
        html_table(reaction_table(result.model)),
        "<h2>Figures</h2>",
        *images,
        "<h2>Points</h2>",
        html_table(_points(result)) + tagged("p", shortened),
        f"<h2>How the data was read</h2><ul>{tagged('li', result.data.notes)}</ul>",
        f"<h2>Command</h2><pre>{html.escape(command)}</pre>",
        f"<h2>Fitted model</h2><pre>{html.escape(model)}</pre></body></html>",
    ]
    return "\n".join(parts).encode(errors="replace")


def _points(result: FitResult) -> list[list[str]]:
    """In the user's units."""
    data = result.data
    across = {name: quantity_display(data, name) for name in data.conditions}
    rows = [
        [*data.labels, *(x.title for x in across.values()), "observable", "measured", "σ", "fitted"]
    ]
    for k, name in enumerate(data.observables[:MAX_ROWS]):
        up = observable_display(data, result.model, name)
        sigma = float("nan") if data.sigma is None else data.sigma[k]
        rows.append(
            [
                *(texts[k] for texts in data.labels.values()),
                *(number(x.shown(data.conditions[key][k])) for key, x in across.items()),
                up.title,
                number(up.shown(data.values[k])),
                number(sigma / up.scale, 3) if sigma > 0 else "",
                number(up.shown(result.predicted[k]), 4),
            ]
        )
    return rows
