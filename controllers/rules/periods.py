"""Stretches of time, and the three ways in which licences name them: dates, hours and the sun."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from downramp.models.series import DAY_S, HOUR_S, Floats

Flags = NDArray[np.bool_]

HORIZON_DEG = -0.833  # the sun's centre as its upper rim appears, with standard refraction


@dataclass(frozen=True, eq=False)
class Periods:
    """Separate periods in order. Each holds its start and not its end."""

    starts_s: Floats
    ends_s: Floats

    @classmethod
    def of(cls, spans: ArrayLike) -> Periods:
        """The union of (start, end) pairs, in any order."""
        pairs = np.asarray(spans, dtype=float).reshape(-1, 2)
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        starts, ends = np.sort(pairs, axis=0).T
        gaps = np.flatnonzero(starts[1:] > ends[:-1])
        return cls(np.append(starts[:1], starts[gaps + 1]), np.append(ends[gaps], ends[-1:]))

    def __len__(self) -> int:
        return len(self.starts_s)

    def __and__(self, other: Periods) -> Periods:
        edges = np.unique([*self.starts_s, *self.ends_s, *other.starts_s, *other.ends_s])
        spans = np.column_stack((edges[:-1], edges[1:]))
        return Periods.of(spans[self.cover(edges[:-1]) & other.cover(edges[:-1])])

    def touch(self, starts_s: ArrayLike, ends_s: ArrayLike) -> Flags:
        """Whether a period holds any moment from each start until before its end."""
        return np.append(self.starts_s, np.inf)[self._next(starts_s)] < ends_s

    def cover(self, starts_s: ArrayLike, ends_s: ArrayLike | None = None) -> Flags:
        """Whether a period holds each time, or every moment from each start to its end."""
        period = self._next(starts_s if ends_s is None else ends_s)
        return np.append(self.starts_s, np.inf)[period] <= starts_s

    def _next(self, times_s: ArrayLike) -> NDArray[np.intp]:
        return np.searchsorted(self.ends_s, np.asarray(times_s), side="right")


@dataclass(frozen=True)
class Season:
    """From one (month, day) to another, both included. It may run over the new year."""

    first: tuple[int, int]
    last: tuple[int, int]
    zone: ZoneInfo

    def on(self, day: date) -> tuple[float, float]:
        begun, unfinished = (day.month, day.day) >= self.first, (day.month, day.day) <= self.last
        inside = (begun and unfinished) if self.first <= self.last else (begun or unfinished)
        return midnight_s(day, self.zone), midnight_s(day + timedelta(inside), self.zone)


@dataclass(frozen=True)
class Hours:
    """From one time on the site's clocks to another, over midnight if the second is not later.

    A time that a clock change skips or repeats is read so that the period is the longest.
    """

    start: time
    end: time
    zone: ZoneInfo

    def on(self, day: date) -> tuple[float, float]:
        last_day = day + timedelta(self.end <= self.start)
        return min(self._readings(day, self.start)), max(self._readings(last_day, self.end))

    def _readings(self, day: date, clock: time) -> list[float]:
        moment = datetime.combine(day, clock, self.zone)
        return [moment.replace(fold=fold).timestamp() for fold in (0, 1)]


@dataclass(frozen=True)
class SunEvent:
    """Sunrise or sunset, and an offset from it."""

    setting: bool
    offset_s: float = 0.0


@dataclass(frozen=True)
class Daylight:
    """From one event of the sun to another; from sunset to sunrise is the night."""

    start: SunEvent
    end: SunEvent
    latitude: float
    longitude: float

    def on(self, day: date) -> tuple[float, float]:
        overnight = self.start.setting and not self.end.setting
        return self._time_s(day, self.start), self._time_s(day + timedelta(overnight), self.end)

    def _time_s(self, day: date, event: SunEvent) -> float:
        return sun_s(day, self.latitude, self.longitude)[event.setting] + event.offset_s


Recurring = Season | Hours | Daylight


@lru_cache(maxsize=4096)
def sun_s(day: date, latitude: float, longitude: float) -> tuple[float, float]:
    """Sunrise and sunset. Both are at noon in the polar night, and at midnight in the polar day."""
    from astral import Observer
    from astral.sun import elevation
    from scipy.optimize import brentq

    observer = Observer(latitude, longitude)
    noon_s = round(datetime.combine(day, time(12), UTC).timestamp() - longitude / 15 * HOUR_S)

    def height_deg(time_s: float) -> float:
        moment = datetime.fromtimestamp(time_s, UTC)
        return elevation(observer, moment, with_refraction=False) - HORIZON_DEG

    def crossing_s(night_s: float) -> float:
        if height_deg(noon_s) <= 0:
            return noon_s
        return night_s if height_deg(night_s) >= 0 else brentq(height_deg, night_s, noon_s, xtol=1)

    return crossing_s(noon_s - DAY_S / 2), crossing_s(noon_s + DAY_S / 2)


def midnight_s(day: date, zone: ZoneInfo) -> float:
    return datetime.combine(day, time(), zone).timestamp()


def days_around(start_s: float, end_s: float) -> tuple[date, ...]:
    """The dates whose periods can touch a stretch of time, in any zone and with any offset."""
    first, last = int(start_s // DAY_S) - 2, int(end_s // DAY_S) + 2
    return tuple(date(1970, 1, 1) + timedelta(day) for day in range(first, last + 1))


def day_starts_s(times_s: Floats, zone: ZoneInfo) -> Floats:
    """The midnight that began the day of each of some rising times."""
    midnights = np.array([midnight_s(day, zone) for day in days_around(times_s[0], times_s[-1])])
    return midnights[np.searchsorted(midnights, times_s, side="right") - 1]


@lru_cache(maxsize=256)
def recurring(calendar: tuple[tuple[Recurring, ...], ...], days: tuple[date, ...]) -> Periods:
    """When, on these days, one of each group's members holds."""
    periods = Periods.of([(-np.inf, np.inf)])
    for group in calendar:
        periods &= Periods.of([member.on(day) for member in group for day in days])
    return periods
