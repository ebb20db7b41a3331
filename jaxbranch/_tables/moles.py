"""From masses to moles, where the model needs them or the molar masses are given."""

from collections.abc import Sequence

import numpy as np

from .._util.quantities import COMPOSITION, CONVERSION, MONOMER_FRACTION
from . import units
from .columns import ColumnReader, Log
from .layout import Table
from .units import Display
from .vocabulary import Vocabulary

Columns = dict[str, np.ndarray]

PER_KILOGRAM = (units.MASS_FRACTION, units.MOLAL)
PROPORTIONAL_TO_MOLES = (units.FRACTION, units.MOLES, units.MOLAL, "eq")


def masses_for(
    names: Sequence[str], vocabulary: Vocabulary, table: Table, title: str
) -> np.ndarray:
    """The molar masses that the column with this title needs."""
    masses = dict(vocabulary.molar_masses)
    if lacking := [f"--molar-mass {name}=G_PER_MOL" for name in names if name not in masses]:
        cause = f"it is by mass, and the model needs moles; give {' '.join(lacking)}"
        raise table.error(cause, title)
    return np.array([masses[name] for name in names])


def in_moles(
    conditions: Columns, displays: dict[str, Display], reader: ColumnReader, log: Log
) -> None:
    """Convert the concentrations in place. A unit that only rescales a fitted time may stay."""
    vocabulary = reader.vocabulary
    rivals = [x for x in vocabulary.monomers if x in conditions and x not in vocabulary.absolute]
    _feed_in_moles(rivals, conditions, displays, reader, log)
    for name in conditions:
        display = displays[name]
        in_proportion = name in rivals and display.dimension in PROPORTIONAL_TO_MOLES
        is_ready = display.dimension in (None, units.MOLAR, units.KELVIN)
        if name == CONVERSION or is_ready or in_proportion:
            continue
        is_possible = display.dimension == units.GRAMS_PER_LITRE or (
            display.dimension in PER_KILOGRAM and vocabulary.density
        )
        if name in (*vocabulary.absolute, *rivals) or (
            is_possible and name in dict(vocabulary.molar_masses)
        ):
            conditions[name] = conditions[name] * _molarity(name, display, reader)
            displays[name] = _converted(name, display, units.MOLAR, log)
        else:
            log.notes.append(f"{name} stays in {display.unit}, which fitted times then refer to")


def _feed_in_moles(
    names: list[str],
    conditions: Columns,
    displays: dict[str, Display],
    reader: ColumnReader,
    log: Log,
) -> None:
    """Of a copolymer's monomers only the ratios count, so masses need no volume."""
    dimensions = {displays[name].dimension for name in names} - {None}
    if len(dimensions) > 1 and dimensions != {units.MOLAR, units.GRAMS_PER_LITRE}:
        cause = " and ".join(repr(displays[name].title) for name in names)
        raise reader.table.error(f"{cause} are in different kinds of unit")
    if dimensions & {units.MASS_FRACTION, units.GRAMS, "ppm"}:
        masses = masses_for(names, reader.vocabulary, reader.table, displays[names[0]].title)
        moles = np.array([conditions[name] for name in names]) / masses[:, None]
        for name, own in zip(names, moles, strict=True):
            conditions[name] = own / np.where(own == 0, 1, moles.sum(0))
            displays[name] = _converted(name, displays[name], units.FRACTION, log)


def _molarity(name: str, display: Display, reader: ColumnReader) -> float:
    """The mol/L in one unit of the display's dimension."""
    vocabulary, table = reader.vocabulary, reader.table
    if display.dimension == units.GRAMS_PER_LITRE:
        return float(1 / masses_for([name], vocabulary, table, display.title)[0])
    if display.dimension not in PER_KILOGRAM:
        cause = f"the model needs {name} in moles, which {display.unit} cannot give"
        raise table.error(cause, display.title)
    if not vocabulary.density:
        mass = f"--molar-mass {name}=G_PER_MOL and " * (display.dimension != units.MOLAL)
        cause = f"the model needs {name} in mol/L; give {mass}the solution's --density in g/mL"
        raise table.error(cause, display.title)
    if display.dimension == units.MOLAL:
        return vocabulary.density
    return float(
        1000 * vocabulary.density / masses_for([name], vocabulary, table, display.title)[0]
    )


def share_in_moles(
    name: str,
    values: np.ndarray,
    sigma: np.ndarray,
    display: Display,
    reader: ColumnReader,
    log: Log,
) -> tuple[np.ndarray, np.ndarray, Display]:
    """A measured share of monomer 1, with its σ, as a mole fraction."""
    vocabulary = reader.vocabulary
    is_share = name.startswith((COMPOSITION, MONOMER_FRACTION))
    if not (is_share and display.dimension == units.MASS_FRACTION):
        return values, sigma, display
    if len(vocabulary.monomers) != 2:
        cause = "a share by weight can be converted only for two monomers; give mole fractions"
        raise reader.table.error(cause, display.title)
    first, second = masses_for(vocabulary.monomers, vocabulary, reader.table, display.title)
    mean = values * second + (1 - values) * first
    converted = _converted(name, display, units.FRACTION, log)
    return values * second / mean, sigma * first * second / mean**2, converted


def conversion_in_moles(
    conditions: Columns,
    measured: Columns,
    displays: dict[str, Display],
    reader: ColumnReader,
    log: Log,
) -> None:
    """Convert a gravimetric conversion in place, by the mean molar mass of what is made or left."""
    vocabulary, display = reader.vocabulary, displays.get(CONVERSION, Display(""))
    is_weighed = display.dimension == units.MASS_FRACTION or "gravimetr" in display.title.casefold()
    if not (is_weighed and vocabulary.monomers and conditions.keys() >= set(vocabulary.monomers)):
        return
    masses = masses_for(vocabulary.monomers, vocabulary, reader.table, display.title)
    feed, weighed = np.array([conditions[x] for x in vocabulary.monomers]), conditions[CONVERSION]
    at_start = masses @ feed / feed.sum(0)

    def mean_mass(name: str) -> np.ndarray:
        names = [name, *(f"{name}_{k}" for k in range(2, len(masses)))]
        shares = np.array([measured.get(x, np.nan * weighed) for x in names])
        return np.asarray(masses[-1] + (masses[:-1] - masses[-1]) @ shares)

    made = weighed * at_start / mean_mass(COMPOSITION)
    molar = np.where(
        np.isnan(made), 1 - (1 - weighed) * at_start / mean_mass(MONOMER_FRACTION), made
    )
    if (np.isnan(molar) & ~np.isnan(weighed)).any():
        cause = "a gravimetric conversion needs the composition of each run to become a molar one"
        raise reader.table.error(cause, display.title)
    conditions[CONVERSION] = np.clip(molar, 0, 1)
    displays[CONVERSION] = _converted(CONVERSION, display, units.FRACTION, log)


def _converted(name: str, display: Display, dimension: str, log: Log) -> Display:
    unit = "mol/mol" if dimension == units.FRACTION else dimension
    log.notes.append(f"{display.title!r} gives {name} in {unit}")
    return Display(f"{name.replace('_', ' ')} ({unit})", unit, dimension=dimension)
