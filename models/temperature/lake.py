"""A fitted lake: its basin, parameters and climate, and a run of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from downramp.models.catchment.parameters import Parameters, within
from downramp.models.catchment.weather import seasonal
from downramp.models.errors import InputError
from downramp.models.series import HOUR_S, Floats
from downramp.models.temperature.basin import Basin
from downramp.models.temperature.column import ACCOUNTS, Constants, Drive, advance
from downramp.models.temperature.forcing import REQUIRED, WATER, WEATHER, Forcing
from downramp.models.temperature.surface import WATER_J_PER_M3_K, sky_w_m2

ALBEDO = 0.07

Months = tuple[float, ...]
Numbers = Sequence[float] | Floats


@dataclass(frozen=True)
class Coefficients(Parameters):
    """The first five turn a station's readings into the lake's, (30) to (33).

    All are the paper's but `stirring`, the share of the wind's power that mixes the deep water.
    """

    air_offset_c: float = within(-4.0, 4.0)
    sun_factor: float = within(0.5, 1.3)
    wind_offset_m_s: float = within(0.0, 2.0)
    wind_factor: float = within(0.3, 3.5)
    inflow_offset_c: float = within(-3.0, 3.0)
    transfer_m_s: float = within(0.0008, 0.0035)
    secchi_m: float = within(0.3, 20.0)
    diffusion_m2_s: float = within(1e-7, 1e-4)
    stirring: float = within(1e-3, 3.0)
    drag: float = within(1e-3, 3e-3)
    inflow_thickness_m: float = within(0.5, 3.0)
    outlet_thickness_m: float = within(0.5, 5.0)


REFERENCE = Coefficients(0.0, 1.0, 0.0, 1.0, 0.0, 0.0017, 3.0, 7e-7, 0.05, 1.3e-3, 1.2, 3.0)


@dataclass(frozen=True, eq=False)
class Column:
    """The lake at one moment. Layers count from the bed; dry ones repeat the surface's value."""

    water_c: Floats
    volume_m3: float


@dataclass(frozen=True, eq=False)
class Run:
    """The lake at each edge of the steps, and what each account brought to it over all of them.

    `outlets_c` is what each outlet draws, or would draw if it were open.
    """

    basin: Basin
    times_s: Floats
    profiles_c: Floats
    volumes_m3: Floats
    outlets_c: Floats
    water_m3: dict[str, float]
    heat_j: dict[str, float]

    @property
    def last(self) -> Column:
        return Column(self.profiles_c[-1], float(self.volumes_m3[-1]))

    @cached_property
    def surfaces_m(self) -> Floats:
        return self.basin.height_m(self.volumes_m3)

    def at(self, times_s: ArrayLike, depths_m: ArrayLike) -> Floats:
        """The temperature at depths below the surface, at the edge nearest to each time."""
        places = np.interp(np.asarray(times_s, float), self.times_s, np.arange(len(self.times_s)))
        edges = np.rint(places).astype(int)
        middles_m = self.basin.middles_m
        layers = np.interp(self.surfaces_m[edges] - depths_m, middles_m, np.arange(len(middles_m)))
        below = np.minimum(layers.astype(int), len(middles_m) - 2)
        lower, upper = self.profiles_c[edges, below], self.profiles_c[edges, below + 1]
        return lower + (layers - below) * (upper - lower)


