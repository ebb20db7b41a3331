"""What a report of a fit or of a comparison says."""

from collections.abc import Mapping

from .._data.matching import observable_for
from .._estimate.error_sources import is_in_situ
from .._exact.predict import formula
from .._exact.race import is_memoryless
from .._intervals.derived import stated_temperature
from .._intervals.profile import Estimate
from .._model.names import Name, in_brackets
from .._model.parameters import tabulate
from .._model.process import needs_temperature, steps_of, untied
from .._tables.units import PER_MOLAR_SECOND, PER_SECOND
from .._util.quantities import CLOCKS, ZERO_CELSIUS
from .._util.text import Report, counted, number
from .fitted import Fitted
from .warnings import IMPROBABLE, all_warnings, fit_warnings

# Models whose AIC is within this distance of the best are about as well supported.
INDISTINCT_AIC = 2.0
# Errors are never so nearly Gaussian that a smaller chance could be taken at its word.
LEAST_P_VALUE = 1e-6


def fit_report(result: Fitted) -> Report:
    """What was fitted, how well, and what the data says about each parameter."""
    data, model = result.data, result.model
    steps = "with" if result.steps is None else f"after {counted(result.steps, 'step')} of"
    summary = [
        _quality(result),
        *_shared_errors(result),
        f"{'Converged' if result.converged else 'NOT CONVERGED'} {steps} "
        f"{result.options['optimizer']}; {result.agreeing_starts} of {result.options['starts']} "
        "starts reached this minimum.",
    ]
    if None not in result.noises.values():
        summary.append(
            f"The data determines {counted(result.combinations, 'combination')} "
            f"of {counted(len(result.free), 'free parameter')}."
        )
    tables = [_table(result, "parameter", result.parameters)]
    if derived := {name: x for name, x in result.derived.items() if not _is_repeat(result, name)}:
        tables.append(_table(result, "derived", derived))
    if resampled := result.resampled:
        cells = (
            _interval(x.low, x.high)[0] if (x := resampled.get(k)) else "" for k in result.values
        )
        for row, cell in zip(tables[0], ["95% bootstrap", *cells], strict=True):
            row.insert(3, cell)
    names = (formula(model, observable_for(model, x) or x) for x in dict.fromkeys(data.observables))
    *others, last = names
    title = f"Fit of {' and '.join(filter(None, [', '.join(others), last]))} to {data.label}"
    return Report(title, summary, tables, _notes(result), all_warnings(result))


def _table(result: Fitted, head: str, estimates: Mapping[str, Estimate]) -> list[list[str]]:
    rows = [_row(name, estimate) for name, estimate in estimates.items()]
    table = [[head, "value", "95% interval", "status"], *rows]
    if any(units := [_unit_cell(result, result.name_of(name)) for name in estimates]):
        table = [[*row, unit] for row, unit in zip(table, ["unit", *units], strict=True)]
    return table


def _unit_cell(result: Fitted, name: Name) -> str:
    remark = "pre-exponential factor" if is_pre_exponential(result, name) else ""
    return ", ".join(filter(None, [unit_of(result, name), remark]))


def is_pre_exponential(result: Fitted, name: Name) -> bool:
    """Whether a law's rate is that at infinite temperature: the A of k = A exp(−Ea/RT)."""
    event = steps_of(result.model).get(name.event)
    if event is None or name.field != "rate" or name.temperature is not None:
        return False
    return event.activation_energy is not None and event.reference_temperature is None


def _is_repeat(result: Fitted, key: str) -> bool:
    """Whether a derived value says no more than another row: a mean time that is 1 / rate."""
    name = result.name_of(key)
    if not _is_mean_time(name):
        return False
    law = untied(result.model, steps_of(result.model))[name.event].distribution
    return name.temperature is not None or is_memoryless([law])


def _is_mean_time(name: Name) -> bool:
    return bool(name.event) and name.field == "mean_time"


def has_seconds(result: Fitted) -> bool:
    """Whether times are absolute, as Arrhenius rates and those fitted to a rate in 1/s are."""
    rates = PER_SECOND, PER_MOLAR_SECOND
    measures_rate = any(x.dimension in rates for x in result.data.displays.values())
    is_absolute = needs_temperature(result.model) or measures_rate or bool(result.model.reactions)
    return is_absolute and not result.held


