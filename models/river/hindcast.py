"""Forecasts issued from every time of a record: they tune the filter and test its band.

Each knows the gauge up to its own time and the inflows throughout, as a plant knows its plan.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from downramp.models.river.gauge import (
    COVERAGE,
    Correction,
    GaugeFilter,
    error_scale_m3s,
    wave_m3s,
)
from downramp.models.river.reach import Reach
from downramp.models.river.record import Record
from downramp.models.series import DAY_S, HOUR_S, Floats
from downramp.models.skill import rmse

LEADS_H = (0, 1, 3, 6, 12, 24, 48)
_TUNED_LEADS = 4
_FEWEST_FORECASTS = 20
_RANGES = {
    "lateral_s": (12 * HOUR_S, 30 * DAY_S),
    "transient_s": (300.0, 12 * HOUR_S),
    "transient_share": (0.003, 1.0),
    "wave_share": (0.003, 1.0),
    "noise_share": (0.001, 0.1),
}


@dataclass(frozen=True)
class LeadSkill:
    """How forecasts of one lead time did, beside "the flow stays as it is"."""

    lead_h: float
    rmse_m3s: float
    persistence_rmse_m3s: float
    band_coverage: float


@dataclass(frozen=True, eq=False)
class Hindcast:
    """A record, and the flow that a reach routes for it."""

    reach: Reach
    record: Record
    routed_m3s: Floats

    def fit(self) -> GaugeFilter:
        """The filter with the least error over the first hours, and its band."""

        def settings(logs: Floats) -> GaugeFilter:
            values: dict[str, float] = dict(zip(_RANGES, np.exp(logs).tolist(), strict=True))
            return GaugeFilter(**values)  # type: ignore[arg-type]

        def misfit(logs: Floats) -> float:
            gauge = settings(logs)
            errors = self._errors(gauge)
            misses = (self._misses(gauge, errors, lead) for lead in leads[:_TUNED_LEADS])
            return sum(np.log(np.nanmean(miss**2) + 1e-12) for miss in misses)

        leads = self._leads(0)
        start = np.log([getattr(GaugeFilter, name) for name in _RANGES])
        bounds = np.log(list(_RANGES.values()))
        gauge = settings(minimize(misfit, start, bounds=bounds, tol=1e-3, method="L-BFGS-B").x)
        if not leads:
            return gauge
        errors = self._errors(gauge)
        widths = [
            np.nanquantile(
                np.abs(self._misses(gauge, errors, lead)) / self._scale(errors, lead), COVERAGE
            )
            for lead in leads
        ]
        return replace(
            gauge,
            band_leads_s=tuple(lead * self.record.step_s for lead in leads),
            band_widths=tuple(np.maximum.accumulate(widths).tolist()),
        )

    def score(self, gauge: GaugeFilter, first: int = 0) -> tuple[LeadSkill, ...]:
        """The skill of the forecasts issued from index `first` on."""
        errors, observed, scores = self._errors(gauge), self.record.observed_m3s, []
        for lead in self._leads(first):
            lead_s = lead * self.record.step_s
            misses = self._misses(gauge, errors, lead)[first:]
            width = gauge.half_width_m3s(self._scale(errors, lead), lead_s)[first:]
            scores.append(
                LeadSkill(
                    lead_h=lead_s / HOUR_S,
                    rmse_m3s=float(np.nanmean(misses**2) ** 0.5),
                    persistence_rmse_m3s=rmse(observed[first + lead :], observed[first:-lead]),
                    band_coverage=float(np.mean((np.abs(misses) <= width)[np.isfinite(misses)])),
                )
            )
        return tuple(scores)

    def _leads(self, first: int) -> list[int]:
        """The lead times, in steps, for which the record holds enough forecasts."""
        known = np.isfinite(self.record.observed_m3s[first:])
        leads = sorted({self.record.steps(hours * HOUR_S) for hours in LEADS_H})
        return [lead for lead in leads if np.sum(known[lead:] & known[:-lead]) >= _FEWEST_FORECASTS]

    def _errors(self, gauge: GaugeFilter) -> Floats:
        """The filter's estimate at each time; NaN where the gauge was not read."""
        observed = self.record.observed_m3s
        _, errors = gauge.update(
            self.reach, Correction(), self.routed_m3s, self._waves, observed, self.record.step_s
        )
        errors[np.isnan(observed)] = np.nan
        return errors

    def _misses(self, gauge: GaugeFilter, errors: Floats, lead: int) -> Floats:
        offsets = gauge.offsets_m3s(errors[:-lead], lead * self.record.step_s)
        return np.maximum(self.routed_m3s[lead:] + offsets, 0) - self.record.observed_m3s[lead:]

    def _scale(self, errors: Floats, lead: int) -> Floats:
        offsets = errors[:-lead, 0] + errors[:-lead, 1]
        return error_scale_m3s(self.reach, self.routed_m3s[lead:], self._waves[lead:], offsets)

    @cached_property
    def _waves(self) -> Floats:
        return wave_m3s(self.reach, self.routed_m3s, self.record.step_s)
