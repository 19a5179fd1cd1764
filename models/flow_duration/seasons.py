"""Find each year's wet season in a daily record (Müller 2015, section 3.2.2)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from downramp.models.catchment.weather import YEAR_D, day_of_year
from downramp.models.flow_duration.seasonal import DAYS
from downramp.models.series import Floats

SHORTEST_SEASON_D = 30
MOST_MISSING_D, LONGEST_GAP_D = 180, 60


@dataclass(frozen=True, eq=False)
class Years:
    """A daily record in rows of one year, each starting in the driest part of it. NaN is a gap."""

    values: Floats
    first_day: float  # of the calendar year
    wet_from: np.ndarray
    wet_until: np.ndarray

    @classmethod
    def of(cls, times_s: Floats, values: Floats) -> Years:
        """Years with too many gaps are kept as rows of NaN, so that rows stay consecutive."""
        days = day_of_year(times_s)
        first_day = _driest_day(days, values)
        shifted = (days[0] - first_day) % YEAR_D + np.arange(len(values))
        rows, columns = (shifted // YEAR_D).astype(int), (shifted % YEAR_D).astype(int)
        table = np.full((rows[-1] + 1, DAYS + 1), np.nan)
        table[rows, columns] = values
        table = table[:, :DAYS]
        table[[_too_gappy(row) for row in table]] = np.nan
        steps = np.array([_wet_season(np.sqrt(row)) for row in table])
        return cls(table, first_day, steps[:, 0], steps[:, 1])

    def only(self, kept: np.ndarray) -> Years:
        """The same, with the other years blanked."""
        return replace(self, values=np.where(kept[:, None], self.values, np.nan))

    def until_last_peaks(self) -> Years:
        """End each wet season at its last peak of flow, where the long recession begins."""
        wet_until = self.wet_until.copy()
        for year, flow in enumerate(self.values):
            first = self.wet_from[year] + SHORTEST_SEASON_D // 2
            days = first + np.flatnonzero(np.isfinite(flow[first : wet_until[year]]))
            if len(days):
                wet_until[year] = days[np.diff(flow[days], prepend=-np.inf) > 0][-1] + 1
        return replace(self, wet_until=wet_until)

    @property
    def complete(self) -> np.ndarray:
        return np.isfinite(self.values).sum(axis=1) > 0

    @property
    def flowing(self) -> np.ndarray:
        """The years in which there is a wet season to be found."""
        return np.nansum(self.values, axis=1) > 0

    @property
    def wet(self) -> np.ndarray:
        """Which days lie in their year's wet season."""
        days = np.arange(DAYS)
        within = (days >= self.wet_from[:, None]) & (days < self.wet_until[:, None])
        return within & np.isfinite(self.values) & self.flowing[:, None]

    @property
    def dry(self) -> np.ndarray:
        return np.isfinite(self.values) & ~self.wet

    @property
    def dry_days(self) -> float:
        return DAYS - float(np.median((self.wet_until - self.wet_from)[self.flowing]))

    @property
    def dry_from_day(self) -> float:
        return (self.first_day + float(np.median(self.wet_until[self.flowing]))) % YEAR_D

    @property
    def contrast(self) -> float:
        """The mean of the calendar's wettest quarter over that of its driest."""
        quarters = uniform_filter1d(_mean_year(self.values), DAYS // 4, mode="wrap")
        return float(quarters.max() / max(quarters.min(), 1e-3 * quarters.max()))


def _too_gappy(year: Floats) -> bool:
    gaps_d = np.diff(np.flatnonzero(np.isfinite(year)), prepend=-1, append=DAYS) - 1
    return bool(gaps_d.sum() > MOST_MISSING_D or gaps_d.max() > LONGEST_GAP_D)


def _driest_day(days: Floats, values: Floats) -> float:
    known = np.isfinite(values)
    index = np.minimum(days[known].astype(int), DAYS - 1)
    sums, counts = np.bincount(index, values[known], DAYS), np.bincount(index, minlength=DAYS)
    sums, counts = (uniform_filter1d(x.astype(float), 91, mode="wrap") for x in (sums, counts))
    return float(np.argmin(np.where(counts > 0.1, sums / np.maximum(counts, 0.1), np.inf)))


def _mean_year(table: Floats) -> Floats:
    known = np.isfinite(table).sum(axis=0)
    days = np.flatnonzero(known)
    means = np.nansum(table, axis=0)[days] / known[days]
    return np.interp(np.arange(DAYS), days, means, period=DAYS)


def _wet_season(year: Floats) -> tuple[int, int]:
    """The first day of the raised step that fits best by least squares, and the day after it."""
    if np.isnan(year).all():
        return 0, 0
    excess = np.concatenate(([0.0], np.nancumsum(year - np.nanmean(year))))
    first, last = np.triu_indices(DAYS + 1, SHORTEST_SEASON_D)
    length = last - first
    explained = (excess[last] - excess[first]) / np.sqrt(length * np.maximum(DAYS - length, 1))
    best = np.argmax(np.where(length <= DAYS - SHORTEST_SEASON_D, explained, -np.inf))
    return int(first[best]), int(last[best])
