"""Model files and presets."""

import dataclasses
import inspect
import math
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from .._distributions import Distribution
from .._errors import InputError, is_number, unknown
from .._process import Event, Limits, Process
from .reading import PathLike, check_format, decode, locate, read_bytes
from .writing import write_files

FORMAT = 1
MAX_BYTES = 10**6


def load_model(source: PathLike) -> Process:
    """The model in a TOML file, or the preset of that name."""
    text, _ = decode(read_bytes(locate(source, "preset"), MAX_BYTES), str(source))
    try:
        model = model_from_document(tomllib.loads(text))
        model._check_limits()
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None
    except (InputError, OverflowError, RecursionError) as error:
        raise InputError(f"{source}: {error}") from None
    return model


def save_model(model: Process, path: PathLike) -> None:
    """Write a model file that `load_model` and the command line read."""
    write_files({Path(path): model_to_toml(model)})


def model_to_toml(model: Process) -> bytes:
    return tomli_w.dumps(model_to_document(model)).encode()


def model_to_document(model: Process) -> dict[str, Any]:
    """The content of a model file."""
    events = {}
    for name, event in model.events.items():
        entry: dict[str, Any] = {"distribution": type(event.distribution).__name__.lower()}
        for field, value in event.distribution._parameters().items():
            if np.ndim(value):
                raise InputError(f"a model file holds one value of {name}.{field}, not an array")
            limits = dataclasses.asdict(model.limits.get(f"{name}.{field}", Limits()))
            stated = {key: x for key, x in limits.items() if x != getattr(Limits(), key)}
            entry[field] = {"value": float(value), **stated} if stated else float(value)
        links = {"requires": dict(event.requires), "order": dict(event.order)}
        events[name] = entry | {key: table for key, table in links.items() if table}
    optional = {
        "ratio": list(model.ratio or ()),
        "resolution": model.resolution > 1 and model.resolution,
    }
    return {"format": FORMAT, **{key: x for key, x in optional.items() if x}, "events": events}


def model_from_document(document: dict[str, Any]) -> Process:
    """The model that the content of a model file describes."""
    check_format(document, FORMAT)
    _check_keys(document, ("format", "ratio", "resolution", "events"))
    entries = document.get("events")
    if not isinstance(entries, dict):
        raise InputError("a model needs a table [events.NAME] for each event")
    events: dict[str, Event] = {}
    limits: dict[str, Limits] = {}
    for name, entry in entries.items():
        try:
            events[name], stated = _event(entry)
        except InputError as error:
            raise InputError(f"in [events.{name}], {error}") from None
        limits |= {f"{name}.{field}": x for field, x in stated.items() if x != Limits()}
    return Process(events, document.get("ratio"), limits, document.get("resolution", 1))


def _event(entry: Any) -> tuple[Event, dict[str, Limits]]:
    if not isinstance(entry, dict):
        raise InputError(f"a table is needed, not {entry!r}")
    laws = {law.__name__.lower(): law for law in _laws(Distribution)}
    if "distribution" not in entry:
        raise InputError(f"the key 'distribution' is missing (found: {', '.join(entry)})")
    law = laws.get(str(entry["distribution"]).strip().lower())
    if law is None:
        raise unknown("distribution", entry["distribution"], laws)
    fields = {f.name: f for f in dataclasses.fields(law) if not f.metadata.get("static")}
    _check_keys(entry, ("distribution", *fields, "requires", "order"))
    values, limits = {}, {}
    for name, field in fields.items():
        if name in entry:
            values[name], limits[name] = _parameter(name, entry[name])
        elif field.default is dataclasses.MISSING:
            raise InputError(f"the parameter {name!r} is missing")
    return Event(law(**values), entry.get("requires"), entry.get("order")), limits


def _parameter(name: str, entry: Any) -> tuple[float, Limits]:
    entry = entry if isinstance(entry, dict) else {"value": entry}
    _check_keys(entry, ("value", "fixed", "min", "max"))
    numbers = {"value": None, "min": 0.0, "max": math.inf} | entry
    fixed = numbers.pop("fixed", False)
    if not isinstance(fixed, bool):
        raise InputError(f"fixed must be true or false for {name}, not {fixed!r}")
    for key, number in numbers.items():
        if not is_number(number):
            found = "it is missing" if number is None else f"found {number!r}"
            raise InputError(f"the {key} of {name} must be a number, without quotes; {found}")
    value, least, most = map(float, numbers.values())
    return value, Limits(fixed, least, most)


def _check_keys(table: dict[str, Any], known: Iterable[str]) -> None:
    known = list(known)
    for key in table:
        if key not in known:
            raise unknown("key", key, known)


def _laws(base: Any) -> Iterator[type[Distribution]]:
    """Every law that has been defined, users' own included."""
    for law in base.__subclasses__():
        if not inspect.isabstract(law):
            yield law
        yield from _laws(law)
