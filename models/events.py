"""Ramp events: the unbroken rises and falls of a hydrograph.

The method is that of Greimel et al. (2016), as the R package hydropeak applies it. That package
gives rates for each time step and durations in steps; here they are per hour and in seconds.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from downramp.models.series import DAY_S, HOUR_S, Floats, Series

KINDS = ("fall", "steady", "rise", "gap")
STILL_M3S = 1e-9  # a change this small is rounding
GAP = 1.5  # usual spacings: one missing reading is a gap, a late one is not
NEIGHBOURS = 21


@dataclass(frozen=True)
class RampEvent:
    """A run of changes with one sign. In a `gap` the change is unknown, and the rates are NaN."""

    kind: str
    start_s: float
    duration_s: float
    from_m3s: float
    to_m3s: float
    max_rate_m3s_per_h: float

    @property
    def amplitude_m3s(self) -> float:
        """AMP = Q_max − Q_min."""
        return nan if self.kind == "gap" else abs(self.to_m3s - self.from_m3s)

    @property
    def mean_rate_m3s_per_h(self) -> float:
        """MEFR = AMP / DUR."""
        return self.amplitude_m3s / self.duration_s * HOUR_S

    @property
    def ratio(self) -> float:
        """RATIO = Q_max / Q_min, which is infinite for a dry river."""
        if self.kind in ("gap", "steady"):
            return nan if self.kind == "gap" else 1.0
        low, high = sorted((self.from_m3s, self.to_m3s))
        return high / low if low > 0 else inf


def find_events(times_s: Floats, flows_m3s: Floats) -> list[RampEvent]:
    """Cut a record into events, end to end. NaN marks a missing flow; see `with_gaps`."""
    if len(times_s) < 2:
        return []
    change = np.diff(flows_m3s)
    sign = np.sign(np.where(np.abs(change) <= STILL_M3S, 0.0, change))
    kind = np.where(np.isnan(change), KINDS.index("gap"), sign + 1).astype(int)
    first = np.flatnonzero(np.diff(kind, prepend=-1))
    last = np.append(first[1:], len(change))
    fastest = np.maximum.reduceat(np.abs(change) / np.diff(times_s) * HOUR_S, first)
    rows = np.column_stack(
        (times_s[first], times_s[last] - times_s[first], flows_m3s[first], flows_m3s[last], fastest)
    )
    return [RampEvent(KINDS[k], *row) for k, row in zip(kind[first], rows.tolist(), strict=True)]


def usual_spacing_s(times_s: Floats) -> Floats:
    """The median around each interval, since a logger's rate may change over the years."""
    spacing_s = np.diff(times_s)
    if len(spacing_s) < NEIGHBOURS:
        lower_median = np.sort(spacing_s)[(len(spacing_s) - 1) // 2 :][:1]
        return np.minimum(np.repeat(lower_median, len(spacing_s)), DAY_S)
    return np.minimum(median_filter(spacing_s, NEIGHBOURS, mode="mirror"), DAY_S)


def is_gap(times_s: Floats, longer_than_s: float = 0.0) -> NDArray[np.bool_]:
    """For each interval between readings, whether some are missing from it."""
    return np.diff(times_s) > np.maximum(GAP * usual_spacing_s(times_s), longer_than_s)


def with_gaps(series: Series, longer_than_s: float = 0.0) -> tuple[Floats, Floats]:
    """Times and values, with a NaN in the middle of each gap."""
    times_s = series.times_s
    after = np.flatnonzero(is_gap(times_s, longer_than_s)) + 1
    middles_s = (times_s[after - 1] + times_s[after]) / 2
    return np.insert(times_s, after, middles_s), np.insert(series.values, after, nan)
