"""Indicators of hydrologic alteration, and one score for a regulated river.

The 32 indicators are those of Richter et al. (1996), as in Niayifar (2019), table 2.2.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from downramp.models.ecology.habitat import Habitat
from downramp.models.series import Floats

Dates = NDArray[np.datetime64]
Indices = NDArray[np.intp]

SPANS_D = (1, 3, 7, 30, 90)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
GROUPS = {
    "monthly flow": tuple(f"mean_{month}_m3s" for month in MONTHS),
    "extremes": tuple(f"{end}_{span}d_m3s" for span in SPANS_D for end in ("min", "max")),
    "timing": ("day_of_min", "day_of_max"),
    "pulses": ("high_pulses", "high_pulse_d", "low_pulses", "low_pulse_d"),
    "changes": ("rises", "rise_m3s_per_d", "falls", "fall_m3s_per_d"),
}
NAMES = tuple(name for names in GROUPS.values() for name in names)
# A mean within each group, and then between the groups.
WEIGHTS = np.array([1 / len(names) / len(GROUPS) for names in GROUPS.values() for _ in names])
ROUNDING = 1e-9  # of a value: a smaller difference is no difference


@dataclass(frozen=True, eq=False)
class Years:
    """The days of whole calendar years, in order. A year may be missing between two others."""

    dates: Dates

    @cached_property
    def starts(self) -> Indices:
        return np.unique(self.dates.astype("datetime64[Y]"), return_index=True)[1]

    @cached_property
    def month_starts(self) -> Indices:
        return np.unique(self.dates.astype("datetime64[M]"), return_index=True)[1]

    @cached_property
    def day(self) -> Indices:
        """Each day's number in its year, from 1."""
        return (self.dates - self.dates.astype("datetime64[Y]")).astype(np.intp) + 1

    @cached_property
    def lengths(self) -> Indices:
        return np.diff(self.starts, append=len(self.dates))

    @cached_property
    def after_gap(self) -> NDArray[np.bool_]:
        """The days whose day before is not in the record."""
        return np.append(True, np.diff(self.dates).astype(int) > 1)

    def total(self, daily: NDArray[np.generic]) -> Floats:
        return np.add.reduceat(daily, self.starts, dtype=float)


def indicators(years: Years, flow_m3s: Floats, low_m3s: float, high_m3s: float) -> Floats:
    """Each of `NAMES` (rows) in each year. Pulses lie below the low flow or above the high one."""
    month_d = np.diff(years.month_starts, append=len(flow_m3s))
    monthly = (np.add.reduceat(flow_m3s, years.month_starts) / month_d).reshape(-1, 12).T
    extremes = list(_extremes(years, flow_m3s))
    timing = [_first_day(years, flow_m3s, extreme) for extreme in extremes[:2]]
    pulses = [*_pulses(years, flow_m3s > high_m3s), *_pulses(years, flow_m3s < low_m3s)]
    return np.array([*monthly, *extremes, *timing, *pulses, *_changes(years, flow_m3s)])


def _extremes(years: Years, flow_m3s: Floats) -> Iterator[Floats]:
    """The lowest and the highest mean over each span that lies within a year."""
    passed = np.append(0.0, np.cumsum(flow_m3s))
    for span in SPANS_D:
        means = (passed[span:] - passed[:-span]) / span if span > 1 else flow_m3s
        edges = np.column_stack((years.starts, years.starts + years.lengths - span + 1)).ravel()
        yield np.minimum.reduceat(means, edges[:-1])[::2]
        yield np.maximum.reduceat(means, edges[:-1])[::2]


def _first_day(years: Years, flow_m3s: Floats, extreme_m3s: Floats) -> Floats:
    extreme_m3s = np.repeat(extreme_m3s, years.lengths)
    reached = np.abs(flow_m3s - extreme_m3s) <= ROUNDING * extreme_m3s
    return np.minimum.reduceat(np.where(reached, years.day, np.inf), years.starts)


