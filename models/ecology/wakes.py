"""Shelter in the wakes of sparse, hemispherical stones (Niayifar 2019, section 3.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from downramp.models.ecology.stream import GRAVITY_M_S2, Stream
from downramp.models.errors import InputError
from downramp.models.series import Floats

_C = np.sqrt(1 - 1 / np.e)  # equation 3.11
_B = -2 * _C + np.log((1 + _C) / (1 - _C))  # equation 3.10

CLASSES = 1000  # of a size distribution
DEPTHS = 300  # of a curve


def wake_area_m2(stream: Stream, diameter_m: ArrayLike, depth_m: ArrayLike) -> Floats:
    """Equation 3.9. A submerged stone has no wake."""
    depth = np.asarray(depth_m)
    waterline_m = np.sqrt(np.maximum(np.square(diameter_m) - 4 * depth**2, 0.0))  # equation 3.3
    return np.asarray(
        _B * np.sqrt(waterline_m * depth**4 / (4 * GRAVITY_M_S2**3 * stream.manning_n**6))
    )


@dataclass(frozen=True, eq=False)
class Stones:
    """How many stones there are of each diameter."""

    diameters_m: Floats
    counts: Floats

    @classmethod
    def uniform(cls, count: float, smallest_m: float, largest_m: float) -> Stones:
        """Equation 3.26; with equal ends, the single size of equation 3.20."""
        edges_m = np.linspace(smallest_m, largest_m, CLASSES + 1)
        return cls((edges_m[1:] + edges_m[:-1]) / 2, np.full(CLASSES, count / CLASSES))

    @classmethod
    def gamma(
        cls, count: float, smallest_m: float, largest_m: float, mean_m: float, shape: float
    ) -> Stones:
        """Equation 3.30, truncated as in 3.29. A shape of 1 is the exponential of 3.28."""
        edges_m = np.linspace(smallest_m, largest_m, CLASSES + 1)
        shares = np.diff(gammainc(shape, edges_m * shape / mean_m))
        if shares.sum() < 1e-6:
            raise InputError("next to no stones lie between min_m and max_m; correct mean_m")
        return cls((edges_m[1:] + edges_m[:-1]) / 2, count * shares / shares.sum())

    def usable_area_m2(self, stream: Stream, flows_m3s: ArrayLike) -> Floats:
        """Equation 3.17, summed over the sizes of stones instead of the sizes of wakes."""
        depths_m = np.atleast_1d(stream.depth_m(flows_m3s))
        return np.array([wake_area_m2(stream, self.diameters_m, h) @ self.counts for h in depths_m])

    def curve(self, stream: Stream) -> tuple[Floats, Floats]:
        """Flows and areas until the last stone is submerged, the peak of equation 3.19 included.

        Measured stones give a curve with many teeth, so the peak is sought on ever finer grids.
        """
        depths_m = grid_m = np.linspace(0, self.diameters_m[self.counts > 0].max() / 2, DEPTHS + 1)
        areas_m2 = found_m2 = self.usable_area_m2(stream, stream.flow_m3s(grid_m))
        for _ in range(3):
            grid_m = grid_m[np.argmax(found_m2)] + (grid_m[1] - grid_m[0]) * np.linspace(-1, 1, 41)
            found_m2 = self.usable_area_m2(stream, stream.flow_m3s(grid_m))
        best = int(np.argmax(found_m2))
        place = int(np.abs(depths_m - grid_m[best]).argmin())
        depths_m[place], areas_m2[place] = grid_m[best], found_m2[best]
        return stream.flow_m3s(depths_m), areas_m2
