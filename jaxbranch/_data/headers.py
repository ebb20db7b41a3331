"""What a column's header says: the quantity, and its unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._quantities import CONTROL_AGENT, CONVERSION, MONOMER
from .units import exponent

VALUE, RATIO, SIGMA, LOWER, UPPER = "branching_fraction", "ratio", "sigma", "lower", "upper"
IGNORE = "ignore"
MEASURED = (VALUE, RATIO)
UNCERTAINTIES = (SIGMA, LOWER, UPPER)
FRACTIONS = (*MEASURED, *UNCERTAINTIES, CONVERSION)

_BRANCHING = r"(degreeof)?branch(ing|es)?(fraction|frac|level|density|ratio)?|bf"


def _species(names: str) -> str:
    amount = "(conc|concentration)"
    return rf"(initial)?({amount}(of)?|c)?({names})0?{amount}?0?"


# Patterns for a header without its unit, case, spaces and punctuation.
SPELLINGS = {
    VALUE: _BRANCHING,
    RATIO: "ratio",
    SIGMA: rf"({_BRANCHING}|ratio)?(sigma|σ|sd|std|stdd?ev|standard(deviation|error)|stderr|sem?"
    r"|err|error|uncertainty|±)",
    LOWER: rf"({_BRANCHING}|ratio)?(lower|low)(bound|limit)?",
    UPPER: rf"({_BRANCHING}|ratio)?(upper|high)(bound|limit)?",
    CONVERSION: r"(monomer)?(conversion|conv)",
    CONTROL_AGENT: _species("controll?(ing)?agent|raft(agent)?|cta|chaintransferagent|nitroxide"),
    MONOMER: _species("monomer") + r"|m0|\[m\]0?",
}
REPLICATE = rf"({_BRANCHING})(rep|replicate|run)?\d+"

# Where a unit can stand: "name (unit)", "name [unit]", "name / unit", "name in unit", "% name".
_STATED_UNIT = (
    re.compile(r"(?P<name>.+?)\s*\((?:in )?(?P<unit>[^()]*)\)"),
    re.compile(r"(?P<name>.*[^/:\s])\s*\[(?:in )?(?P<unit>[^\[\]]*)\]"),
)
_SEPARATOR = re.compile(r"\s+in\s+|\s*[/,]\s*|[\s_-]+|(?=%)")


class Header(NamedTuple):
    """A column that is read as `quantity`."""

    text: str
    quantity: str
    unit: str | None
    replicate: bool = False

    @property
    def role(self) -> str:
        """The quantity, with the two names of the measured one taken as the same."""
        return VALUE if self.quantity in MEASURED else self.quantity


def key(text: str) -> str:
    """`text` without case, spaces or punctuation."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("+/-", "±")
    return re.sub(r"[^\w±]|_", "", folded)


def _readings(text: str) -> list[tuple[str, str | None]]:
    """The ways to take `text` as a name and a unit."""
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    stated = [(m["name"], m["unit"]) for form in _STATED_UNIT if (m := form.fullmatch(text))]
    splits = [(text[: m.start()], text[m.end() :]) for m in _SEPARATOR.finditer(text)]
    leading = [(m[2], m[1])] if (m := re.fullmatch(r"((?:mol\s*)?%)\s*(.+)", text)) else []
    loose = [(n, u) for n, u in splits + leading if exponent(u, concentration=True) is not None]
    # A header with a % sign has a unit, although `key` would drop the sign.
    return [*stated, *([] if "%" in text else [(text, None)]), *loose]


def recognize(text: str, concentrations: Sequence[str] = ()) -> Header | None:
    """The quantity that `text` names, if any. `concentrations` are a model's own names."""
    for name, unit in _readings(text):
        for own in concentrations:
            if key(name) == key(own):
                return Header(text, own, unit)
        for quantity, pattern in SPELLINGS.items():
            if re.fullmatch(pattern, key(name)) or re.fullmatch(pattern, name.casefold()):
                return Header(text, quantity, unit)
        if re.fullmatch(REPLICATE, key(name)):
            return Header(text, VALUE, unit, replicate=True)
    return None


def assign(
    texts: Sequence[str], by_hand: Mapping[str, str], concentrations: Sequence[str]
) -> dict[int, Header]:
    """The columns to read, by position. `by_hand` pairs headers and quantities, in any order."""
    chosen: dict[int, Header] = {}
    for pair in by_hand.items():
        if found := find_pair(texts, pair, concentrations):
            position, target = found
            chosen[position] = _by_hand(texts[position], target, concentrations)
    taken = {h.role for h in chosen.values()}
    for position, text in enumerate(texts):
        header = None if position in chosen else recognize(text, concentrations)
        if header and header.role not in taken:
            chosen[position] = header
    return {i: header for i, header in sorted(chosen.items()) if header.quantity != IGNORE}


def find_pair(
    texts: Sequence[str], pair: tuple[str, str], concentrations: Sequence[str]
) -> tuple[int, str] | None:
    """The position of the header that one side of `pair` names, and the other side."""

    def is_quantity(text: str) -> bool:
        return text == IGNORE or recognize(text, concentrations) is not None

    # A side that names a quantity is the target. If both or neither do, either can be the header.
    orders = [order for order in (pair, pair[::-1]) if is_quantity(order[1])] or [pair, pair[::-1]]
    for same in (str.strip, key, lambda text: key(next(iter(_readings(text)), (text,))[0])):
        for header, target in orders:
            matches = [i for i, text in enumerate(texts) if same(text) == same(header) != ""]
            if len(matches) == 1:
                return matches[0], target
    return None


def _by_hand(text: str, target: str, concentrations: Sequence[str]) -> Header:
    """The target's unit wins over the header's, and a header's unknown unit is dropped."""
    header = recognize(target, concentrations)
    name, unit = next(iter(_readings(target)), (target, None))
    quantity, unit = (header.quantity, header.unit) if header else (name.strip(), unit)
    own = [u for _, u in _readings(text) if u and exponent(u, concentration=True) is not None]
    return Header(text, quantity, unit or next(iter(own), None))