def unit_of(result: Fitted, name: Name) -> str:
    """That of a parameter or a derived value, or nothing if it has none that is known."""
    row = tabulate(steps_of(result.model), {}, {}).get(name.in_model)
    kind = row.kind if row else name.field
    if kind == "energy":
        return "kJ/mol"
    if not name.event or not has_seconds(result):
        return ""
    order = sum(steps_of(result.model)[name.event].order.values())
    order -= name.event in result.model.reactions  # An event's order leaves out the radical.
    rates = {0.0: "1/s", 1.0: "L/(mol s)"}.get(order, f"(L/mol)^{order:g}/s")
    times = {0.0: "s", 1.0: "s mol/L"}.get(order, f"s (mol/L)^{order:g}")
    return {"rate": rates, "time": times, "mean_time": "s"}.get(kind, "")


def _quality(result: Fitted) -> str:
    points = f"{counted(len(result.data), 'point')}, {counted(result.dof, 'degree')} of freedom"
    noise = result.noise_model
    is_relative = noise.kind != "absolute"
    estimates = [_noise_estimate(result, name) for name in noise.members if result.noises[name]]
    estimated = ""
    if estimates:
        estimated = f": the noise is estimated from the residuals, {', '.join(estimates)}"
    if result.noise_model.is_single:
        squares = "Sum of squared relative residuals" if is_relative else "Residual sum of squares"
        return f"{squares} {result.chi2:.4g} ({points}). The data has no uncertainties{estimated}."
    lacks = "The measured values have no" if result.data.condition_sigma else "The data has no"
    lacks = lacks if result.data.sigma is None else "Not all the data has"
    chance = "" if result.p_value is None else f", {_p_value(result.p_value)}"
    if not result.noises:
        return f"χ² = {result.chi2:.4f} ({points}){chance}."
    # An estimated σ brings its points' χ² to their degrees of freedom, whatever the model.
    text = f"{points}. {lacks} uncertainties{estimated}."
    if result.data.sigma is None:
        return text
    chi2, dof = result.stated_chi2
    stated = f"χ² = {chi2:.4f} ({dof:.1f} degrees of freedom){chance}"
    return f"{text} For the points that have them, {stated}."


def _noise_estimate(result: Fitted, name: str) -> str:
    noise, scale = result.noise_model, result.noises[name] or 0.0
    text = (
        f"σ = {scale:.3g}"
        if noise.kind_of(name) == "absolute"
        else f"σ = {100 * scale:.3g}% of the value"
    )
    if len(noise.members) > 1 or result.data.sigma is not None:
        text += f" for {name}"
    if is_in_situ(result.data)[noise.members[name]].all():
        text += " in each monomer's column"
    if noise.may_be_zero(name, result.dof_of_estimates[name]):
        text += " (the errors of the conditions could explain all the scatter, or hide this much)"
    return text


def _p_value(chance: float) -> str:
    return f"p = {chance:.2g}" if chance >= LEAST_P_VALUE else f"p < {LEAST_P_VALUE:g}"


def _shared_errors(result: Fitted) -> list[str]:
    """A sentence on the errors beyond each point's own, if any were allowed for."""
    data, errors = result.data, []
    if not data.sampling:
        return []
    runs = counted(max(data.sampling.runs) + 1, "run")
    at_start = [name for name in data.condition_sigma if name not in CLOCKS]
    if at_start:
        errors.append(f"{' and '.join(at_start)} (one error for each of {runs})")
    errors += [f"{name} (one for each sample)" for name in CLOCKS if name in data.condition_sigma]
    if data.in_situ:
        has_first = any(x.endswith(("feed_sigma", "reference_sigma")) for x in data.in_situ)
        first = f", including the first of each run ({runs})" if has_first else ""
        errors.append(f"each monomer's amount in every spectrum{first}")
    sentences = [f"Allowed for: the uncertainty of {', and of '.join(errors)}."] if errors else []
    if any(data.sampling.lacks_last) and not data.in_situ:
        sentences.append("Fractions that sum to 1 count as one measurement with correlated parts.")
    return sentences


