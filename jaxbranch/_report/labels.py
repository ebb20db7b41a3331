"""What a figure calls its axes and its series: the table's own words wherever it has them."""

import re

import numpy as np

from .._data.matching import observable_for
from .._data.measurements import Measurements
from .._exact.predict import formula
from .._model import Process
from .._model.mechanisms import BRANCHING
from .._model.observable import Assay
from .._panels.panels import Panel
from .._panels.series import TOTAL, Series
from .._tables.cells import is_numeric
from .._tables.units import FRACTION, Display
from .._tables.vocabulary import names_run
from .._util.quantities import (
    CLOCKS,
    COMPOSITION,
    CONVERSION,
    DISPERSITY,
    FEED,
    MN,
    MONOMER_FRACTION,
    MW,
    RATIO,
    TEMPERATURE,
    TIME,
    comonomers,
    feed_names,
    is_dotted,
    share_name,
)

# A label names a series if it is no longer than this. So many replicate runs are listed by name.
MAX_NAME_LETTERS, MAX_REPLICATES = 30, 3
# Runs with names that differ in more than this are labelled by their name and temperature.
MAX_SETTINGS = 2


def observable_label(model: Process, name: str) -> str:
    if name == RATIO and model.ratio == BRANCHING:
        return "branching fraction"
    return formula(model, name).replace("_", " ")


def assay_title(model: Process, name: str) -> str:
    """`observable_label`, with the unit of what a sample of a run holds."""
    if not isinstance(model.observables[name], Assay) or name == CONVERSION:
        return observable_label(model, name)
    titles = {MN: "Mn (g/mol)", MW: "Mw (g/mol)", DISPERSITY: "Đ", TIME: "time (s)"}
    return titles.get(name, f"{observable_label(model, name)} (mol/L)")


def _has_own_words(data: Measurements, name: str) -> bool:
    return data.display(name).title.replace(" ", "_") != name


def quantity_display(data: Measurements, name: str) -> Display:
    """A condition in the data's own words, or if it only has our name for it, in plain ones."""
    feeds = feed_names(data.conditions)
    if name in feeds and name not in data.conditions:
        return _feed_display(data, name, feeds[name])
    if name == TOTAL:
        first = data.display(comonomers(data.conditions)[0])
        return first._replace(title=f"{TOTAL} ({first.unit})" if first.unit else TOTAL)
    if _has_own_words(data, name):
        return data.display(name)
    if name == TEMPERATURE:
        return Display(f"{TEMPERATURE} (K)", "K")
    return data.display(name)._replace(title=name.replace("_", " "))


def _feed_display(data: Measurements, feed: str, monomer: str) -> Display:
    totals = sum(data.conditions[name] for name in comonomers(data.conditions))
    own = data.display(monomer)
    is_share = np.allclose(totals, 1) and own.dimension in (None, FRACTION)
    if is_share and not own.title.replace(" ", "_").startswith(monomer):
        return own
    return data.displays.get(feed) or Display.of_share(FEED, monomer.replace("_", " "))


def observable_display(data: Measurements, model: Process, name: str) -> Display:
    is_assay = isinstance(model.observables.get(name), Assay)
    is_charge = is_assay and name in data.conditions and data.measured_as(name) == name
    if _has_own_words(data, data.measured_as(name)) and not is_charge:
        return data.display(data.measured_as(name))
    if is_assay:
        return Display(assay_title(model, name))
    for number, monomer in enumerate(comonomers(model.concentrations), 1):
        for kind in (COMPOSITION, MONOMER_FRACTION):
            if name == share_name(kind, number):
                return Display.of_share(kind, monomer.replace("_", " "))
    title = observable_label(model, observable_for(model, name) or name)
    return data.display(name)._replace(title=title)


def series_labels(data: Measurements, panel: Panel, groups: list[str]) -> list[str]:
    """For example "bulk: [M]0 = 7 M, X ≈ 90%". `groups` has each series' group, if it has one."""
    names = groups if any(groups) else _names(data, panel)
    settings = [_settings(data, panel, series) for series in panel.series]
    if panel.axis == TIME and all(names) and max(map(len, settings)) > MAX_SETTINGS:
        settings = [_settings(data, panel, x._replace(held=_temperature(x))) for x in panel.series]
    labels = [
        ": ".join(filter(None, [name, ", ".join(own)]))
        for name, own in zip(names, settings, strict=True)
    ]
    is_ambiguous = panel.axis == TIME and len(set(labels)) < len(labels)
    return (
        [f"run {k}: {x}".rstrip(": ") for k, x in enumerate(labels, 1)] if is_ambiguous else labels
    )


def _temperature(series: Series) -> dict[str, float]:
    return {name: x for name, x in series.held.items() if name == TEMPERATURE}


def _settings(data: Measurements, panel: Panel, series: Series) -> list[str]:
    """What its curve holds, of the variables that are not the same throughout."""
    members = np.concatenate([one.members for one in panel.series])
    texts = []
    for name, value in series.held.items():
        if np.ptp(panel.variables[name][members]) and not is_dotted(name):
            display, is_typical = quantity_display(data, name), name in series.typical
            title, unit = _title_and_unit(display)
            number = float(f"{display.shown(value):.{3 if is_typical else 4}g}")
            texts.append(f"{title} {'≈' if is_typical else '='} {number:g}{unit}")
    for name in series.following:
        texts.append(f"{_title_and_unit(quantity_display(data, name))[0]} in step with the axis")
    return texts


def _title_and_unit(display: Display) -> tuple[str, str]:
    """The title without a unit at its end, and that unit as it would follow a number."""
    unit = re.escape(display.unit)
    found = re.fullmatch(rf"(.+?)\s*(?:\({unit}\)|\[{unit}\]|/\s*{unit})", display.title)
    if not (display.unit and found):
        return display.title, ""
    if display.dimension == FRACTION and display.scale == 1:
        return found[1], ""
    return found[1], display.unit if display.unit == "%" else f" {display.unit}"


def _names(data: Measurements, panel: Panel) -> list[str]:
    """From a label of the table that tells the series apart, such as the run or the solvent."""
    for title in sorted(data.labels, key=lambda x: not names_run(x)) if panel.series[1:] else ():
        column, is_run = np.array(data.labels[title]), names_run(title)
        texts = [list(dict.fromkeys(column[series.members].tolist())) for series in panel.series]
        every = [text for own in texts for text in own]
        most = MAX_REPLICATES if is_run and panel.axis in CLOCKS else 1
        is_distinct = len(set(every)) == len(every) and max(map(len, texts)) <= most
        is_short = all(0 < len(text) <= MAX_NAME_LETTERS for text in every)
        if is_distinct and is_short and (is_run or not any(map(is_numeric, every))):
            is_code = is_run and all(len(text) <= 3 for text in every)
            return [(f"{title} " if is_code else "") + ", ".join(own) for own in texts]
    return [""] * len(panel.series)
