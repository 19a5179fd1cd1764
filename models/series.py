"""A time series, and the three ways to sample one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

MINUTE_S = 60.0
HOUR_S = 3600.0
DAY_S = 86400.0


@dataclass(frozen=True, eq=False)
class Series:
    """Finite values at strictly rising times, in seconds since 1970 UTC.

    A missing value is left out. A value that stands for an interval carries its start.
    """

    times_s: Floats
    values: Floats
    unit: str | None = None
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "times_s", np.asarray(self.times_s, dtype=float))
        object.__setattr__(self, "values", np.asarray(self.values, dtype=float))
        if self.times_s.ndim != 1 or self.times_s.shape != self.values.shape:
            raise ValueError("a series needs one value for each time")
        if not (np.isfinite(self.times_s).all() and np.isfinite(self.values).all()):
            raise ValueError("a series holds finite numbers only")
        if (self.times_s[1:] <= self.times_s[:-1]).any():
            raise ValueError("the times of a series must rise")

    def __len__(self) -> int:
        return len(self.times_s)

    @property
    def step_s(self) -> float:
        """The usual (median) spacing, or 0 with fewer than two values."""
        return float(np.median(np.diff(self.times_s))) if len(self) > 1 else 0.0

    def between(self, start_s: float, end_s: float) -> Series:
        """The part with start <= time < end."""
        first, last = self.times_s.searchsorted([start_s, end_s])
        return Series(self.times_s[first:last], self.values[first:last], self.unit, self.name)

    def at(self, times_s: ArrayLike, max_gap_s: float = np.inf) -> Floats:
        """Linear interpolation; NaN outside the record and inside gaps longer than `max_gap_s`."""
        times = np.asarray(times_s, dtype=float)
        if not len(self):
            return np.full(times.shape, np.nan)
        values = np.interp(times, self.times_s, self.values, left=np.nan, right=np.nan)
        after = np.searchsorted(self.times_s, times, side="left").clip(0, len(self) - 1)
        gap = self.times_s[after] - self.times_s[self._before(times)]
        return np.where(gap > max_gap_s, np.nan, values)

    def held(self, times_s: ArrayLike, max_age_s: float = np.inf) -> Floats:
        """The last value at or before each time; NaN if there is none or it is too old."""
        times = np.asarray(times_s, dtype=float)
        if not len(self):
            return np.full(times.shape, np.nan)
        before = self._before(times)
        age = times - self.times_s[before]
        return np.where((age >= 0) & (age <= max_age_s), self.values[before], np.nan)

    def means(self, edges_s: ArrayLike) -> Floats:
        """Means between consecutive edges, each value holding until the next.

        The first and last values extend without end, so check the coverage where it matters.
        """
        edges = np.asarray(edges_s, dtype=float)
        index = self._before(edges)
        first, last = index[0], index[-1]
        times, values = self.times_s[first : last + 1].copy(), self.values[first : last + 1]
        times[0] = edges[0]  # counting from long ago would cost digits
        integral = np.concatenate(([0.0], (values[:-1] * (times[1:] - times[:-1])).cumsum()))
        totals = integral[index - first] + self.values[index] * (edges - times[index - first])
        return (totals[1:] - totals[:-1]) / (edges[1:] - edges[:-1])

    def _before(self, times: Floats) -> NDArray[np.intp]:
        return np.maximum(self.times_s.searchsorted(times, side="right") - 1, 0)