def _pulses(years: Years, within: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Their number and mean duration. One that spans the new year is cut there."""
    continued = np.roll(within, 1)
    continued[years.starts] = False
    count = years.total(within & ~continued)
    return count, years.total(within) / np.maximum(count, 1)


def _changes(years: Years, flow_m3s: Floats) -> Iterator[Floats]:
    """The number and the mean size of rises from one day to the next, and then of falls."""
    change_m3s = np.diff(flow_m3s, prepend=0.0)
    change_m3s[years.starts] = 0.0
    for step_m3s in (change_m3s, -change_m3s):
        moved = step_m3s > ROUNDING * flow_m3s
        count = years.total(moved)
        yield count
        yield years.total(step_m3s * moved) / np.maximum(count, 1)


def worst_stress_m2d(years: Years, flow_m3s: Floats, habitat: Habitat) -> float:
    """The largest continuous magnitude under threshold: the area missing, summed over a spell."""
    below = flow_m3s < habitat.threshold_m3s
    missing_m2 = habitat.area_m2(habitat.threshold_m3s) - habitat.area_m2(flow_m3s[below])
    begins = (~np.roll(below, 1) | years.after_gap)[below]
    if not len(begins):
        return 0.0
    return float(np.add.reduceat(np.maximum(missing_m2, 0.0), np.flatnonzero(begins)).max())


def habitat_indicator(natural_m2d: float, altered_m2d: float) -> float:
    """Equation 2.7. Less stress than in nature counts as 1."""
    if altered_m2d <= natural_m2d:
        return 1.0
    return 1 - (altered_m2d - natural_m2d) / (altered_m2d + natural_m2d)


@dataclass(frozen=True, eq=False)
class Regime:
    """A record's indicators by year, their rates of non-attainment, and each habitat's stress."""

    yearly: Floats
    non_attainment: Floats
    stress_m2d: tuple[float, ...]

    @property
    def variation(self) -> Floats:
        """The coefficient of variation between years; 0 for an indicator that is always 0."""
        mean = self.yearly.mean(axis=1)
        return np.asarray(self.yearly.std(axis=1, ddof=1) / np.where(mean > 1e-12, mean, np.inf))


@dataclass(frozen=True)
class Score:
    """1 is the natural river. Without a habitat curve, hydrology alone counts."""

    hydrology: float
    habitat: float | None

    @property
    def combined(self) -> float:
        """Equation 2.10."""
        return self.hydrology if self.habitat is None else (self.hydrology * self.habitat) ** 0.5


class Reference:
    """A natural record, by which others of the same days are judged."""

    def __init__(self, years: Years, flow_m3s: Floats, habitats: tuple[Habitat, ...] = ()) -> None:
        self.years, self.flow_m3s, self.habitats = years, flow_m3s, habitats
        self._pulses_m3s = np.percentile(flow_m3s, [25, 75]).tolist()
        yearly = indicators(years, flow_m3s, *self._pulses_m3s)
        self._mean = yearly.mean(axis=1, keepdims=True)
        self._range = yearly.std(axis=1, ddof=1, keepdims=True) + ROUNDING * self._mean
        self.natural = self.regime(flow_m3s)

    def regime(self, flow_m3s: Floats) -> Regime:
        """A year does not attain if it lies over a standard deviation from the natural mean."""
        yearly = indicators(self.years, flow_m3s, *self._pulses_m3s)
        stress_m2d = tuple(worst_stress_m2d(self.years, flow_m3s, each) for each in self.habitats)
        return Regime(yearly, (np.abs(yearly - self._mean) > self._range).mean(axis=1), stress_m2d)

    def score(self, altered: Regime) -> Score:
        """Equations A.4, A.5 and 2.9, joined by geometric means.

        A difference in variation has no bound, so here it counts as 1 at most.
        """
        natural = self.natural
        attainment = 1 - WEIGHTS @ (altered.non_attainment - natural.non_attainment) ** 2
        variation = 1 - WEIGHTS @ np.minimum((altered.variation - natural.variation) ** 2, 1)
        fish = list(map(habitat_indicator, natural.stress_m2d, altered.stress_m2d))
        habitat = float(np.prod(fish) ** (1 / len(fish))) if fish else None
        return Score(float(np.sqrt(max(attainment * variation, 0.0))), habitat)
