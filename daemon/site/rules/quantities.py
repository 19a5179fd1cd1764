"""Limits as a licence states them: a number with its unit, like "2,500 cfs/h"."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator

from downramp.models.units import convert

# A comma is taken only between groups of three digits, and never after a lone zero.
_QUANTITY = re.compile(
    r"\s*([-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d+)?)\s*([^\d\s.,].*?)\s*", re.DOTALL
)
LARGEST = 1e12


@dataclass(frozen=True)
class Quantity:
    """`si` is the value in the product's unit; `number` and `unit` are the licence's."""

    si: float
    number: float
    unit: str

    def __str__(self) -> str:
        return f"{self.number:.10g} {self.unit}"


def parse_quantity(text: object, si_unit: str, example: str, *, signed: bool = False) -> Quantity:
    """Raise ValueError unless the text is a number and a unit that converts to `si_unit`."""
    match = _QUANTITY.fullmatch(text) if isinstance(text, str) and len(text) < 100 else None
    if match is None:
        raise ValueError(
            f'{repr(text)[:60]} is not a number with its unit; write it in quotes, like "{example}",'
            " with a point for decimals"
        )
    number, unit = float(match[1].replace(",", "")), match[2]
    si = convert(number, unit, si_unit)
    if abs(si) > LARGEST or (si < 0 and not signed):
        raise ValueError(f"{text!r} is {'negative' if si < 0 else 'too large'}; correct it")
    return Quantity(si, number, unit)


def measured_in(si_unit: str, example: str, *, signed: bool = False) -> Any:
    """The validator of a key that holds a `Quantity`."""
    return PlainValidator(lambda text: parse_quantity(text, si_unit, example, signed=signed))


Flow = Annotated[Quantity, measured_in("m3/s", "8000 cfs")]
Level = Annotated[Quantity, measured_in("m", "199.5 m", signed=True)]
Temperature = Annotated[Quantity, measured_in("degC", "4.5 degC", signed=True)]
