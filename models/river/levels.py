"""Water levels along a reach and at a barrage: Rauschenbach (2016), sections 3.1.4 and 3.1.7."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from downramp.models.errors import InputError
from downramp.models.series import Floats

GRAVITY_M_PER_S2 = 9.81
SEGMENTS = 40
_DEPTHS_M = (1e-4, 1000.0)


@dataclass(frozen=True)
class Surface:
    """The level and the velocity at each end of each segment, from upstream to downstream."""

    levels_m: tuple[float, ...]
    velocities_m_per_s: tuple[float, ...]


@dataclass(frozen=True)
class Profile:
    """A reach's bed as a trapezoid of even slope, for the water level equation (3.36 to 3.40)."""

    length_m: float
    upstream_bed_m: float
    downstream_bed_m: float
    bed_width_m: float
    bank_slope: float  # metres up for each metre across
    strickler: float  # k_st = 1 / Manning's n, in m^(1/3)/s

    def __post_init__(self) -> None:
        if min(self.length_m, self.bed_width_m, self.bank_slope, self.strickler) <= 0:
            raise InputError("a profile's length, width, bank slope and roughness must be above 0")
        if self.upstream_bed_m <= self.downstream_bed_m:
            raise InputError("a profile's bed must be higher upstream than downstream")

    def normal_depth_m(self, flow_m3s: float) -> float:
        """The depth at which friction balances the bed slope."""
        slope = (self.upstream_bed_m - self.downstream_bed_m) / self.length_m

        def excess(depth_m: float) -> float:
            return self._friction(flow_m3s / self._area_m2(depth_m), depth_m) - slope

        return _root(excess, *_DEPTHS_M)

    def surface(
        self,
        inflow_m3s: float,
        outflow_m3s: float,
        downstream_level_m: float | None = None,
        before: Surface | None = None,
        step_s: float = math.inf,
    ) -> Surface:
        """Work upstream from the level at the end, which is the normal one unless dammed.

        The surface of `step_s` earlier gives the inertia term; without it this is Bresse's
        steady equation (3.38). Where the flow would be shooting, the critical depth is taken.
        """
        beds = np.linspace(self.upstream_bed_m, self.downstream_bed_m, SEGMENTS + 1).tolist()
        flows = np.linspace(inflow_m3s, outflow_m3s, SEGMENTS + 1).clip(min=0).tolist()
        depth = self.normal_depth_m(flows[-1])
        if downstream_level_m is not None:
            depth = max(downstream_level_m - beds[-1], self._critical_depth_m(flows[-1]))
        depths, velocities = [depth], [flows[-1] / self._area_m2(depth)]
        for upper in reversed(range(SEGMENTS)):
            earlier = sum(before.velocities_m_per_s[upper : upper + 2]) if before else 0.0
            depth = self._depth_above(
                flows[upper], depth, velocities[-1], earlier, step_s if before else math.inf
            )
            depths.append(depth)
            velocities.append(flows[upper] / self._area_m2(depth))
        return Surface(tuple(np.add(beds, depths[::-1]).tolist()), tuple(velocities[::-1]))

    def _depth_above(
        self, flow_m3s: float, h2: float, v2: float, earlier_sum: float, step_s: float
    ) -> float:
        """Solve 3.36 for the depth h1 at a segment's upper end."""
        dx, g = self.length_m / SEGMENTS, GRAVITY_M_PER_S2
        drop = (self.upstream_bed_m - self.downstream_bed_m) / SEGMENTS
        # Over a drop near the depth, friction at the mean depth makes the surface zigzag.
        upper = max(0.5, 1 - 0.25 * self.normal_depth_m(flow_m3s) / drop)

        def imbalance(h1: float) -> float:
            v1 = flow_m3s / self._area_m2(h1)
            friction = upper * self._friction(v1, h1) + (1 - upper) * self._friction(v2, h2)
            convection = (v1 + v2) / 2 * (v2 - v1) / g
            inertia = (v1 + v2 - earlier_sum) / (2 * step_s * g)
            return h2 - h1 - (drop - (friction + inertia) * dx - convection)

        return _root(imbalance, self._critical_depth_m(flow_m3s), _DEPTHS_M[1])

    def _critical_depth_m(self, flow_m3s: float) -> float:
        def froude_excess(depth_m: float) -> float:
            width = self.bed_width_m + 2 * depth_m / self.bank_slope
            return flow_m3s**2 * width / (GRAVITY_M_PER_S2 * self._area_m2(depth_m) ** 3) - 1

        return _root(froude_excess, *_DEPTHS_M)

    def _area_m2(self, depth_m: float) -> float:
        return depth_m * (self.bed_width_m + depth_m / self.bank_slope)

    def _friction(self, velocity_m_per_s: float, depth_m: float) -> float:
        perimeter = self.bed_width_m + 2 * depth_m * math.hypot(1, 1 / self.bank_slope)
        radius = self._area_m2(depth_m) / perimeter
        return velocity_m_per_s**2 / (self.strickler**2 * radius ** (4 / 3))


