"""Markdown and LaTeX tables as plain lines."""

import re

from .._data.grid import superscript

_SYMBOLS = {
    r"\pm": "±",
    r"\times": "×",
    r"\cdot": "·",
    r"\mu": "µ",
    r"\%": "%",
    "--": "–",
    "~": " ",
}


def plain_lines(text: str) -> list[str]:
    """The lines of `text` without their markup. They keep their numbers."""
    if re.search(r"\\begin\{(tabular|longtable)", text):
        return [_from_latex(line) for line in text.split("\n")]
    if re.search(r"(?m)^[ |:]*-+:? *\|[ |:-]*$", text):
        return [_from_markdown(line) for line in text.split("\n")]
    return text.split("\n")


def _from_markdown(line: str) -> str:
    if re.fullmatch(r"[ |:-]*", line):
        return ""
    line = re.sub(r"<sup>(.*?)</sup>", lambda m: superscript(m[1]), line)
    line = re.sub(r"\*\*|`|</?su[bp]>|\\(?=[\[\]%_*])", "", line.replace("<br>", " "))
    return line.strip().removeprefix("|").removesuffix("|")


def _from_latex(line: str) -> str:
    line = re.sub(r"(?<!\\)%.*", "", line)
    if "&" not in line:
        return ""
    line = re.sub(r"\^\{?\\circ\}?", "°", line)
    line = re.sub(
        r"(?:\^|\\textsuperscript)(?:\{([^{}]*)\}|(\w))", lambda m: superscript(m[1] or m[2]), line
    )
    for command, symbol in _SYMBOLS.items():
        line = line.replace(command, symbol)
    line = re.sub(r"\\\\|\\[,;]|\\(hline|\w+rule|text\w*|math\w+|emph)\b|[${}]|_(?=[{0])", "", line)
    return line.replace("&", "\t")
