"""What the command line needs before it loads JAX: names, constants, and the axes of a grid."""

import itertools
import math
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, whole_number

MONOMER, CONTROL_AGENT = "monomer", "control_agent"
CONVERSION, TEMPERATURE = "conversion", "temperature"
TIME, RADICALS = "time", "radicals"
MN, MW, DISPERSITY = MOLAR_MASSES = "Mn", "Mw", "dispersity"
CLOCKS = CONVERSION, TIME  # What tells the samples of a run apart.
# What the warnings ask of a prediction. No model can take these names.
LIFETIME, IS_ABOVE_CEILING = "a radical's lifetime", "whether it is above the ceiling"
RATIO, BRANCHING_FRACTION = "ratio", "branching_fraction"
COMPOSITION, MONOMER_FRACTION, FEED = "composition", "monomer_fraction", "feed"
# The keys of `Measurements.rest`.
REST_SIGMA, EXCESS = "sigma", "excess"

# Of a fit, by default. With 32, a fit of CRP in bulk misses its best minimum one time in six.
STARTS = 128
# A reactor's coefficients are known to a decade or two beforehand, and its starts cost far more.
REACTOR_STARTS = 16

GAS_CONSTANT = 8.314462618e-3  # kJ/(mol K)
ZERO_CELSIUS = 273.15
TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
# No polymerization runs below this many kelvin, and many run at that many degrees Celsius.
COLDEST = 150.0


def share_name(name: str, monomer: int) -> str:
    """The quantity that is this monomer's share: composition, composition_2 and so on."""
    return name if monomer == 1 else f"{name}_{monomer}"


def comonomers(names: Collection[str]) -> tuple[str, ...]:
    """The monomers of a copolymerization among these names: monomer_1, monomer_2 and so on."""
    numbered = (f"{MONOMER}_{k}" for k in itertools.count(1))
    found = tuple(itertools.takewhile(names.__contains__, numbered))
    return found if len(found) > 1 else ()


def feed_names(names: Collection[str]) -> dict[str, str]:
    """Those monomers, by the names of their mole fractions in the feed."""
    return {share_name(FEED, k): name for k, name in enumerate(comonomers(names), 1)}


def rests_of(measured: Collection[str], conditions: Collection[str]) -> dict[str, list[str]]:
    """With three or more monomers, each share that is 1 less some measured ones; and those."""
    count, rests = len(comonomers(conditions)), {}
    for kind in (COMPOSITION, MONOMER_FRACTION) if count > 2 else ():
        shares = [share_name(kind, k + 1) for k in range(count)]
        lacking = [name for name in shares if name not in measured]
        if len(lacking) == 1:
            rests[lacking[0]] = [name for name in shares if name in measured]
    return rests


def stated_sigma(name: str, text: str) -> tuple[float, bool]:
    """The number in "0.005" or "2%", and whether it is a share of the value."""
    is_relative = text.strip().endswith("%")
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{name} must be a positive number or percentage, not {text!r}")
    return number / 100 if is_relative else number, is_relative


def kelvin(text: str) -> float:
    """The temperature in "60C", "60 °C", "333.15K" or "333.15". Other text is a ValueError."""
    if celsius := re.fullmatch(r"(?i)(.+?)\s*(?:[°º]?\s*C|℃)", text.strip()):
        return round(float(celsius[1]) + ZERO_CELSIUS, 10)
    return float(text.strip().rstrip("Kk"))


def seconds(text: str) -> float:
    """The time in "3h", "90 min", "45s" or "45". Other text is a ValueError."""
    if found := re.fullmatch(rf"(.+?)\s*({'|'.join(TIME_UNITS)})", text.strip().lower()):
        return float(found[1]) * TIME_UNITS[found[2]]
    return float(text)


def reader_of(name: str) -> Callable[[str], float]:
    """How the text of a condition's value, which may have a unit, becomes its number."""
    return kelvin if is_a_temperature(name) else seconds if is_a_time(name) else float


def is_a_temperature(name: str) -> bool:
    return bool(re.fullmatch(r"temperature|ramp\..+\.to", name))


def is_a_time(name: str) -> bool:
    return bool(re.fullmatch(r"time|(feed|ramp)\..+\.(start|stop)", name))


def is_dotted(name: str) -> bool:
    """Whether a condition is part of a feed or a ramp."""
    return bool(re.match(r"(feed|ramp)\..+\.", name))


def check_kelvin(name: str, lowest: float) -> None:
    if lowest < COLDEST:
        raise InputError(
            f"{name} is in kelvin, and {lowest:g} is below {COLDEST:g} K: is it Celsius? "
            f"{lowest:g} °C is {lowest + ZERO_CELSIUS:g} K, or {lowest:g}C on the command line"
        )


FORMS = "START:STOP:COUNT, START:STOP:COUNT:log or a list such as 0,0.01,0.1"


class Axis(NamedTuple):
    """Evenly spaced values are computed on demand, so that an axis may be too long for memory."""

    spacing: str  # "linear", "log" or "listed".
    anchors: tuple[float, ...]  # The two ends, or all the values of a list.
    size: int

    def at(self, index: np.ndarray) -> np.ndarray:
        """The values at these positions."""
        if self.spacing == "listed":
            return np.array(self.anchors)[index]
        start, stop = self.anchors
        steps = max(self.size - 1, 1)
        if self.spacing == "log":
            values = start * np.exp(index * ((math.log(stop) - math.log(start)) / steps))
        else:
            values = start + index * ((stop - start) / steps)
        return np.where(index == steps, stop, values)

    def values(self) -> np.ndarray:
        return self.at(np.arange(self.size))


def make_axis(name: str, description: Any) -> Axis:
    """The axis for a list of numbers, or for text in one of the `FORMS`.

    A temperature may be written as 60C or 333.15K, and a time as 90min or 3h.
    """
    number = reader_of(name)
    try:
        if isinstance(description, str) and ":" in description:
            parts = [part.strip().lower() for part in description.split(":")]
            spacing = "log" if "log" in parts else "linear"
            first, last, counted = (part for part in parts if part != spacing)
            start, stop, count = number(first), number(last), float(counted)
        else:
            listed = description.split(",") if isinstance(description, str) else description
            if isinstance(listed, list | tuple):
                listed = [number(x) if isinstance(x, str) else x for x in listed]
            (size,) = np.shape(values := np.atleast_1d(np.array(listed, float)))
            return Axis("listed", tuple(values.tolist()), whole_number(name, size, 1))
    except (TypeError, ValueError):
        raise InputError(f"{name} needs {FORMS}, not {description!r:.80}") from None
    if spacing == "log" and not (start > 0 and stop > 0):
        raise InputError(
            f"a logarithmic axis needs positive ends, but {name} has {start:g} and {stop:g}"
        )
    return Axis(spacing, (start, stop), whole_number(f"the count of {name}", count, 1))
