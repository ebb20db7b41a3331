"""What a header's name means in this field."""

import re
from typing import NamedTuple

from .._util.quantities import (
    BRANCHING_FRACTION,
    CONTROL_AGENT,
    CONVERSION,
    MONOMER,
    RATIO,
    TEMPERATURE,
)
from .headers import Header, key, parse_header, unqualified
from .units import FRACTION, KELVIN, MOLAR_MASS

SIGMA, RELATIVE_SIGMA, LOWER, UPPER = "sigma", "relative_sigma", "lower", "upper"
UNCERTAINTIES = (SIGMA, RELATIVE_SIGMA, LOWER, UPPER)
RECIPE = "recipe"
# A longer header is a sentence, and no uncertainty.
MAX_WORDS = 6
# A column that is kept but does not set runs apart, and one that is dropped.
LABEL, IGNORE = "label", "ignore"


class Vocabulary(NamedTuple):
    """The names that a model adds to those of the field."""

    concentrations: tuple[str, ...] = ()
    observables: tuple[str, ...] = ()

    def is_measured(self, quantity: str) -> bool:
        is_usual = quantity in (BRANCHING_FRACTION, RATIO) and quantity not in self.concentrations
        return is_usual or quantity in self.observables


class Meaning(NamedTuple):
    quantity: str
    # A meaning that is inferred gives way to one that is stated, and to cells that do not fit it.
    is_inferred: bool = False
    number: int | None = None  # As in "Branching 2".
    is_replicate: bool = False  # As in "Branching run 2".
    about: tuple[str, ...] = ()  # Whose uncertainty it is, or the parts of a recipe.


# The observables and concentrations of the presets, for tables that hold no branching.
PRESETS = Vocabulary(
    ("monomer_1", "monomer_2"), ("composition", "midchain_fraction", "growth_rate")
)

_BRANCHING = r"(degreeof)?branch(ing|es)?(fraction|frac|level|density|ratio)?|bf"
_AMOUNT = "(conc|concentration)"


def _species(names: str) -> str:
    return rf"(initial)?({_AMOUNT}(of)?|c)?({names})0?{_AMOUNT}?0?"


# Patterns for a name without its case, spaces and punctuation.
_STATED = {
    BRANCHING_FRACTION: _BRANCHING,
    RATIO: "ratio",
    CONVERSION: r"(monomer)?(conversion|conv)",
    CONTROL_AGENT: _species("controll?(ing)?agent|raft(agent)?|cta|chaintransferagent|nitroxide"),
    MONOMER: _species("monomer") + "|m0",
}
_INFERRED = {
    BRANCHING_FRACTION: r"bl|db|dob|cq|quaternary(c|carbons?)|branch(ing)?(content|points?|degree)"
    r"|(level|fraction|extent|amount)ofbranch(ing|es)|(chain)?branch(ing|es)(fraction|level)?s?",
    CONVERSION: r"conversionofmonomer|convn|(monomer)?conversionx",
    TEMPERATURE: r"(reaction|polymeri[sz]ation)?temp(erature)?t?",
}
_UNCERTAINTIES = {
    RELATIVE_SIGMA: r"rsd|cv|rel(ative)?(sigma|sd|std|err|error|uncertainty|standarddeviation)",
    SIGMA: (
        r"sigma|σ|sd|std|stdd?ev|standard(deviation|error)|stderr|sem?|y?err|y?error|"
        r"uncertainty|±"
    ),
    LOWER: r"(lower|low)(bound|limit)?",
    UPPER: r"(upper|high)(bound|limit)?",
}
_NUMBERED = re.compile(r"(?P<name>.+?)(?P<word>rep|replicate|repeat|run|trial)?(?P<number>\d{1,6})")
_RUN_NAME = (
    r"(lab)?(entry|run|sample|exp|expt|experiment|polymer|batch|tube|rep|replicate|repeat|row)?"
    r"(no|nr|number|id|name|code|label|index)?|date|refs?|reference"
)
_OTHER_RESULT = (
    r"m[nwpz](mn|sec|gpc|nmr|th|theo|theor|theory|calc|app)?|dpn|[đðd]m?|pdi?|(poly)?dispersity(index)?"
    r"|molarmass|molecularweight|yield|tg|gel(content|fraction)?|n|notes?|comments?|remarks?|appearance"
    r"|.*(calc|calcd|calculated|theo|theor|theory|theoretical|predicted|fitted|residuals?)|"
    + "|".join(map(key, PRESETS.observables))
)


def is_amount(name: str) -> bool:
    """Whether `name` says "concentration", and not of what."""
    return bool(re.fullmatch(rf"(feed|{_AMOUNT}s?|amounts?|c)0?", key(unqualified(name))))


