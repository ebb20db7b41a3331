"""The result of a fit, as a user gets it: with its warnings, its report, and questions to ask."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._intervals.bootstrap import MAX_DRAWS, Resampled, resample
from .._intervals.functions import find_interval
from .._intervals.profile import Estimate
from .._util.errors import MAX_SEED, InputError, optional, whole_number
from .._util.text import as_html, as_text
from .fitted import Fitted
from .prediction import points_asked, prediction_at
from .summary import fit_report
from .warnings import all_warnings


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitResult(Fitted):
    """What `fit` found. Printing it gives the report, as does showing it in a notebook.

    `parameters`, `derived`, `warnings`, `profiles` and `curves` need profile likelihoods, which
    are computed when first read. Nothing changes the fit itself once it has been returned.

    Example:
        >>> model, data = jb.load_model("copolymer-terminal"), jb.read_measurements("van-herk-1997")
        >>> result = jb.fit(model, data)
        >>> result.converged, result.free, result.dof
        (True, ('p11.rate', 'p22.rate'), 5)
    """

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before quoting the result."""
        return all_warnings(self)

    def predict(
        self, conditions: Any, observable: str | None = None, group: str | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the fitted model gives under other conditions, with its 95% band.

        The band is that of the curve. A new measurement scatters about the curve by its own σ.

        Args:
            conditions: numbers or arrays by name, or a DataFrame. One that is left out has the
                value that it has in all the data, except for the conversion, which is then 0.
            observable: any of the model's. The default is the first that the data measures.
            group: with a split, the group whose parameters to use.

        Returns:
            `(values, low, high)`, in the shape of the conditions. The last two are NaN if the fit
            has no intervals.

        Example:
            >>> model = jb.load_model("copolymer-terminal")
            >>> result = jb.fit(model, jb.read_measurements("van-herk-1997"))
            >>> value, low, high = result.predict({"monomer_1": 0.5, "monomer_2": 0.5})
            >>> print(f"{value:.2f} ({low:.2f} to {high:.2f})")
            0.48 (0.46 to 0.49)
        """
        points, shape = points_asked(self, conditions, observable, group)
        values, low, high = prediction_at(self, points)
        return values.reshape(shape), low.reshape(shape), high.reshape(shape)

    def interval(
        self, function: Callable[..., Any], groups: Sequence[str] | None = None
    ) -> Estimate:
        """The 95% profile interval of any number that follows from the model.

        Args:
            function: takes a model. One written with `jax.numpy` is compiled into the search, which
                takes a few seconds. Any other is followed by its differences.
            groups: with a split, the groups whose models the function takes, in order.

        Returns:
            Its `value`, `low`, `high` and `status`.

        Example:
            >>> model = jb.load_model("copolymer-terminal")
            >>> result = jb.fit(model, jb.read_measurements("van-herk-1997"))
            >>> product = result.interval(lambda m: math.prod(m.parameters.values()))
            >>> print(f"{product.low:.1f} to {product.high:.1f}")
            1.8 to 3.3
        """
        return find_interval(
            self.likelihood, function, [groups] if isinstance(groups, str) else groups
        )

    def bootstrap(self, n: int, seed: int = 0) -> dict[str, Resampled]:
        """Refit `n` data sets drawn from this fit, all at once. The report then shows it.

        Each is the fitted values plus Gaussian noise of the fit's σ, and what random errors in the
        uncertain conditions would do to them. An estimated σ is itself drawn
        anew for each set, so that the intervals allow for its doubt as Student's t does.

        Args:
            n: how many data sets. A thousand or more give steady ends.
            seed: fixes them.

        Returns:
            For each free parameter, the `low` and `high` ends of the central 95% of its `samples`.

        Example:
            >>> model = jb.load_model("copolymer-terminal")
            >>> result = jb.fit(model, jb.read_measurements("van-herk-1997"))
            >>> r1 = result.bootstrap(1000)["p11.rate"]
            >>> print(f"{r1.low:.1f} to {r1.high:.1f}")
            1.2 to 1.7
        """
        count = whole_number("the number of bootstrap sets", n, 2, MAX_DRAWS)
        random = np.random.default_rng(whole_number("the seed", seed, 0, MAX_SEED))
        if None in self.noises.values():
            raise InputError(
                "the noise of this data is not known, so no data sets can be drawn from the fit; "
                "give uncertainties, add points or fix parameters"
            )

        def draw(sets: int) -> tuple[np.ndarray, np.ndarray]:
            return self.noise_model.draw(self.dof_of_estimates, sets, random)

        resampled = resample(self.at_best, draw, count)
        self.resampled.update(resampled)
        return resampled

    def to_pandas(self, derived: bool = False) -> Any:
        """A DataFrame of the parameters by name, and the `derived` values too if you ask for them.

        An open end is NaN.
        """
        estimates = self.parameters | (self.derived if derived else {})
        rows = {name: dataclasses.asdict(x) for name, x in estimates.items()}
        frame = optional("pandas").DataFrame.from_dict(rows, orient="index")
        return frame.astype({"low": float, "high": float}).rename_axis("parameter")

    def __repr__(self) -> str:
        return f"<FitResult of {self.data.label}: chi2={self.chi2:.6g}, converged={self.converged}>"

    def __str__(self) -> str:
        return as_text(fit_report(self))

    def _repr_html_(self) -> str:
        return as_html(fit_report(self))
