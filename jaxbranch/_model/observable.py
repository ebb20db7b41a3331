"""What can be measured of a process: ratios of long-run sums."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from .._util.errors import InputError, unknown
from .._util.quantities import RATIO
from .names import by_name, name_list

TIME = "time"


class Observable(NamedTuple):
    """Σ `of` / Σ `per`. A term is an event (its count), a state (the time in it) or "time"."""

    of: tuple[str, ...]
    per: tuple[str, ...]


class Ratio(Observable):
    """The observable that `ratio = [a, b]` is short for."""


def checked_observables(
    ratio: Sequence[str] | None,
    observables: Mapping[str, Any] | None,
    events: Collection[str],
    states: Collection[str],
) -> dict[str, Observable]:
    """All of a model's observables, with that of `ratio` first."""
    # `dataclasses.replace` hands the old ratio back among the observables.
    stated = {
        name: entry
        for name, entry in by_name("observables", observables).items()
        if not isinstance(entry, Ratio)
    }
    terms = [*events, *states, TIME]
    if stated and (shared := [term for term in terms if terms.count(term) > 1]):
        raise InputError(
            f"{shared[0]!r} has two meanings: with observables, the names of the events, "
            f"the names of the states and {TIME!r} must be distinct"
        )
    if ratio is not None and RATIO in stated:
        raise InputError("ratio is given twice: by itself, and among the observables")
    result: dict[str, Observable] = {} if ratio is None else {RATIO: _ratio(ratio, events)}
    return result | {name: _observable(name, entry, terms) for name, entry in stated.items()}


def _ratio(ratio: Sequence[str], events: Collection[str]) -> Ratio:
    if not isinstance(ratio, list | tuple) or len(ratio) != 2 or ratio[0] == ratio[1]:
        raise InputError(f"ratio must name two different events, not {ratio!r}")
    for name in ratio:
        if name not in list(events):
            raise InputError(f"ratio names an {unknown('event', name, events)}")
    return Ratio((ratio[0],), (ratio[1],))


def _observable(name: str, entry: Any, terms: list[str]) -> Observable:
    sums = entry._asdict() if isinstance(entry, Observable) else entry
    if not isinstance(sums, Mapping):
        raise InputError(f"observable {name!r} needs the lists 'of' and 'per', not {entry!r}")
    for key in sums:
        if key not in Observable._fields:
            raise InputError(
                f"observable {name!r} has an {unknown('key', key, Observable._fields)}"
            )
    lists = [name_list(f"{name}.{key}", sums.get(key, ())) for key in Observable._fields]
    for key, listed in zip(Observable._fields, lists, strict=True):
        if not listed:
            raise InputError(f"observable {name!r} needs at least one term in {key!r}")
        for term in listed:
            if term not in terms:
                raise InputError(f"observable {name!r} names an {unknown('term', term, terms)}")
    return Observable(*lists)
