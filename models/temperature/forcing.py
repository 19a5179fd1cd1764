"""What drives a lake over some steps: weather, inflows, outflows and its measured level."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from downramp.models.series import HOUR_S, Floats, Series

STEP_S = 3 * HOUR_S


class Variable(NamedTuple):
    """A kind of weather: its unit, the range of what is credible, and its value if never known."""

    unit: str
    low: float
    high: float
    otherwise: float = np.nan


WEATHER = {
    "air": Variable("degC", -70, 60),
    "wind": Variable("m/s", 0, 75),  # at 10 m
    "shortwave": Variable("W/m2", -50, 1600),  # a pyranometer reads below zero at night
    "humidity": Variable("%", 0, 110, 75.0),
    "longwave": Variable("W/m2", 30, 700),
    "cloud": Variable("%", 0, 100, 60.0),
    "pressure": Variable("Pa", 40_000, 115_000, 101_325.0),
    "rain": Variable("mm/h", 0, 1000, 0.0),
}
REQUIRED = ("air", "wind", "shortwave")
WATER = Variable("degC", -2, 50)


@dataclass(frozen=True, eq=False)
class Inflow:
    """Where its temperature is NaN, it has the air's."""

    flow_m3s: Floats
    water_c: Floats


@dataclass(frozen=True, eq=False)
class Outflow:
    """Its depth counts from the full level. One above the surface draws from the surface."""

    flow_m3s: Floats
    depth_m: float = 0.0
    thickness_m: float | None = None


@dataclass(frozen=True, eq=False)
class Forcing:
    """Means over each step, NaN where unknown. `drawdown_m` is at the step's end, below full."""

    edges_s: Floats
    weather: Mapping[str, Floats] = field(default_factory=dict)
    inflows: tuple[Inflow, ...] = ()
    outflows: tuple[Outflow, ...] = ()
    drawdown_m: Floats | None = None

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    def between(self, start_s: float, end_s: float) -> Forcing:
        """The steps that touch a period."""
        first = max(0, int(np.searchsorted(self.edges_s, start_s, "right")) - 1)
        steps = slice(first, min(len(self), int(np.searchsorted(self.edges_s, end_s))))
        return Forcing(
            self.edges_s[first : steps.stop + 1],
            {name: values[steps] for name, values in self.weather.items()},
            tuple(Inflow(each.flow_m3s[steps], each.water_c[steps]) for each in self.inflows),
            tuple(replace(each, flow_m3s=each.flow_m3s[steps]) for each in self.outflows),
            None if self.drawdown_m is None else self.drawdown_m[steps],
        )


def step_means(series: Series | None, edges_s: Floats) -> Floats:
    """A record's mean in each step. A value lasts for twice the usual spacing, or for 3 h."""
    if not series:
        return np.full(len(edges_s) - 1, np.nan)
    lasts_s = max(2 * series.step_s, STEP_S) + np.diff(edges_s).max(initial=0.0) / 2
    return np.where(np.isnan(series.held(edges_s[1:], lasts_s)), np.nan, series.means(edges_s))