def _notes(result: Fitted) -> list[str]:
    notes = []
    shown = [result.name_of(key) for key in result.derived if not _is_repeat(result, key)]
    if any(map(_is_mean_time, shown)) or (shown and needs_temperature(result.model)):
        temperature = stated_temperature(result.model, result.data)
        at = f" and {temperature:g} K ({temperature - ZERO_CELSIUS:g} °C)" if temperature else ""
        notes.append(f"Derived values are at unit concentrations{at}.")
    if result.held:
        notes.append(
            f"{' and '.join(result.held)} {'is' if len(result.held) == 1 else 'are'} held fixed to "
            "set the unit of time, which this data does not see."
        )
    if any(e.status not in ("determined", "fixed") for e in result.parameters.values()):
        notes.append(
            "Where an interval is open, the value is one of many that fit: quote the bound, not "
            "the value. Open means that χ² is still acceptable at the parameter's limit, or a "
            "million times further out (100 kJ/mol for an activation energy). "
            "`jaxbranch suggest` says which experiments would narrow it."
        )
    if resampled := list(result.resampled.values()):
        text = f"The bootstrap refitted {len(resampled[0].samples):,} data sets drawn from the fit."
        if any(result.parameters[name].status != "determined" for name in result.free):
            text += " Where a profile is open, it shows only where those fits stopped."
        notes.append(text)
    precision, seed = result.options["precision"], result.options["seed"]
    return [*notes, f"jaxbranch {result.version} on {result.device}, {precision}, seed {seed}."]


def _row(name: str, estimate: Estimate) -> list[str]:
    interval, digits = _interval(estimate.low, estimate.high)
    return [name, number(estimate.value, max(digits, 4)), interval, estimate.status]


def _interval(low: float | None, high: float | None) -> tuple[str, int]:
    """Its text, and how many digits tell its ends apart."""
    if low is None or high is None:
        bounds = (
            f"{sign} {number(x, 3)}" for sign, x in ((">", low), ("<", high)) if x is not None
        )
        return "".join(bounds), 3
    size = max(abs(low), abs(high))
    digits = next((d for d in range(3, 12) if high - low > 10 ** (2 - d) * size), 12)
    return f"{number(low, digits)} to {number(high, digits)}", digits


def comparison_report(results: Mapping[str, Fitted]) -> Report:
    """The ranking of fits that are sorted by AIC."""
    best_name, best = next(iter(results.items()))
    measure = "RSS" if best.noise_model.is_single else "χ²"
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
    if best.noises and not best.noise_model.is_single:  # Then χ² is the same by construction.
        table = [[*row[:3], *row[4:]] for row in table]
    elif not best.noises:
        chances = ("" if x.p_value is None else _p_value(x.p_value) for x in results.values())
        table = [[*row, x] for row, x in zip(table, ["goodness of fit", *chances], strict=True)]
    close = [n for n, r in results.items() if r is not best and r.aic - best.aic < INDISTINCT_AIC]
    verdict = f"{best_name} ranks first"
    verdict += f", but the data does not tell it from {', '.join(close)}." if close else "."
    if all(x.p_value is not None and x.p_value < IMPROBABLE for x in results.values()):
        verdict = (
            "None of the models fits: each misses the data by far more than its uncertainties "
            "allow, or those are too small. The order says only which misses by least."
        )
    summary = [verdict, *_shared_errors(best)]
    notes = [
        "A ΔAIC below 2 is no evidence against a model; one above 10 rules it out.",
        *(
            f"{name} is charged for {counted(x.rank, 'combination')} of its free parameters, since "
            "no more change its predictions."
            for name, x in results.items()
            if x.rank is not None and x.rank < len(x.free)
        ),
        f"jaxbranch {best.version} on {best.device}, {best.options['precision']}.",
    ]
    warnings = list(best.data.warnings)
    warnings += [
        f"{name}: {x}"
        for name, result in results.items()
        for x in fit_warnings(result)
        if x not in best.data.warnings
    ]
    return Report(f"Models compared on {best.data.label}", summary, [table], notes, warnings)


def parameter_label(result: Fitted, key: str) -> str:
    """What a chemist calls it: r1 for p11.rate, and A and Ea for an Arrhenius law."""
    name = result.name_of(key)
    event = name.event + in_brackets(name.levels)
    if is_pre_exponential(result, name):
        return f"A of {event}"
    if name.event and name.field == "activation_energy":
        return f"Ea of {event}"
    return next((alias for alias, own in result.aliases.items() if own == key), key)
