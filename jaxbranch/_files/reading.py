"""Finding an input file, and turning its bytes into text."""

import codecs
import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._errors import InputError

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
    encoding = encoding or next(
        (e for mark, e in BYTE_ORDER_MARKS if content.startswith(mark)), None
    )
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
        encoding = (
            "utf-8" if sum(c > "\x7f" for c in lenient) > 2 * lenient.count("\ufffd") else "cp1252"
        )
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
