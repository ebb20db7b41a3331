"""Writing output whole or not at all."""

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError


def check_outputs(outputs: Iterable[Path], inputs: Sequence[Path] = ()) -> None:
    """Refuse outputs that would replace an input, or that cannot be written."""
    for path in outputs:
        folder = nearest_existing(path.parent)
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: {folder} is a file, not a folder")
        if not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {path}: no permission in {folder}")
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input and would be overwritten; choose another --out")


def nearest_existing(path: Path) -> Path:
    """`path`, or the closest of its parents that exists."""
    return next(p for p in (path, *path.absolute().parents) if p.exists())


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, and only then give them their own names."""
    check_outputs(contents)
    temporary = {path: path.with_name(f".{uuid.uuid4().hex}.tmp") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path in contents:
            temporary[path].replace(path)
    finally:
        for leftover in temporary.values():
            leftover.unlink(missing_ok=True)


def to_json(document: Any) -> bytes:
    """Strict JSON: arrays become lists, and numbers that are not finite become null."""
    return (_json(document, "\n") + "\n").encode()


def _json(value: Any, newline: str) -> str:
    """Tables are indented, and each array stands on one line."""
    inner = newline + "  "
    if isinstance(value, Mapping) and value:
        items = (f"{json.dumps(str(key))}: {_json(x, inner)}" for key, x in value.items())
        return "{" + inner + f",{inner}".join(items) + newline + "}"
    if isinstance(value, list | tuple) and not all(isinstance(x, str) for x in value):
        return "[" + inner + f",{inner}".join(_json(x, inner) for x in value) + newline + "]"
    if hasattr(value, "__array__") or isinstance(value, float):
        array = np.asarray(value)
        if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
            array = np.where(finite, array, np.array(None))
        value = array.tolist()
    return json.dumps(value, allow_nan=False, default=dict)


def to_csv(header: Sequence[str], columns: Sequence[Any]) -> bytes:
    """Numbers in full, NaN as an empty cell, and no text that a spreadsheet would run."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
        return "" if math.isnan(value) else value

    text = io.StringIO()
    rows = zip(*(x.tolist() if isinstance(x, np.ndarray) else x for x in columns), strict=True)
    csv.writer(text).writerows(map(cell, row) for row in (header, *rows))
    # Excel needs the mark to take a file for UTF-8.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
