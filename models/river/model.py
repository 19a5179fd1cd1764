"""A river model as it is stored."""

import math
from dataclasses import dataclass, field

from downramp.models.errors import InputError
from downramp.models.river.gauge import GaugeFilter
from downramp.models.river.reach import Reach


@dataclass(frozen=True)
class RiverModel:
    """A reach with its filter; what `fit river` saves.

    `fall_margin` is how many times faster than simulated the real flow fell, on all but one in
    twenty held-out days. It is None where it was never measured. `lowest_m3s` is the lowest flow
    that the fit saw much of.
    """

    reach: Reach
    gauge: GaugeFilter = field(default_factory=GaugeFilter)
    fall_margin: float | None = None
    lowest_m3s: float = 0.0

    def __post_init__(self) -> None:
        if self.fall_margin is not None and not 1 <= self.fall_margin < math.inf:
            raise InputError("the fall margin must be at least 1")
