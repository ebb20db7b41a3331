"""Checks of the names that a model is written in."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError


def by_name(what: str, mapping: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """`mapping`, whose keys must be names."""
    if mapping is None:
        return {}
    if not (isinstance(mapping, Mapping) and all(isinstance(k, str) and k for k in mapping)):
        raise InputError(f"{what} must map names to values, not {mapping!r}")
    return mapping


def name_list(what: str, names: Any) -> tuple[str, ...]:
    """One name or a list of different names, as a tuple."""
    listed = [names] if isinstance(names, str) else names
    if not (isinstance(listed, list | tuple) and all(isinstance(x, str) and x for x in listed)):
        raise InputError(f"{what} must be a name or a list of names, not {names!r}")
    if repeated := [name for name in listed if listed.count(name) > 1]:
        raise InputError(f"{what} lists {repeated[0]!r} twice")
    return tuple(listed)
