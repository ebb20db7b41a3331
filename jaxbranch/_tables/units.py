"""Units, and how they turn a number into a fraction, into mol/L or into kelvin."""

import functools
import re
import unicodedata
from typing import Any, NamedTuple

from .._util.quantities import ZERO_CELSIUS

FRACTION, MOLAR, KELVIN, PER_SECOND, MOLAR_MASS = "fraction", "mol/L", "K", "1/s", "g/mol"
MASS_FRACTION, VOLUME_FRACTION = "mass fraction", "volume fraction"
GRAMS_PER_LITRE, MOLAL, GRAMS, MOLES, LITRES = "g/L", "mol/kg", "g", "mol", "L"
OTHER_CONCENTRATIONS = {
    **dict.fromkeys(("g/l", "gl", "mg/ml", "g/dm3", "kg/m3"), GRAMS_PER_LITRE),
    **dict.fromkeys(("eq", "equiv", "equivalents"), "eq"),
    **dict.fromkeys(
        ("w/w", "wt/wt", "g/g", "wtfraction", "weightfraction", "massfraction"), MASS_FRACTION
    ),
    "v/v": VOLUME_FRACTION,
    "mol/kg": MOLAL,
    "ppm": "ppm",
    "au": "a.u.",
}
SHARES = (FRACTION, MASS_FRACTION, VOLUME_FRACTION)
MASSES = (MASS_FRACTION, GRAMS_PER_LITRE, GRAMS)
# What was measured out. It is no concentration, but two of them make a ratio.
AMOUNTS = (GRAMS, MOLES, LITRES)
# What gives moles only with a molar mass or a density.
NOT_MOLAR = (*MASSES, VOLUME_FRACTION, LITRES, "ppm")
CONCENTRATIONS = {MOLAR, FRACTION, *OTHER_CONCENTRATIONS.values()}

_PREFIXES = {"": 0, "m": -3, "u": -6, "μ": -6, "n": -9}
_VOLUMES = {"l": 0, "dm3": 0, "ml": 3, "cm3": 3, "m3": -3}
_PERCENT = re.compile(
    r"(mol|mole|wt|weight|mass|vol|w/w|v/v)?-?(?:%|percent|pct)(mol|wt|vol|w/w|v/v)?"
)
_MOLAR = re.compile(r"([muμn]?)(?:m|molar|mol/?(l|dm3|ml|cm3|m3))")
_PER_UNITS = re.compile(
    r"(?:per|/)?1(00|,?000|0,?000)(?:(?:monomer|repeat(?:ing)?)?units?|monomers?)"
)
_FRACTIONS = {"-", "1", "fraction", "molfraction", "molefraction", "mol/mol", "dimensionless"}
_POWER = re.compile(r"10\s*(?:\^\s*\(?([+-]?\d{1,2})\)?|(-\d{1,2}))|1[eE]([+-]?\d{1,2})")


class Unit(NamedTuple):
    """A number x in this unit is x · 10^power + offset in the unit of its `dimension`."""

    text: str
    dimension: str | None  # None for a bare power of ten.
    power: int = 0
    offset: float = 0.0

    def same_as(self, other: "Unit") -> bool:
        return self[1:] == other[1:]


PERCENT = Unit("%", FRACTION, -2)


class Display(NamedTuple):
    """How the user wrote a quantity, so that output can too: value = scale · shown + offset."""

    title: str
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    dimension: str | None = None

    @classmethod
    def in_base_unit(cls, name: str, dimension: str) -> "Display":
        unit = "mol/mol" if dimension == FRACTION else dimension
        return cls(f"{name.replace('_', ' ')} ({unit})", unit, dimension=dimension)

    def shown(self, values: Any) -> Any:
        return (values - self.offset) / self.scale


@functools.lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, perhaps after a power of ten as in "10-3 M"."""
    plain = re.sub("[º˚]", "°", text.strip())
    plain = re.sub(r"10(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "10^", plain)
    plain = re.sub("[−–]", "-", unicodedata.normalize("NFKC", plain))
    power = 0
    if scaled := _POWER.match(plain):
        power, plain = int(next(filter(None, scaled.groups()))), plain[scaled.end() :]
        if not plain.strip():
            return Unit(text, None, power)
    if amount := re.fullmatch(r"\s*(?:([muμ]?)(g|mol)|([muμ])[lL])", plain):
        return Unit(text, amount[2] or LITRES, power + _PREFIXES[amount[1] or amount[3] or ""])
    unit = _plain_unit(text, _compact(plain))
    return unit and unit._replace(power=unit.power + power)


def _compact(unit: str) -> str:
    """One spelling for mol·L⁻¹, mol L^-1 and mol/l. Case is ignored: nobody means megamolar."""
    text = re.sub(r"[\s·⋅*^._]", "", unit.casefold())
    return re.sub(r"(l|m)-([13])$", lambda m: m[1] + m[2].replace("1", ""), text)


def _plain_unit(text: str, compact: str) -> Unit | None:
    if percent := _PERCENT.fullmatch(compact):
        basis = percent[1] or percent[2] or "mol"
        by_size = VOLUME_FRACTION if basis[0] == "v" else MASS_FRACTION
        return Unit(text, FRACTION if basis.startswith("mol") else by_size, -2)
    if compact in _FRACTIONS or compact in ("‰", "permille"):
        return Unit(text, FRACTION, 0 if compact in _FRACTIONS else -3)
    if per := _PER_UNITS.fullmatch(compact):
        return Unit(text, FRACTION, -per[1].count("0"))
    if molar := _MOLAR.fullmatch(compact):
        return Unit(text, MOLAR, _PREFIXES[molar[1]] + _VOLUMES[molar[2] or "l"])
    if re.fullmatch(r"(°|o|deg(rees?)?)?c(elsius)?", compact):
        return Unit(text, KELVIN, 0, ZERO_CELSIUS)
    if compact in ("k", "°k", "kelvin"):
        return Unit(text, KELVIN)
    if compact in ("1/s", "/s", "s-1", "pers", "persecond", "hz"):
        return Unit(text, PER_SECOND)
    if compact in ("g/ml", "g/cm3", "%w/v", "w/v%", "g/100ml"):
        return Unit(text, GRAMS_PER_LITRE, 3 if compact in ("g/ml", "g/cm3") else 1)
    if re.fullmatch(r"k?(g/?mol|da)", compact):
        return Unit(text, MOLAR_MASS)
    return Unit(text, OTHER_CONCENTRATIONS[compact]) if compact in OTHER_CONCENTRATIONS else None
