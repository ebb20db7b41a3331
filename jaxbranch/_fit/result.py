"""The result of a fit."""

import dataclasses
from typing import Any

from .._intervals.analysis import Analysis
from .._util.errors import optional
from .._util.text import as_html, as_text
from .summary import fit_report
from .warnings import all_warnings


class FitResult(Analysis):
    """What `fit` found. Printing it gives the report, as does showing it in a notebook.

    `parameters`, `derived`, `warnings`, `profiles` and `curves` need profile likelihoods, which
    are computed when first read.
    """

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before quoting the result."""
        return all_warnings(self)

    def to_pandas(self) -> Any:
        """A DataFrame of the parameters, by name. An open end is NaN."""
        rows = {name: dataclasses.asdict(x) for name, x in self.parameters.items()}
        frame = optional("pandas").DataFrame.from_dict(rows, orient="index")
        return frame.astype({"low": float, "high": float}).rename_axis("parameter")

    def __repr__(self) -> str:
        return f"<FitResult of {self.data.label}: chi2={self.chi2:.6g}, converged={self.converged}>"

    def __str__(self) -> str:
        return as_text(fit_report(self))

    def _repr_html_(self) -> str:
        return as_html(fit_report(self))
