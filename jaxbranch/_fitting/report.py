"""Reports for people, as plain text or HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from .._observation.observe import formula
from .._process.process import choose_observable
from .._text import aligned, counted, number, printable

if TYPE_CHECKING:
    from .result import FitResult
    from .uncertainty import Estimate

# Models whose AIC is within this distance of the best are about as well supported.
INDISTINCT_AIC = 2.0


class Report(NamedTuple):
    title: str
    summary: list[str]
    table: list[list[str]]  # The first row is the header.
    notes: list[str]
    warnings: Sequence[str]


def fit_report(result: FitResult) -> Report:
    """What was fitted, how well, and what the data says about each parameter."""
    data, options = result.data, result.options
    points = f"{counted(len(data), 'point')}, {counted(result.dof, 'degree')} of freedom"
    if data.sigma is not None:
        quality = f"χ² = {result.chi2:.4f} ({points})."
    else:
        quality = (
            f"Residual sum of squares {result.chi2:.4g} ({points}). The data has no uncertainties"
        )
        quality += (
            f": the noise is estimated from the residuals, σ = {result.noise:.3g}."
            if result.noise
            else "."
        )
    arrived = sum(
        result.start_chi2 <= result.start_chi2[0] * 1.001 + 1e-12 * data.values.max() ** 2
    )
    summary = [
        quality,
        f"{'Converged' if result.converged else 'NOT CONVERGED'}; {arrived} of "
        f"{options['starts']} starts reached this minimum.",
        f"The data determines {counted(result.combinations, 'combination')} "
        f"of {counted(len(result.free), 'free parameter')}.",
    ]
    table = [["parameter", "value", "95% interval", "status"]] + [
        [name, number(estimate.value, 4), _interval(estimate), estimate.status]
        for name, estimate in result.parameters.items()
    ]
    notes = []
    if result.time_scale:
        notes.append(
            f"{result.time_scale} is held fixed to set the unit of time, "
            "which frequencies do not see."
        )
    if any(e.status not in ("determined", "fixed") for e in result.parameters.values()):
        notes.append(
            "Where an interval is open, the value is one of many that fit: "
            "quote the bound, not the value."
        )
    notes.append(
        f"jaxbranch {result.version} on {result.device}, {options['precision']}, "
        f"seed {options['seed']}."
    )
    title = f"Fit of {formula(result.model, choose_observable(result.model))} to {data.label}"
    return Report(title, summary, table, notes, result.warnings)


def _interval(estimate: Estimate) -> str:
    low, high = estimate.low, estimate.high
    if low is None:
        return "" if high is None else f"< {number(high, 3)}"
    if high is None:
        return f"> {number(low, 3)}"
    digits = next((d for d in range(3, 12) if high - low > 10 ** (2 - d) * high), 12)
    return f"{number(low, digits)} to {number(high, digits)}"


def comparison_report(results: Mapping[str, FitResult]) -> Report:
    """The ranking of fits that are sorted by AIC."""
    best_name, best = next(iter(results.items()))
    measure = "χ²" if best.data.sigma is not None else "RSS"
    table = [["rank", "model", "free", measure, "AIC", "ΔAIC", "AICc"]] + [
        [
            str(rank),
            name,
            str(len(result.free)),
            number(result.chi2, 4),
            f"{result.aic:.2f}",
            f"{result.aic - best.aic:.2f}",
            "undefined" if result.aicc is None else f"{result.aicc:.2f}",
        ]
        for rank, (name, result) in enumerate(results.items(), 1)
    ]
    close = [n for n, r in results.items() if r is not best and r.aic - best.aic < INDISTINCT_AIC]
    verdict = f"{best_name} ranks first"
    verdict += f", but the data does not tell it from {', '.join(close)}." if close else "."
    notes = [
        "A ΔAIC below 2 is no evidence against a model; one above 10 rules it out.",
        f"jaxbranch {best.version} on {best.device}, {best.options['precision']}.",
    ]
    warnings = [
        f"{name}: {text}" for name, result in results.items() for text in result._cautions()
    ]
    return Report(f"Models compared on {best.data.label}", [verdict], table, notes, warnings)


def as_text(report: Report) -> str:
    """For a terminal or a lab book."""

    def paragraph(lines: Sequence[str]) -> str:
        return "\n".join(
            textwrap.fill(printable(line), 100, break_on_hyphens=False) for line in lines
        )

    warnings = [f"Warning: {text}" for text in report.warnings]
    parts = [paragraph([report.title, *report.summary]), aligned(report.table)]
    return "\n\n".join(filter(None, [*parts, paragraph(report.notes), paragraph(warnings)]))


def as_html(report: Report) -> str:
    """For a notebook."""

    def tagged(tag: str, texts: Sequence[str]) -> str:
        # Notebooks typeset whatever stands between dollar signs in one text node.
        safe = (html.escape(text).replace("$", "<span>$</span>") for text in texts)
        return "".join(f"<{tag}>{text}</{tag}>" for text in safe)

    header, *rows = report.table
    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    return (
        f"<div>{tagged('h4', [report.title])}{tagged('p', report.summary)}"
        f"<table><tr>{tagged('th', header)}</tr>{body}</table>{tagged('p', report.notes)}"
        f"{tagged('p', [f'Warning: {text}' for text in report.warnings])}</div>"
    )
