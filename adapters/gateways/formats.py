"""The kinds of number that a point can hold."""

import math
import struct
from dataclasses import dataclass

FLOAT32_MAX = 3.4028234663852886e38


class Refused(Exception):
    """A point cannot be used as asked. The connection itself is sound."""


@dataclass(frozen=True)
class Format:
    """`code` is its letter in `struct`. `step` is the gap between values, and 0 for a float."""

    name: str
    code: str
    low: float
    high: float
    step: float = 1.0

    @property
    def size(self) -> int:
        return struct.calcsize(">" + self.code)

    def fit(self, value: float) -> float:
        """The nearest value that it can hold. One beyond its range is refused, never wrapped."""
        near = value
        if self.step and abs(value) < FLOAT32_MAX:
            near = round(value / self.step) * self.step
        if not (math.isfinite(near) and self.low <= near <= self.high):
            raise Refused(f"{value:g} does not fit {self.name} ({self.low:g} to {self.high:g})")
        return struct.unpack("f", struct.pack("f", near))[0] if self.code == "f" else near

    def native(self, value: float) -> float | int | bool:
        """The fitted value, as the Python type that libraries expect for it."""
        near = self.fit(value)
        if self.code == "?":
            return bool(near)
        return int(near) if self.step == 1 else near


def _integer(name: str, code: str) -> Format:
    bits = 8 * struct.calcsize(">" + code)
    low = 0 if code.isupper() else -(2 ** (bits - 1))
    return Format(name, code, low, low + 2**bits - 1)


FORMATS = {
    each.name: each
    for each in (
        Format("bool", "?", 0, 1),
        *map(_integer, ("int8", "int16", "int32", "int64"), "bhiq"),
        *map(_integer, ("uint8", "uint16", "uint32", "uint64"), "BHIQ"),
        Format("float32", "f", -FLOAT32_MAX, FLOAT32_MAX, 0.0),
        Format("float64", "d", -math.inf, math.inf, 0.0),
        Format("normalized", "h", -1.0, 1 - 2**-15, 2**-15),
    )
}
