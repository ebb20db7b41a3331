"""A copolymerization's molar conversion: from that of each monomer, from a run that was followed
over time, or from a conversion by weight."""

from collections.abc import Mapping

import numpy as np

from .._util.quantities import COMPOSITION, CONVERSION, MONOMER_FRACTION
from . import units
from .copolymer import Columns
from .headers import Header
from .moles import converted, masses_for
from .reader import Lacking, Reader, Role, as_constants
from .shares import Kind
from .units import Display
from .vocabulary import LABEL, Meaning, share_name
from .words import is_among


def follow_runs(reader: Reader, columns: Columns) -> None:
    """Put the feed, the conversion and the monomer fraction in place of each monomer's own
    concentration or conversion."""
    roles, monomers, is_measured = reader.roles, reader.vocabulary.monomers, bool(reader.measured)
    times = (x for x in roles if is_among(x.header.name, "copolymer", "time") and not x.quantity)
    used, amounts, clock = columns[Kind.CONSUMED], columns[Kind.AMOUNT], next(times, None)
    is_followed = (
        len(amounts) == len(monomers) and (columns[Kind.FEED] or clock) and not is_measured
    )
    if not (len(used) == len(monomers) or is_followed):
        return
    feed = columns[Kind.FEED] or ({} if is_followed else amounts)
    if len(feed) >= len(monomers) - 1:
        start = _moles(reader, feed)
    elif is_followed and clock:
        begins = np.append(True, np.diff(clock.values(is_strict=True, in_any_unit=True)) < 0)
        start = _moles(reader, amounts)[:, np.maximum.accumulate(np.arange(len(begins)) * begins)]
    elif reader.request.constants.keys() >= set(monomers):
        start = np.array([[reader.request.constants[x]] * len(roles[0].cells) for x in monomers])
    else:
        cause = "each monomer's conversion needs the feed too, which has no column"
        raise Lacking(reader.table.error(cause), as_constants(monomers))
    sources = [*feed.values(), *(amounts if is_followed else used).values()]
    if is_followed and len({x.dimension for x in sources}) > 1:
        raise amounts[1].error("the monomers' amounts are not all in one kind of unit")
    left = _moles(reader, amounts) if is_followed else start * (1 - _conversions(used))
    with np.errstate(divide="ignore", invalid="ignore"):
        conversion, shares = 1 - left.sum(0) / start.sum(0), left / left.sum(0)
        derived = dict(zip(monomers, start / start.sum(0), strict=True))
    if not any(role.quantity == CONVERSION and role not in used.values() for role in roles):
        derived[CONVERSION] = conversion
    if not is_measured:  # At the start, the fraction is the feed whatever the model.
        shares = np.where((conversion > 0) & (conversion < 1), shares, np.nan)
        derived |= {share_name(MONOMER_FRACTION, k): x for k, x in enumerate(shares[:-1], 1)}
    titles = ", ".join(repr(x.title) for x in sources)
    reader.notes.append(f"{', '.join(derived)} follow from {titles}")
    for role in filter(None, [*sources, clock]):
        role.meaning = Meaning(LABEL)
    for name, values in derived.items():
        cells = [x if np.isfinite(x) else "n.d." for x in values.tolist()]
        header = Header(name, name, units.Unit("-", units.FRACTION))
        roles.append(Role(reader, roles[-1].position + 1, cells, header, Meaning(name), name))


def _moles(reader: Reader, roles: dict[int, Role]) -> np.ndarray:
    """A row for each monomer. One that has no column is the rest."""
    monomers = reader.vocabulary.monomers
    given = {number: role.values(is_strict=True) for number, role in roles.items()}
    rest = 1 - np.nansum(list(given.values()), 0)
    result = np.array([given.get(k + 1, rest) for k in range(len(monomers))])
    for role in roles.values():
        if role.dimension in (units.LITRES, units.VOLUME_FRACTION):
            raise role.error("it is by volume, and the model needs moles")
    if by_mass := [role for role in roles.values() if role.dimension in units.MASSES]:
        result /= masses_for(reader, monomers, by_mass[0].title)[:, None]
    return result


def _conversions(roles: dict[int, Role]) -> np.ndarray:
    values = {k: role.values(is_strict=True) for k, role in sorted(roles.items())}
    for k, x in values.items():
        cause = "a conversion cannot be above 1 (100%); for percent, add (%) to the headers"
        roles[k].require(~(x > 1), cause)
    return np.array(list(values.values()))


def conversion_in_moles(reader: Reader, measured: Mapping[str, np.ndarray]) -> None:
    """Convert a gravimetric one, by the mean molar mass of what is made or left."""
    monomers, conditions = reader.vocabulary.monomers, reader.conditions
    display = reader.displays.get(CONVERSION, Display(""))
    is_weighed = display.dimension == units.MASS_FRACTION or "gravimetr" in display.title.casefold()
    if not (is_weighed and monomers and conditions.keys() >= set(monomers)):
        return
    masses = masses_for(reader, monomers, display.title)
    feed, weighed = np.array([conditions[x] for x in monomers]), conditions[CONVERSION]
    at_start = masses @ feed / feed.sum(0)

    def mean_mass(name: str) -> np.ndarray:
        names = (share_name(name, k) for k in range(1, len(masses)))
        shares = np.array([measured.get(x, np.nan * weighed) for x in names])
        return np.asarray(masses[-1] + (masses[:-1] - masses[-1]) @ shares)

    by_polymer = weighed * at_start / mean_mass(COMPOSITION)
    by_monomer = 1 - (1 - weighed) * at_start / mean_mass(MONOMER_FRACTION)
    molar = np.where(np.isnan(by_polymer), by_monomer, by_polymer)
    if (np.isnan(molar) & ~np.isnan(weighed)).any():
        cause = "a gravimetric conversion needs the composition of each run to become a molar one"
        raise reader.table.error(cause, display.title)
    conditions[CONVERSION] = np.clip(molar, 0, 1)
    reader.displays[CONVERSION] = converted(reader, CONVERSION, display, units.FRACTION)