@dataclass(frozen=True)
class Lake:
    """`climate` has monthly means of the weather, which stand in for what is missing.

    `usual_c` has those of the water at `usual_depths_m`, to start from when nothing is measured.
    `full_level_m` is the elevation of the basin's depth 0, if it is known.
    """

    basin: Basin
    coefficients: Coefficients
    climate: dict[str, Months]
    usual_depths_m: tuple[float, ...]
    usual_c: tuple[Months, ...]
    full_level_m: float | None = None

    def __post_init__(self) -> None:
        if not set(REQUIRED) <= self.climate.keys() <= WEATHER.keys():
            raise InputError(f"the climate needs {', '.join(REQUIRED)}, and only known variables")
        depths_m = self.usual_depths_m
        if not 0 < len(depths_m) == len(self.usual_c) or list(depths_m) != sorted(depths_m):
            raise InputError("the usual depths must rise, and each needs its temperatures")
        rows = [(WEATHER[name], months) for name, months in self.climate.items()]
        for kind, months in [*rows, *((WATER, months) for months in self.usual_c)]:
            if len(months) != 12 or not kind.low <= min(months) <= max(months) <= kind.high:
                raise InputError("a monthly mean is missing or out of range")

    def column(self, depths_m: Numbers, water_c: Numbers, drawdown_m: float = 0.0) -> Column:
        """The lake with a profile given at rising depths below its surface."""
        surface_m = self.basin.depth_m - drawdown_m
        layers_c = np.interp(surface_m - self.basin.middles_m, depths_m, water_c)
        return Column(np.maximum(layers_c, 0.0), float(self.basin.volume_m3(surface_m)))

    def usual_column(self, time_s: float, drawdown_m: float = 0.0) -> Column:
        water_c = [float(seasonal(months, time_s)) for months in self.usual_c]
        return self.column(self.usual_depths_m, water_c, drawdown_m)

    def completed(self, forcing: Forcing) -> dict[str, Floats]:
        """Every kind of weather in every step. Clouds give the long waves that are not measured."""
        weather, unknown = {}, np.full(len(forcing), np.nan)
        for name, kind in WEATHER.items():
            values = forcing.weather.get(name, unknown)
            if np.isnan(values).any():
                months = self.climate.get(name)
                usual = seasonal(months, forcing.edges_s[:-1]) if months else kind.otherwise
                values = np.where(np.isnan(values), usual, values)
            weather[name] = values
        if (unmeasured := np.isnan(forcing.weather.get("longwave", unknown))).any():
            sky = self._sky_w_m2(forcing, weather)
            weather["longwave"] = np.where(unmeasured, sky, weather["longwave"])
        return weather

    def _sky_w_m2(self, forcing: Forcing, weather: dict[str, Floats]) -> Floats:
        """A lake fitted with measured long waves keeps their usual size, and (8) varies it."""
        sky = sky_w_m2(weather["air"], weather["cloud"] / 100)
        if "longwave" not in self.climate:
            return sky
        air_c, cloud = (
            seasonal(self.climate.get(name, [WEATHER[name].otherwise] * 12), forcing.edges_s[:-1])
            for name in ("air", "cloud")
        )
        return weather["longwave"] * sky / sky_w_m2(air_c, cloud / 100)

    def run(self, start: Column, forcing: Forcing) -> Run:
        constants = (getattr(self.coefficients, name) for name in Constants._fields)
        profiles_c, volumes_m3, outlets_c, ledger = advance(
            self.basin.grid,
            np.array(start.water_c, dtype=float),
            float(start.volume_m3),
            self._drive(forcing),
            Constants(*map(float, constants)),
        )
        water_m3 = dict(zip(ACCOUNTS, ledger[:, 0].tolist(), strict=True))
        heat_j = dict(zip(ACCOUNTS, (WATER_J_PER_M3_K * ledger[:, 1]).tolist(), strict=True))
        return Run(self.basin, forcing.edges_s, profiles_c, volumes_m3, outlets_c, water_m3, heat_j)

    def _drive(self, forcing: Forcing) -> Drive:
        c, weather, depth_m = self.coefficients, self.completed(forcing), self.basin.depth_m
        air_c, outflows = weather["air"] + c.air_offset_c, forcing.outflows

        def table(columns: list[Floats]) -> Floats:
            return np.maximum(np.reshape(columns, (len(columns), len(forcing))), 0.0).T

        inflows_c = [
            np.where(np.isnan(each.water_c), air_c, each.water_c) for each in forcing.inflows
        ]
        known_m3 = np.full(len(forcing), np.nan)
        if forcing.drawdown_m is not None:
            known_m3 = self.basin.volume_m3(depth_m - forcing.drawdown_m)
        rows = Drive(
            np.diff(forcing.edges_s),
            air_c,
            c.wind_offset_m_s + c.wind_factor * weather["wind"],
            np.minimum(weather["humidity"] / 100, 1.0),
            c.sun_factor * (1 - ALBEDO) * np.maximum(weather["shortwave"], 0.0),
            weather["longwave"],
            weather["pressure"],
            weather["rain"] / 1000 / HOUR_S,
            table([each.flow_m3s for each in forcing.inflows]),
            table([water_c + c.inflow_offset_c for water_c in inflows_c]),
            table([each.flow_m3s for each in outflows]),
            np.array([depth_m - each.depth_m for each in outflows]),
            np.array([each.thickness_m or c.outlet_thickness_m for each in outflows]),
            known_m3,
        )
        return Drive(*(np.array(row, dtype=float, order="C") for row in rows))  # one compiled form
