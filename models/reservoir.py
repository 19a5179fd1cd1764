"""A reservoir: its level-volume table and its balance (Rauschenbach 2016, equation 3.43)."""

from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from downramp.models.series import Floats
from downramp.models.shoreline import FlowCurve


@dataclass(frozen=True)
class Reservoir:
    """The table's first row is empty: no water below it can be released.

    `min_level_m` is the licence's lowest level, and `max_level_m` the highest safe one.
    """

    name: str
    levels_m: tuple[float, ...]
    volumes_m3: tuple[float, ...]
    min_level_m: float
    max_level_m: float
    target_level_m: float | None = None
    water_value_per_mwh: float | None = None

    @cached_property
    def curve(self) -> FlowCurve:
        """Level by volume."""
        return FlowCurve(self.volumes_m3, self.levels_m)

    def level_m(self, volume_m3: ArrayLike) -> Floats:
        return self.curve(volume_m3)

    def volume_m3(self, level_m: float) -> float:
        return float(self.curve.lowest_flow(level_m))

    @property
    def empty_m3(self) -> float:
        return self.volumes_m3[0]

    @cached_property
    def min_m3(self) -> float:
        return self.volume_m3(self.min_level_m)

    @cached_property
    def max_m3(self) -> float:
        return self.volume_m3(self.max_level_m)

    def available_m3s(self, volume_m3: float, inflow_m3s: float, duration_s: float) -> float:
        """The largest outflow that can be kept up for the duration."""
        return max(0.0, inflow_m3s + max(0.0, volume_m3 - self.empty_m3) / duration_s)
