"""The shape of a reservoir, and the horizontal layers into which it is cut."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from downramp.models.errors import InputError
from downramp.models.series import Floats

DEPTHS_M = (1.0, 2000.0)
LAYER_M = (0.25, 1.0)
USUAL_LAYERS = 64


class Grid(NamedTuple):
    """The boundaries of the layers, from the bed up, and the volume below each."""

    heights_m: Floats
    areas_m2: Floats
    volumes_m3: Floats


@dataclass(frozen=True)
class Basin:
    """The area at each depth below the full level. Water above that level overflows."""

    depths_m: tuple[float, ...]
    areas_m2: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.depths_m) != len(self.areas_m2) or len(self.depths_m) < 2:
            raise InputError("a bathymetry needs an area at two depths or more")
        if self.depths_m[0] != 0 or any(b <= a for a, b in pairwise(self.depths_m)):
            raise InputError("depths count downward from 0 at the full level, each given once")
        if not DEPTHS_M[0] <= self.depth_m <= DEPTHS_M[1]:
            raise InputError(f"the greatest depth must be {DEPTHS_M[0]:g} to {DEPTHS_M[1]:g} m")
        if min(self.areas_m2[:-1]) <= 0 or self.areas_m2[-1] < 0 or self.areas_m2[0] > 1e12:
            raise InputError("every area above the bed must be positive, and in m²")
        if any(below > above for above, below in pairwise(self.areas_m2)):
            raise InputError("the area grows with depth; give the whole area at each depth")

    @property
    def depth_m(self) -> float:
        return self.depths_m[-1]

    @cached_property
    def grid(self) -> Grid:
        count = round(self.depth_m / np.clip(self.depth_m / USUAL_LAYERS, *LAYER_M))
        heights_m = np.linspace(0.0, self.depth_m, count + 1)
        areas_m2 = np.interp(self.depth_m - heights_m, self.depths_m, self.areas_m2)
        layers_m3 = (areas_m2[1:] + areas_m2[:-1]) / 2 * np.diff(heights_m)
        return Grid(heights_m, areas_m2, np.append(0.0, np.cumsum(layers_m3)))

    @cached_property
    def middles_m(self) -> Floats:
        """The height of each layer's middle above the bed."""
        return (self.grid.heights_m[1:] + self.grid.heights_m[:-1]) / 2

    def volume_m3(self, height_m: ArrayLike) -> Floats:
        """The water below a height above the bed. The lowest layer never runs dry."""
        return np.interp(
            np.asarray(height_m, float), self.grid.heights_m[1:], self.grid.volumes_m3[1:]
        )

    def height_m(self, volume_m3: ArrayLike) -> Floats:
        return np.interp(np.asarray(volume_m3, float), self.grid.volumes_m3, self.grid.heights_m)
