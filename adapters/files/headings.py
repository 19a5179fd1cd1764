"""What a column's heading says: its unit, and the kind of quantity that it names."""

import re
import unicodedata
from dataclasses import dataclass

from downramp.models.units import compatible, is_unit

# Words for a quantity, under a unit of that quantity. The first kind that matches counts.
_KINDS = {
    "EUR/MWh": r"price|prices|\w*preis|prix|prijs|precio|prezzo|pris",
    "degC": r"\w*temp\w*|t|tmean|tmax|tmin|tavg|tair",
    "mm": r"p|ptot|prcp|prec\w*|rain\w*|snowfall|niederschlag|pluie|neersl?a?g|\w*evap\w*|pet|et"
    r"|etp|etpot|verd\w+|recharge",
    "m3/s": r"q|\w*flow|discharge|release|abfluss|durchfluss|zufluss|debit|debiet|caudal|portata",
    "m": r"h|w|stage|level|height|head|depth|elevation|wasserstand|pegel|hauteur|niveau|waterstand",
}
_MEASURES = (*_KINDS, "m2", "m3", "m/s", "W/m2", "Pa", "MW", "MWh", "mg/l", "%")
# Without brackets these are more often words, or parts of a place's name, than units.
_WORDS = re.compile(r"[a-z]|in|ha|ac|af|mi|miles?|kn|kt|mb|bar|pa|ml|gl|hm|dm|foot")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")
_AFTER_UNIT = re.compile(r"[_ ](\d{1,2}|avg|mean|min|max|tot|sum)$", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """A heading taken apart: `Discharge (cfs)` has the stem `Discharge` and the unit `cfs`."""

    stem: str
    unit: str | None = None  # as written, and perhaps not a known one


def parse_heading(text: str) -> Heading:
    """Find the unit in `Q [m³/s]`, `Q (cfs)`, `Q in l/s`, `flow_m3s` or `Flow, cubic feet ...`."""
    text = unicodedata.normalize("NFKC", text[:200].replace("º", "°"))
    brackets = [(m, (m[1] or m[2] or "").strip()) for m in _BRACKETS.finditer(text)]
    for match, inside in brackets:
        unit = inside.removeprefix("in ").split(",")[0]
        if is_unit(unit) and unit.lower() != "min" and (unit != "in" or kind(text) != "m3/s"):
            return Heading(text[: match.start()].strip(" _,") or text, unit)
    bare = _BRACKETS.sub("", text).strip()
    for name in (bare, _AFTER_UNIT.sub("", bare)):
        if found := _trailing_unit(name):
            return found
    for match, inside in brackets:
        if re.search(r"\w/\w|°|^[a-z]+[23]$", inside) or (match[1] and inside.strip("-")):
            return Heading(text[: match.start()].strip(" _,") or text, inside)
    return Heading(text)


def kind(name: str) -> str | None:
    """A unit of the quantity that the name suggests: `m3/s` for `Abfluss`, `mm` for rain."""
    said = words(name)
    return next(
        (unit for unit, known in _KINDS.items() if any(re.fullmatch(known, w) for w in said)), None
    )


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", bare.casefold())


def key(name: str) -> str:
    """A name without what people vary in it: case, accents, blanks and punctuation."""
    return "".join(words(name))


def _trailing_unit(name: str) -> Heading | None:
    for gap in re.finditer(r"^|[_, ]+(?:in[_ ]|/ )?|(?<=[A-Za-z])[./]", name):
        stem, tail = name[: gap.start()], name[gap.end() :]
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})|_", " ", tail)
        for unit in (spaced, spaced.replace(" ", "/")):
            if _is_plausible(stem, unit):
                return Heading(stem or name, unit)
    return None


def _is_plausible(stem: str, unit: str) -> bool:
    if not any(compatible(unit, measure) for measure in _MEASURES):
        return False
    expected = kind(stem)
    if len(unit.split()) > 1 and unit.split()[0].lower() in ("in", "min", "h", "day", "hour"):
        return False
    if not _WORDS.fullmatch(unit.lower()):
        return True
    if expected:
        return compatible(unit, expected) and unit.lower() not in ("mi", "mile", "miles")
    return unit == "m" and bool(stem)
