"""A prismatic river as a diffusive wave with Manning friction.

It solves Saint-Venant's equations (Rauschenbach 2016, 3.1 and 3.2) without the inertia terms:

    ∂A/∂t + ∂q/∂x = lateral inflow,    q = K(h)·√(bed slope − ∂h/∂x),    K = A·R^(2/3) / n

It shares nothing with the reach models of `downramp.models.river`, so it can stand in for the
true river when they are tested. A state is the wetted area of each cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from downramp.models.errors import InputError
from downramp.models.series import Floats

_TABLE_ROWS = 2000
_STABILITY = 0.8  # the share of the longest stable step that is taken
_FLAT = 0.01  # below this share of the bed slope, flow is taken as linear in the surface slope


@dataclass(frozen=True)
class Section:
    """A symmetric cross-section: its width at each depth, with upright walls above the last."""

    depths_m: tuple[float, ...]
    widths_m: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.depths_m) != len(self.widths_m) or len(self.depths_m) < 2:
            raise InputError("a section needs at least two rows, each with a depth and a width")
        if self.depths_m[0] != 0 or (np.diff(self.depths_m) <= 0).any():
            raise InputError("the depths of a section must start at 0 and rise")
        if self.widths_m[0] < 0 or self.widths_m[1] <= 0 or (np.diff(self.widths_m) < 0).any():
            raise InputError("the widths of a section must be positive and never fall")

    @classmethod
    def trapezoid(cls, bed_width_m: float, bank_slope: float, depth_m: float = 10.0) -> Section:
        """A flat bed between two banks that rise by `bank_slope` metres for each metre across."""
        return cls((0.0, depth_m), (bed_width_m, bed_width_m + 2 * depth_m / bank_slope))

    def width_m(self, depth_m: ArrayLike) -> Floats:
        """The width of the water surface; each shoreline moves by half of its change."""
        return np.interp(np.asarray(depth_m, dtype=float), self.depths_m, self.widths_m)


@dataclass(frozen=True)
class _Table:
    depth_m: Floats
    area_m2: Floats
    conveyance_m3s: Floats
    growth_m_per_s: Floats  # dK/dA; times the root of the slope, it is the wave's celerity


@dataclass(frozen=True)
class Channel:
    """A uniform reach, fed at its head and flowing out at normal depth."""

    section: Section
    length_m: float
    slope: float
    manning_n: float = 0.035
    cell_m: float = 250.0

    def __post_init__(self) -> None:
        if min(self.length_m, self.slope, self.manning_n, self.cell_m) <= 0:
            raise InputError("a channel needs a positive length, slope, roughness and cell size")

    def steady(self, inflow_m3s: float, lateral_m3s: float = 0.0) -> Floats:
        """The state of a steady flow: normal depth in every cell."""
        flows = inflow_m3s + lateral_m3s * self._centres_m / self.length_m
        return np.interp(flows / self.slope**0.5, self._table.conveyance_m3s, self._table.area_m2)

    def advance(
        self, areas_m2: Floats, inflow_m3s: float, duration_s: float, lateral_m3s: float = 0.0
    ) -> Floats:
        """The state after a constant inflow, and a lateral inflow spread over the whole length."""
        sources_m2s = lateral_m3s / self.length_m
        entry_m2 = np.interp(
            inflow_m3s / self.slope**0.5, self._table.conveyance_m3s, self._table.area_m2
        )
        entry_celerity = self._celerity(entry_m2, self.slope)
        longest_s = _STABILITY * self._dx_m / max(float(entry_celerity), 1e-3)
        while duration_s > 0:
            flows, step_s = self._face_flows(areas_m2, inflow_m3s, min(duration_s, longest_s))
            change = sources_m2s - (flows[1:] - flows[:-1]) / self._dx_m
            areas_m2 = np.maximum(areas_m2 + step_s * change, 0.0)
            duration_s -= step_s
        return areas_m2

    def flow_m3s(self, areas_m2: Floats, distance_m: ArrayLike) -> Floats:
        """The flow at distances from the head."""
        flows, _ = self._face_flows(areas_m2, 0.0, 0.0)
        faces_m = self._centres_m + self._dx_m / 2
        return np.interp(np.asarray(distance_m, dtype=float), faces_m, flows[1:])

    def depth_m(self, areas_m2: Floats, distance_m: ArrayLike) -> Floats:
        """The stage above the bed at distances from the head."""
        depths = np.interp(areas_m2, self._table.area_m2, self._table.depth_m)
        return np.interp(np.asarray(distance_m, dtype=float), self._centres_m, depths)

    def volume_m3(self, areas_m2: Floats) -> float:
        """The water in the whole reach."""
        return float(areas_m2.sum() * self._dx_m)

    def normal_depth_m(self, flow_m3s: ArrayLike) -> Floats:
        """The depth of a steady, uniform flow."""
        conveyance = np.asarray(flow_m3s, dtype=float) / self.slope**0.5
        return np.interp(conveyance, self._table.conveyance_m3s, self._table.depth_m)

    def normal_flow_m3s(self, depth_m: ArrayLike) -> Floats:
        """The steady flow that has this depth; it takes a depth to a shoreline curve."""
        depth = np.asarray(depth_m, dtype=float)
        return np.interp(depth, self._table.depth_m, self._table.conveyance_m3s) * self.slope**0.5

    def _face_flows(self, areas: Floats, inflow: float, longest_s: float) -> tuple[Floats, float]:
        """The flow through every cell face, and the time for which it may be held.

        A face's conveyance is Lax and Wendroff's blend of its two cells, moved upstream just as
        far as is needed where a cell is too long to resolve the wave's front.
        """
        table, dx = self._table, self._dx_m
        depth = np.interp(areas, table.area_m2, table.depth_m)
        conveyance = np.interp(areas, table.area_m2, table.conveyance_m3s)
        fall = self.slope - (depth[1:] - depth[:-1]) / dx
        steepness = np.maximum(np.abs(fall), _FLAT * self.slope)
        source = np.where(fall > 0, conveyance[:-1], conveyance[1:])
        target = np.where(fall > 0, conveyance[1:], conveyance[:-1])

        celerity = self._celerity(np.maximum(areas[:-1], areas[1:]), steepness) + 1e-9
        width = np.maximum(self.section.width_m(depth[:-1]), 1e-3)
        diffusivity = source / (2 * width * np.sqrt(steepness))
        step_s = min(longest_s, _STABILITY / float((celerity / dx + 3 * diffusivity / dx**2).max()))
        weight = np.minimum((1 - celerity * step_s / dx) / 2, diffusivity / (celerity * dx))

        inner = (source + weight * (target - source)) * fall / np.sqrt(steepness)
        return np.concatenate(([inflow], inner, [conveyance[-1] * self.slope**0.5])), step_s

    def _celerity(self, areas_m2: ArrayLike, slope: ArrayLike) -> Floats:
        areas = np.asarray(areas_m2, dtype=float)
        return np.interp(areas, self._table.area_m2, self._table.growth_m_per_s) * np.sqrt(slope)

    @cached_property
    def _dx_m(self) -> float:
        return self.length_m / max(2, round(self.length_m / self.cell_m))

    @cached_property
    def _centres_m(self) -> Floats:
        return np.arange(self._dx_m / 2, self.length_m, self._dx_m)

    @cached_property
    def _table(self) -> _Table:
        depth = 10 * self.section.depths_m[-1] * np.linspace(0, 1, _TABLE_ROWS) ** 3
        width = self.section.width_m(depth)
        area = np.cumsum(np.append(0, np.diff(depth) * (width[1:] + width[:-1]) / 2))
        banks = np.cumsum(np.append(0, np.hypot(2 * np.diff(depth), np.diff(width))))
        radius = area / np.maximum(width[0] + banks, 1e-12)
        conveyance = np.maximum.accumulate(area * radius ** (2 / 3) / self.manning_n)
        return _Table(depth, area, conveyance, np.gradient(conveyance, area))
