"""Units, as the power of ten that turns a number into a fraction or into mol/L."""

import re
import unicodedata

PREFIXES = {"": 0, "m": -3, "u": -6, "μ": -6, "n": -9}
VOLUMES = {"l": 0, "dm3": 0, "ml": 3, "cm3": 3, "m3": -3}

PERCENT = re.compile(r"(mol|mole|wt|vol|w/w)?-?(%|percent|pct)(mol|wt|w/w)?")
MOLAR = re.compile(r"([muμn]?)(?:m|molar|mol/?(l|dm3|ml|cm3|m3))")
FRACTIONS = {"-", "1", "fraction", "molfraction", "molefraction", "mol/mol", "dimensionless"}
# Parameters are stated per unit of concentration, so these need no conversion.
OTHER_CONCENTRATIONS = {"g/l", "mol/kg", "ppm", "eq", "equiv", "au"}


def _compact(unit: str) -> str:
    """One spelling for mol·L⁻¹, mol L^-1 and mol/l. Case is ignored: nobody means megamolar."""
    text = unicodedata.normalize("NFKC", unit).casefold().replace("−", "-").replace("–", "-")
    text = re.sub(r"[\s·⋅*^._]", "", text)
    return re.sub(r"(l|m)-([13])$", lambda m: m[1] + m[2].replace("1", ""), text)


def exponent(unit: str, *, concentration: bool) -> int | None:
    """The power of ten for `unit`, or None if it is not a unit of such a quantity."""
    text = _compact(unit)
    if PERCENT.fullmatch(text):
        return -2
    if text in FRACTIONS:
        return 0
    if not concentration:
        return -3 if text == "‰" else None
    if molar := MOLAR.fullmatch(text):
        return PREFIXES[molar[1]] + VOLUMES[molar[2] or "l"]
    return 0 if text in OTHER_CONCENTRATIONS else None
