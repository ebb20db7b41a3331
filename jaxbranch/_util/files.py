"""Finding a file, turning its bytes into text, and writing output whole or not at all."""

import codecs
import contextlib
import csv
import io
import json
import math
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError, unknown

PathLike = str | os.PathLike[str]

PACKAGE = Path(__file__).parent.parent


def as_path(path: PathLike) -> Path:
    """`path`, with a leading ~ as the home folder unless it names no user, as in ~$data.xlsx."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a path, not {path!r:.80}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser can raise)


def shipped(kind: str) -> dict[str, Path]:
    """The files of each "preset" or "example", by name."""
    return dict(sorted((file.stem, file) for file in (PACKAGE / f"{kind}s").iterdir()))


def locate(source: PathLike, kind: str) -> Path:
    """The file at `source`, or else the "preset" or "example" of that name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path or the name of a {kind}, not {source!r}")
    path, files = as_path(source), shipped(kind)
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (Path.exists can raise)
        return path
    if str(source) in files:
        return files[str(source)]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{source} is a folder, not a file")
    raise InputError(f"there is no file {source}, and it is an {unknown(kind, str(source), files)}")


BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, refused without reading on if it is longer than `limit`."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the size limit of {limit // 10**6} MB")
    return content


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, str]:
    """The text with plain line ends, and the encoding that was used.

    Without a mark or valid UTF-8, bytes cannot tell one code page from another. Windows-1252 is
    used then: digits, µ and ± are the same in the other Windows code pages for alphabets.
    """
    marked = (name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark))
    encoding = encoding or next(marked, None)
    if encoding is None and content.count(0) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{source} is not valid {encoding} text: {error}") from None
        # A few stray bytes in UTF-8 do not make it a code page.
        lenient = content.decode("utf-8", errors="replace")
        is_mostly_valid = sum(c > "\x7f" for c in lenient) > 2 * lenient.count("\ufffd")
        encoding = "utf-8" if is_mostly_valid else "cp1252"
        text = content.decode(encoding, errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
    if "\0" in text:
        raise InputError(f"{source} is not a text file")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Text pasted from a chat or a wiki brings its code fence along.
    return re.sub(r"(?m)^```\w*$", "", text), encoding or "utf-8"


def check_format(document: dict[str, Any], newest: int) -> None:
    """Refuse a file whose format this release does not know."""
    version = document.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"format must be a whole number such as 1, not {version!r}")
    if version > newest:
        raise InputError(
            f"format {version} is newer than this release reads ({newest}); upgrade jaxbranch"
        )


def read_document(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """A JSON file that jaxbranch wrote."""
    text, _ = decode(read_bytes(path, 10**9), str(path))
    try:
        document = json.loads(text)
        if not isinstance(document, dict) or document.get("kind") != kind:
            raise InputError(f"it is not a {kind}")
        check_format(document, newest)
    except ValueError as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return document


@contextlib.contextmanager
def damage_reported(subject: str) -> Iterator[None]:
    """A context that takes a stored result apart, in which any failure means that it is damaged."""
    try:
        yield
    except (OSError, EOFError, LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{subject} is damaged: {cause}") from None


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
