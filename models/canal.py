"""A low-slope channel: a store whose outflow friction limits (Rauschenbach 2016, equation 5.40)."""

from dataclasses import dataclass

import numpy as np

from downramp.models.series import Floats

ROWS = 21


@dataclass(frozen=True)
class Canal:
    """A trapezoid of one depth all along. A bank runs `side_slope` metres across for each up."""

    length_m: float
    bed_width_m: float
    side_slope: float
    slope: float
    manning_n: float
    max_depth_m: float

    @property
    def depths_m(self) -> Floats:
        """Where its tables have their rows."""
        return np.linspace(0, self.max_depth_m, ROWS)

    def area_m2(self, depth_m: Floats) -> Floats:
        return depth_m * (self.bed_width_m + self.side_slope * depth_m)

    def volume_m3(self, depth_m: Floats) -> Floats:
        return self.length_m * self.area_m2(depth_m)

    def capacity_m3s(self, depth_m: Floats) -> Floats:
        """g = A·R^(2/3)·√S / n, after Manning."""
        area_m2 = self.area_m2(depth_m)
        radius_m = area_m2 / (self.bed_width_m + 2 * depth_m * np.hypot(1, self.side_slope))
        return np.asarray(area_m2 * radius_m ** (2 / 3) * self.slope**0.5 / self.manning_n)