def meaning_of(header: Header, vocabulary: Vocabulary) -> Meaning | None:
    """What the column holds, if the header says so."""
    own = {key(name): name for name in (*vocabulary.observables, *vocabulary.concentrations)}
    if header.unit and header.unit.dimension == MOLAR_MASS:
        return Meaning(LABEL)
    if not header.power and "%" not in header.text and key(header.text) in own:
        return Meaning(own[key(header.text)])
    if parts := _recipe_parts(header.name):
        return Meaning(RECIPE, True, about=parts)
    if uncertainty := _uncertainty(header, vocabulary):
        return uncertainty
    name = header.name
    if header.unexplained and is_amount(name):  # As in c(RAFT).
        name = header.unexplained[0]
    glued = re.sub(r"(?<=\w\w)\s?[a-f]$", "", name)  # A footnote mark that lost its height.
    for k, spelling in enumerate((name, unqualified(name), unqualified(glued))):
        if found := _named(spelling, header, own, vocabulary):
            is_plain = not (k or header.is_adorned or name != header.name)
            return found._replace(is_inferred=found.is_inferred or not is_plain)
    if re.fullmatch(f"{_RUN_NAME}|{_OTHER_RESULT}", key(unqualified(name))) and header.text:
        return Meaning(LABEL)
    return None


def _named(
    name: str, header: Header, own: dict[str, str], vocabulary: Vocabulary
) -> Meaning | None:
    if quantity := _quantity(name, own):
        return quantity
    dimension = header.unit and header.unit.dimension
    if name.strip() == "T" or (key(name) in ("t", "θ") and dimension == KELVIN):
        return Meaning(TEMPERATURE, True)
    if key(name) in ("x", "α", "xm") and dimension == FRACTION:
        return Meaning(CONVERSION, True)
    if (numbered := _NUMBERED.fullmatch(key(name))) and (base := _quantity(numbered["name"], own)):
        is_measured = vocabulary.is_measured(base.quantity) and base.quantity != RATIO
        number, is_replicate = int(numbered["number"]), bool(numbered["word"])
        return base._replace(number=number, is_replicate=is_replicate) if is_measured else None
    return None


def _quantity(name: str, own: dict[str, str]) -> Meaning | None:
    plain = key(name)
    for spelled, quantity in own.items():
        if plain == spelled:
            return Meaning(quantity)
    if re.fullmatch(r"\[m\]_?[0o]?", name.strip().casefold()):
        return Meaning(MONOMER)
    for spellings, is_inferred in ((_STATED, False), (_INFERRED, True)):
        for quantity, pattern in spellings.items():
            if re.fullmatch(pattern, plain):
                return Meaning(quantity, is_inferred)
    for spelled, quantity in own.items():
        if re.fullmatch(_species(re.escape(spelled)), plain):
            return Meaning(quantity, True)
    return None


def _uncertainty(header: Header, vocabulary: Vocabulary) -> Meaning | None:
    """An uncertainty, with the name of its column if it gives one: "SD", "Mn SD" or "σ(BF)"."""
    name = re.sub(r"[\s._]*\d$", "", header.name)  # pandas calls a second SD "SD.1".
    words = re.findall(r"[^\s_()-]+", name.replace("+/-", " ± "))
    for quantity, pattern in _UNCERTAINTIES.items():
        if re.fullmatch(pattern, key(unqualified(name))):
            return Meaning(quantity, about=header.unexplained[:1])
        if glued := re.fullmatch(rf"(?P<owner>{_BRANCHING}|ratio)({pattern})", key(name)):
            return Meaning(quantity, about=(glued["owner"],))
        for k in range(1, len(words)):
            for own, other in ((words[:k], words[k:]), (words[k:], words[:k])):
                owner = " ".join(other[other[0] in ("of", "in", "on") :])
                is_uncertainty = len(words) <= MAX_WORDS and re.fullmatch(
                    pattern, key("".join(own))
                )
                # "High pressure" names no other column, but "SD of viscosity" does.
                if is_uncertainty and (
                    quantity == SIGMA or meaning_of(parse_header(owner), vocabulary)
                ):
                    return Meaning(quantity, about=(owner,))
    return None


def _recipe_parts(name: str) -> tuple[str, ...]:
    """The species in "[M]0:[CTA]0:[I]0" or "M/CTA ratio"."""
    name = re.sub(r"(?i)\b(molar|feed|ratio|recipe)\b", "", name)
    parts = tuple(part.strip(" ,") for part in re.split("[:/]", name))
    return parts if len(parts) > 1 and any(species(x, Vocabulary()) for x in parts) else ()


def species(part: str, vocabulary: Vocabulary) -> str | None:
    """The concentration that one part of a recipe stands for."""
    own = {key(name): name for name in vocabulary.concentrations}
    found = Meaning(MONOMER) if key(part) == "m" else _quantity(part, own)
    return (
        found.quantity
        if found and found.quantity in (MONOMER, CONTROL_AGENT, *own.values())
        else None
    )
