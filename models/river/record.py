"""Gauge records brought onto one grid of times, and the checks that they can teach a reach."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import correlate

from downramp.models.errors import InputError
from downramp.models.river.reach import Reach
from downramp.models.series import DAY_S, HOUR_S, MINUTE_S, Floats, Series

MIN_READINGS = 100
MIN_TRAVEL_TIMES = 15
MAX_STEPS = 200_000
MAX_FLOW_RATIO = 15.0  # cubic feet taken for cubic metres are a factor of 35
_FINEST_STEP_S = 5 * MINUTE_S
_LONGEST_LAG_S = 10 * DAY_S


@dataclass(frozen=True, eq=False)
class Record:
    """Readings at a reach's end at even times, NaN where missing, and the inflows between them."""

    times_s: Floats
    observed_m3s: Floats
    inflows_m3s: Floats  # means: a row for each input, `parts` columns for each step
    parts: int
    lag_s: float = 0.0  # a first guess of the travel time

    @property
    def step_s(self) -> float:
        return float(self.times_s[1] - self.times_s[0])

    def steps(self, duration_s: float) -> int:
        """A duration as a whole number of steps, at least one."""
        return max(1, round(duration_s / self.step_s))

    def part(self, first: int, last: int) -> Record:
        """The times from index `first` up to but not including `last`."""
        return replace(
            self,
            times_s=self.times_s[first:last],
            observed_m3s=self.observed_m3s[first:last],
            inflows_m3s=self.inflows_m3s[:, first * self.parts : (last - 1) * self.parts],
        )

    def simulate(self, reach: Reach) -> Floats:
        """The flow at each of the times, from the inflows alone and a steady start."""
        start = reach.steady(self.inflows_m3s[:, 0])
        routed = reach.route(start, self.inflows_m3s, self.step_s / self.parts)
        return np.append(start.flow_m3s, routed.flow_m3s[self.parts - 1 :: self.parts])

    def changes(self, flows_m3s: Floats) -> Floats:
        """The change over each hour, or over each step if that is longer."""
        apart = self.steps(HOUR_S)
        return flows_m3s[apart:] - flows_m3s[:-apart]


def simulate(reach: Reach, inflows: Sequence[Series]) -> Series:
    """The flow at a reach's end at the upstream record's times. Gaps are bridged by a line."""
    start_s, end_s = _common_period(inflows)
    times = inflows[0].between(start_s, math.nextafter(end_s, math.inf)).times_s
    if len(times) < 2:
        raise InputError("the inflow records share fewer than two readings; give longer ones")
    parts = _parts(inflows[0].step_s, inflows)
    edges = np.interp(np.arange((len(times) - 1) * parts + 1) / parts, np.arange(len(times)), times)
    means = np.array([_means(inflow, edges) for inflow in inflows]).clip(min=0)
    start = reach.steady([max(float(inflow.at(times[0])), 0) for inflow in inflows])
    flows = reach.route(start, means, np.diff(edges)).flow_m3s[parts - 1 :: parts]
    return Series(times, np.append(start.flow_m3s, flows), "m3/s", "flow")


def align(inflows: Sequence[Series], downstream: Series) -> Record:
    """Put the records on the downstream gauge's step, or say why they cannot be fitted.

    Readings that a gap in an inflow, or the unknown start, may have reached are left out.
    """
    _common_period([*inflows, downstream])
    if daily := [flow for flow in (inflows[0], downstream) if flow.step_s >= DAY_S]:
        *inflows, downstream = (_means_like(flow, daily[0]) for flow in (*inflows, downstream))
    start_s, end_s = _common_period([*inflows, downstream])
    step_s = downstream.step_s * math.ceil(_FINEST_STEP_S / downstream.step_s - 1e-6)
    if (end_s - start_s) / step_s > MAX_STEPS:
        start_s = end_s - MAX_STEPS * step_s
    shared = downstream.between(start_s, math.inf).times_s
    phases, counts = np.unique((shared - shared[0]) % downstream.step_s, return_counts=True)
    times = np.arange(shared[0] + phases[counts.argmax()], end_s + 1e-3, step_s)
    observed = downstream.at(times, max_gap_s=2.5 * step_s)
    _require_readings(observed)

    parts = _parts(step_s, inflows)
    edges = np.linspace(times[0], times[-1], (len(times) - 1) * parts + 1)
    means = np.array([_means(inflow, edges) for inflow in inflows])
    blind = np.any([np.isnan(flow.at(times, longest_gap_s(flow))) for flow in inflows], axis=0)
    upstream = np.where(blind, np.nan, inflows[0].at(times))
    _require_readings(observed + upstream)
    _check_sizes(upstream, means.sum(axis=0), observed)
    lag_s = _lag_s(upstream, observed, step_s)

    blind[0] = True
    blind_s = np.maximum.accumulate(np.where(blind, times, -np.inf))
    observed = np.where(times - blind_s > 2 * lag_s, observed, np.nan)
    if _require_readings(observed) * step_s < MIN_TRAVEL_TIMES * lag_s:
        raise InputError(
            f"waves take about {lag_s / HOUR_S:.1f} h, so the records must share at least "
            f"{MIN_TRAVEL_TIMES * lag_s / DAY_S:.1f} days without gaps; give longer ones, and "
            "check that both are of one river and in the right time zone"
        )
    return Record(times, observed, means.clip(min=0), parts, lag_s)


