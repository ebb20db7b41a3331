"""Office Open XML workbooks (ECMA-376)."""

import functools
import posixpath
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ..grid import Gap, is_empty, superscript
from .sheet import Book, Sheet, as_shown, unpack

# The formats that a workbook does not spell out, as far as they are percentages or dates.
BUILT_IN_FORMATS = {"9": "0%", "10": "0%"} | {str(k): "d" for k in (*range(14, 23), 45, 46, 47)}


def open_book(archive: zipfile.ZipFile) -> Book:
    (workbook,) = (path for kind, path in _links(archive, "").values() if kind == "officeDocument")
    links = _links(archive, workbook)
    parts = {
        kind: _root(archive, path)
        for kind, path in links.values()
        if kind in ("styles", "sharedStrings")
    }
    strings = list(parts.get("sharedStrings", ()))
    formats = _formats(parts["styles"]) if "styles" in parts else {}
    book: Book = {}
    for sheet in _root(archive, workbook).iterfind("{*}sheets/{*}sheet"):
        kind, path = links[next(x for key, x in sheet.items() if key.endswith("}id"))]
        if kind == "worksheet":
            book[sheet.attrib["name"]] = functools.partial(_read, archive, path, strings, formats)
    return book


def _root(archive: zipfile.ZipFile, path: str) -> Element:
    return ElementTree.parse(unpack(archive, path)).getroot()


def _links(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the path of each part to which `part` refers."""
    folder, name = posixpath.split(part)
    return {
        link.attrib["Id"]: (
            link.attrib["Type"].rpartition("/")[2],
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in _root(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    }


def _formats(styles: Element) -> dict[str | None, str]:
    """The number format of each cell style that has one."""
    own = {x.get("numFmtId"): x.get("formatCode") for x in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = BUILT_IN_FORMATS | own
    found = (codes.get(style.get("numFmtId")) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(k): code for k, code in enumerate(found) if code}


def _read(
    archive: zipfile.ZipFile,
    path: str,
    strings: list[Element],
    formats: dict[str | None, str],
    sheet: Sheet,
) -> Iterator[None]:
    number = 0
    for element in _rows_then_merges(archive, path):
        if element.tag.endswith("}mergeCell"):
            corners = element.attrib["ref"].split(":")
            (left, top), (right, bottom) = _address(corners[0]), _address(corners[-1])
            sheet.merged.append((range(top, bottom + 1), range(left, right + 1)))
            continue
        number = int(element.get("r") or number + 1)
        if element.get("hidden") in ("1", "true"):
            sheet.hidden.add(number)
        cells, column = {}, -1
        for cell in element:
            column = _column(name.rstrip("0123456789")) if (name := cell.get("r")) else column + 1
            if len(cell) and not is_empty(value := _value(cell, strings, formats)):
                cells[column] = value
        if cells:
            sheet.rows[number] = cells
            yield


def _rows_then_merges(archive: zipfile.ZipFile, path: str) -> Iterator[Element]:
    """Rows are taken off the tree as it grows, which is faster than `iterparse`."""
    builder = ElementTree.TreeBuilder()
    top, parser = builder.start("top", {}), ElementTree.XMLParser(target=builder)
    for chunk in iter(functools.partial(unpack(archive, path).read, 2**16), b""):
        parser.feed(chunk)
        for rows in top.iterfind("*/{*}sheetData"):
            yield from rows[:-1]
            del rows[:-1]
    builder.end("top")
    parser.close()
    yield from top.iterfind("*/{*}sheetData/*")
    yield from top.iterfind("*/{*}mergeCells/*")


def _value(cell: Element, strings: list[Element], formats: dict[str | None, str]) -> Any:
    kind, namespace = cell.get("t", "n"), cell.tag[:-1]
    if kind == "inlineStr":
        return _text(cell[-1])
    text = cell.findtext(namespace + "v")
    if not text:
        return Gap.UNSAVED if kind != "str" and cell.find(namespace + "f") is not None else None
    if kind == "n":
        style = cell.get("s")
        return as_shown(float(text), formats[style]) if style in formats else float(text)
    if kind == "s":
        return _text(strings[int(text)])
    return ("FALSE", "TRUE")[int(text)] if kind == "b" else text


def _text(item: Element) -> str:
    """A string, plain or in runs of differing style."""
    namespace = item.tag.rpartition("}")[0] + "}"
    text = item.findtext(namespace + "t") or ""
    for run in item.findall(namespace + "r"):
        is_raised = run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None
        text += (superscript if is_raised else str)(run.findtext(namespace + "t") or "")
    return text


def _address(name: str) -> tuple[int, int]:
    letters = name.rstrip("0123456789")
    return _column(letters), int(name[len(letters) :])


@functools.cache
def _column(letters: str) -> int:
    return (
        functools.reduce(lambda n, letter: 26 * n + ord(letter) - ord("A") + 1, letters[:3], 0) - 1
    )
