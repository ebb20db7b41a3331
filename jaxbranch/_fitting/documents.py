"""A report's parts, and how they are set as text or HTML."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from .._text import aligned, encodable, printable

WIDTH = 100


class Report(NamedTuple):
    title: str
    summary: list[str]
    tables: list[list[list[str]]]  # The first row of each is its header.
    notes: list[str]
    warnings: Sequence[str] = ()


def as_text(report: Report) -> str:
    """For a terminal or a lab book. Signs that stdout cannot show are spelled out."""
    return encodable(as_unicode(report))


def as_unicode(report: Report) -> str:
    def paragraph(lines: Sequence[str]) -> str:
        return "\n".join(textwrap.fill(printable(x), WIDTH, break_on_hyphens=False) for x in lines)

    warnings = [f"Warning: {text}" for text in report.warnings]
    parts = [paragraph([report.title, *report.summary]), *map(aligned, report.tables)]
    return "\n\n".join(filter(None, [*parts, paragraph(report.notes), paragraph(warnings)]))


def tagged(tag: str, texts: Sequence[str], attributes: str = "") -> str:
    """Each text as an element."""
    # Notebooks typeset whatever stands between dollar signs in one text node.
    safe = (html.escape(printable(text)).replace("$", "<span>$</span>") for text in texts)
    return "".join(f"<{tag}{attributes}>{text}</{tag}>" for text in safe)


def html_table(table: Sequence[Sequence[str]]) -> str:
    header, *rows = table
    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    return f"<table><tr>{tagged('th', header)}</tr>{body}</table>"


def as_html(report: Report, heading: str = "h4") -> str:
    """For a notebook or a page."""
    warnings = [f"Warning: {text}" for text in report.warnings]
    parts = [
        tagged(heading, [report.title]),
        tagged("p", report.summary),
        tagged("p", warnings, ' class="warning"'),
        *map(html_table, report.tables),
        tagged("p", report.notes),
    ]
    return f"<div>{''.join(parts)}</div>"