def longest_gap_s(inflow: Series) -> float:
    """The longest gap in an inflow across which a straight line is trusted."""
    return max(2.5 * inflow.step_s, 1.5 * HOUR_S)


def _common_period(records: Sequence[Series]) -> tuple[float, float]:
    if min(map(len, records)) < 2:
        raise InputError("each record needs at least two readings; give longer ones")
    start_s = max(record.times_s[0] for record in records)
    end_s = min(record.times_s[-1] for record in records)
    if end_s <= start_s:
        raise InputError("the records do not overlap in time; give records of the same period")
    return float(start_s), float(end_s)


def _parts(step_s: float, inflows: Sequence[Series]) -> int:
    """Into how many parts to cut a step, so that their means keep the inflows' shape."""
    finest_s = min(inflow.step_s for inflow in inflows)
    wanted_s = min(max(finest_s, _FINEST_STEP_S), max(finest_s / 4, 15 * MINUTE_S))
    return min(math.ceil(step_s / wanted_s - 1e-6), 96)


def _means(inflow: Series, edges_s: Floats) -> Floats:
    """The means between edges of the line through the readings."""
    knots = np.union1d(edges_s, inflow.between(edges_s[0], edges_s[-1]).times_s)
    values = np.interp(knots, inflow.times_s, inflow.values)
    volumes = np.append(0.0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2))
    return np.diff(volumes[np.searchsorted(knots, edges_s)]) / np.diff(edges_s)


def _means_like(flow: Series, daily: Series) -> Series:
    """A finer record as means over the days of a daily one, whose values are means themselves."""
    if flow.step_s >= DAY_S:
        return flow
    edges = np.append(daily.times_s, daily.times_s[-1] + daily.step_s)
    covered = np.diff(np.searchsorted(flow.times_s, edges)) * flow.step_s >= 0.9 * np.diff(edges)
    return Series(daily.times_s[covered], _means(flow, edges)[covered])


def _require_readings(observed: Floats) -> int:
    count = int(np.isfinite(observed).sum())
    if count < MIN_READINGS:
        raise InputError(
            f"the records share {count} usable readings, and a fit needs {MIN_READINGS}; "
            "give longer records of the same period"
        )
    return count


def _check_sizes(upstream: Floats, inflow: Floats, observed: Floats) -> None:
    for name, flows in (("upstream", upstream), ("downstream", observed)):
        if np.mean(flows < 0) > 0.05:
            raise InputError(
                f"the {name} record is often negative; give flow rather than stage, "
                "and leave out marks for missing values"
            )
        if np.nanstd(flows) <= 0.02 * np.nanmean(flows):
            raise InputError(
                f"the {name} flow hardly changes, so it shows no travel time; "
                "give a period with some rises and falls"
            )
    entering, leaving = float(inflow.mean()), float(np.nanmean(observed))
    if not entering / MAX_FLOW_RATIO < leaving < entering * MAX_FLOW_RATIO:
        raise InputError(
            f"the mean flow is {entering:.3g} m³/s upstream and {leaving:.3g} downstream; "
            "check both units, or add the missing rivers with --tributary"
        )
    if np.nanmax(np.abs(upstream - observed)) < 1e-9:
        raise InputError("the two records are the same; give one from each end of the reach")


def _lag_s(upstream: Floats, observed: Floats, step_s: float) -> float:
    """The lag at which the changes of the two records agree best."""
    apart = max(1, round(HOUR_S / step_s))
    first, second = (np.nan_to_num(flow[apart:] - flow[:-apart]) for flow in (upstream, observed))
    lags = np.arange(1 - len(first), len(first))
    near = np.abs(lags) <= min(len(first) / 8, max(_LONGEST_LAG_S / step_s, 10))
    lags, match = lags[near], correlate(second, first, method="fft")[near]
    if match[lags < 0].max() > 1.25 * max(match[lags >= 0].max(), 0):
        raise InputError(
            f"the downstream record leads the upstream one by "
            f"{-lags[match.argmax()] * step_s / HOUR_S:g} h; swap them, or check their time zones"
        )
    # Daily peaking repeats, so of peaks that are nearly as high, take the earliest.
    match = np.append(match[lags >= 0], -np.inf)
    peaks = (match[:-1] >= 0.9 * match.max()) & (match[:-1] >= match[1:])
    return max(float(peaks.argmax()), 0.5) * step_s
