"""Trends that speak against what a header was taken to mean."""

from collections.abc import Mapping

import numpy as np

from .._util.quantities import COMPOSITION, CONVERSION, share_name
from .monomer_left import falls_with_time
from .reader import Reader, Role

# A correlation below this is a clear fall.
FALLING = -0.8


def warn_of_trends(reader: Reader, measured: Mapping[Role, np.ndarray]) -> None:
    for role in (x for x in reader.roles if not (x.is_chosen or x.is_derived)):
        if role.quantity == CONVERSION and not role.is_measured and _falls_in_one_run(reader):
            reader.warnings.append(
                f"{role.title!r} falls as time goes on, which a conversion cannot. If it is the "
                "share that is left, subtract it from 1."
            )
        if role.quantity == COMPOSITION and _falls_with_feed(reader, measured[role]):
            other = share_name(COMPOSITION, 1 if role.meaning.is_rest else 2)
            reader.warnings.append(
                f"by {role.title!r}, the polymer holds less of a monomer the more of it is fed."
                + role.advice(" If it is the other monomer's share, give {}.", other)
            )


def _falls_in_one_run(reader: Reader) -> bool:
    others = (x[np.isfinite(x)] for name, x in reader.conditions.items() if name != CONVERSION)
    return not any(map(np.ptp, others)) and falls_with_time(reader, reader.conditions[CONVERSION])


def _falls_with_feed(reader: Reader, composition: np.ndarray) -> bool:
    monomers = reader.vocabulary.monomers
    if len(monomers) != 2 or not reader.conditions.keys() >= set(monomers):
        return False
    first, second = (reader.conditions[name] for name in monomers)
    known = np.isfinite(first + second + composition) & (first + second > 0)
    feed, made = first[known] / (first + second)[known], composition[known]
    if len(np.unique(feed.round(3))) < 3 or not np.ptp(made):
        return False
    return bool(np.corrcoef(feed, made)[0, 1] < FALLING)