@dataclass(frozen=True)
class Headwater:
    """The water behind a barrage (equation 3.44), with d = h − h₀:

        V = a₀ + a₁·q + a₂·d + a₃·q² + a₄·q·d + a₅·d²

    A higher flow tilts the surface, so the same volume stands lower at the dam.
    """

    coefficients: tuple[float, ...]
    lowest_m: float  # h₀
    highest_m: float

    @classmethod
    def fit(cls, levels_m: ArrayLike, flows_m3s: ArrayLike, volumes_m3: ArrayLike) -> Headwater:
        """Regress the polynomial on the nodes of a volume characteristic."""
        levels, flows = np.asarray(levels_m, dtype=float), np.asarray(flows_m3s, dtype=float)
        if len(np.unique(levels)) < 3 or len(np.unique(flows)) < 3:
            raise InputError("a headwater needs volumes at three or more levels and flows")
        terms = _terms(levels - levels.min(), flows)
        sizes = np.abs(terms).max(axis=0)
        found = np.linalg.lstsq(terms / sizes, np.asarray(volumes_m3, dtype=float))[0] / sizes
        model = cls(tuple(found.tolist()), float(levels.min()), float(levels.max()))
        if min(map(model.area_m2, levels, flows)) <= 0:
            raise InputError("a headwater's volume must rise with its level at every flow")
        return model

    def volume_m3(self, level_m: float, flow_m3s: float) -> float:
        return float(_terms(level_m - self.lowest_m, flow_m3s) @ self.coefficients)

    def area_m2(self, level_m: float, flow_m3s: float) -> float:
        """Equation 3.48: the change of volume with the level."""
        _, _, a2, _, a4, a5 = self.coefficients
        return a2 + a4 * flow_m3s + 2 * a5 * (level_m - self.lowest_m)

    def level_m(self, volume_m3: ArrayLike, flow_m3s: ArrayLike) -> Floats:
        """3.44 solved for the level, which 3.49 does to first order. It stays within the table."""
        a0, a1, a2, a3, a4, a5 = self.coefficients
        q = np.asarray(flow_m3s, dtype=float)
        above, area = np.subtract(volume_m3, a0 + a1 * q + a3 * q**2).clip(min=0), a2 + a4 * q
        mean_area = (area + np.sqrt(np.maximum(area**2 + 4 * a5 * above, 0))) / 2
        return np.minimum(self.lowest_m + above / np.maximum(mean_area, 1e-9), self.highest_m)


def _terms(depth_m: ArrayLike, flow_m3s: ArrayLike) -> Floats:
    d, q = np.asarray(depth_m, dtype=float), np.asarray(flow_m3s, dtype=float)
    return np.stack([np.ones_like(d), q, d, q**2, q * d, d**2], axis=-1)


def _root(falling: Callable[[float], float], low: float, high: float) -> float:
    """Where a falling function crosses zero, or the end of the range that is nearest."""
    if falling(low) <= 0:
        return low
    return high if falling(high) >= 0 else float(brentq(falling, low, high, xtol=1e-7))
