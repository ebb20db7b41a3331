"""From masses to moles, where the model needs them or the molar masses are given."""

import numpy as np

from .._util.quantities import COMPOSITION, CONVERSION, MONOMER_FRACTION
from . import units
from .columns import ColumnReader, Log
from .units import Display

Columns = dict[str, np.ndarray]


def in_moles(
    conditions: Columns, displays: dict[str, Display], reader: ColumnReader, log: Log
) -> None:
    """Convert the concentrations in place. A unit that only rescales a fitted time may stay."""
    vocabulary, table = reader.vocabulary, reader.table
    dimensions = {
        k: x.dimension for k, x in displays.items() if k in conditions and k != CONVERSION
    }
    is_relative = [
        x for x in vocabulary.monomers if x in dimensions and x not in vocabulary.absolute
    ]
    if (
        len({dimensions[x] for x in is_relative} - {None, units.MOLAR, units.GRAMS_PER_LITRE}) > 0
        and len({dimensions[x] for x in is_relative} - {None}) > 1
    ):
        listed = " and ".join(repr(displays[x].title) for x in is_relative)
        raise table.error(
            None, None, f"{listed} are in different kinds of unit, and cannot be compared"
        )
    if by_weight := [
        x for x in is_relative if dimensions[x] in (units.MASS_FRACTION, units.GRAMS, "ppm")
    ]:
        masses = vocabulary.masses_for(is_relative, table, displays[by_weight[0]].title)
        moles = np.array([conditions[x] for x in is_relative]) / masses[:, None]
        with np.errstate(invalid="ignore"):
            conditions |= zip(
                is_relative, np.where(moles == 0, 0, moles / moles.sum(0)), strict=True
            )
        for name in is_relative:
            displays[name] = _converted(name, displays[name], units.FRACTION, log)
            del dimensions[name]

    for name, dimension in dimensions.items():
        title, is_needed = (
            displays[name].title,
            name in (*vocabulary.absolute, *vocabulary.monomers),
        )
        has_mass = name in dict(vocabulary.molar_masses)
        per_kilogram = dimension in (units.MASS_FRACTION, units.MOLAL)
        if dimension in (None, units.MOLAR, units.KELVIN):
            continue
        if name in is_relative and dimension not in (
            units.GRAMS_PER_LITRE,
            units.VOLUME_FRACTION,
            "a.u.",
        ):
            continue
        if not (
            is_needed
            or (
                has_mass
                and (dimension == units.GRAMS_PER_LITRE or (per_kilogram and vocabulary.density))
            )
        ):
            log.notes.append(
                f"{name} stays in {displays[name].unit}, which fitted times then refer to"
            )
            continue
        if not (per_kilogram or dimension == units.GRAMS_PER_LITRE):
            cause = f"the model needs {name} in moles, which {displays[name].unit} cannot give"
            raise table.error(None, title, cause)
        if per_kilogram and not vocabulary.density:
            mass = f"--molar-mass {name}=G_PER_MOL and " * (
                dimension != units.MOLAL and not has_mass
            )
            cause = f"the model needs {name} in mol/L; give {mass}the solution's --density in g/mL"
            raise table.error(None, title, cause)
        factor = {units.MASS_FRACTION: 1000.0}.get(dimension or "", 1.0) * (
            vocabulary.density or 1.0
        ) ** per_kilogram
        if dimension != units.MOLAL:
            factor /= vocabulary.masses_for([name], table, title)[0]
        conditions[name] = conditions[name] * factor
        displays[name] = _converted(name, displays[name], units.MOLAR, log)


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
    if display.dimension != units.MASS_FRACTION or not name.startswith(
        (COMPOSITION, MONOMER_FRACTION)
    ):
        return values, sigma, display
    if len(vocabulary.monomers) != 2:
        cause = "a share by weight can be converted only for two monomers; give mole fractions"
        raise reader.table.error(None, display.title, cause)
    first, second = vocabulary.masses_for(vocabulary.monomers, reader.table, display.title)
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
    masses = vocabulary.masses_for(vocabulary.monomers, reader.table, display.title)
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
        raise reader.table.error(None, display.title, cause)
    conditions[CONVERSION] = np.clip(molar, 0, 1)
    displays[CONVERSION] = _converted(CONVERSION, display, units.FRACTION, log)


def _converted(name: str, display: Display, dimension: str, log: Log) -> Display:
    unit = "mol/mol" if dimension == units.FRACTION else dimension
    log.notes.append(f"{display.title!r} gives {name} in {unit}")
    return Display(f"{name.replace('_', ' ')} ({unit})", unit, dimension=dimension)
