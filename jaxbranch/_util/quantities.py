"""Names and constants that the command line needs before it loads JAX."""

import re

from .errors import InputError

MONOMER, CONTROL_AGENT = "monomer", "control_agent"
CONVERSION, TEMPERATURE = "conversion", "temperature"
RATIO, BRANCHING_FRACTION = "ratio", "branching_fraction"

STARTS = 32  # Of a fit, by default.

GAS_CONSTANT = 8.314462618e-3  # kJ/(mol K)
ZERO_CELSIUS = 273.15
# No polymerization runs below this many kelvin, and many run at that many degrees Celsius.
COLDEST = 150.0


def kelvin(text: str) -> float:
    """The temperature in "60C", "60 °C", "333.15K" or "333.15". Other text is a ValueError."""
    if celsius := re.fullmatch(r"(?i)(.+?)\s*(?:[°º]?\s*C|℃)", text.strip()):
        return round(float(celsius[1]) + ZERO_CELSIUS, 10)
    return float(text.strip().rstrip("Kk"))


def check_kelvin(name: str, lowest: float) -> None:
    if lowest < COLDEST:
        raise InputError(
            f"{name} is in kelvin, and {lowest:g} is below {COLDEST:g} K: is it Celsius? "
            f"{lowest:g} °C is {lowest + ZERO_CELSIUS:g} K, or {lowest:g}C on the command line"
        )
