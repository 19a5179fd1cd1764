"""What a gauge at a reach's end adds to the routed flow: a Kalman filter and an error band.

    gauge = routed flow + lateral + transient + noise

`lateral` is unmeasured inflow, which fades over days. `transient` is the routing's own error,
a second-order process that fades within hours and is largest while a wave passes, so that a
wave that comes a little early is not taken for a storm. Apart from the filter, the travel time
follows the gauge slowly. Any travel time gives a stable reach, and it is bounded besides.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from downramp.models.errors import InputError
from downramp.models.river.reach import Reach
from downramp.models.series import DAY_S, HOUR_S, Floats

COVERAGE = 0.9
MAX_SLOWING = 1.25  # the travel time stays within this factor of the fitted one
MAX_DRIFT_PER_DAY = 0.02
_ADAPTATION_S = 7 * DAY_S
_EVIDENCE_S = 2 * DAY_S
_STATIONARY = np.array([[1.0, 0, 0], [0, 1, 1], [0, 1, 2]])  # covariance, for unit variances
_LOW_FLOW = 0.1  # of the reference flow: below it, errors no longer shrink with the flow


@dataclass(frozen=True)
class Correction:
    """The filter's state. The default is a filter that has seen nothing yet."""

    errors_m3s: tuple[float, ...] = (0.0, 0.0, 0.0)  # lateral, transient, the transient's driver
    covariance: tuple[float, ...] = (1e6, *[0.0] * 8)
    slowing: float = 1.0
    lateness_m6s2: float = 0.0  # running mean of error × sensitivity to the travel time
    excitation_m6s2: float = 0.0  # running mean of that sensitivity squared

    @property
    def lateral_m3s(self) -> float:
        """The unmeasured inflow, beyond the reach's own constant one."""
        return self.errors_m3s[0]

    @property
    def offset_m3s(self) -> float:
        """What to add to the routed flow now."""
        return self.errors_m3s[0] + self.errors_m3s[1]


@dataclass(frozen=True)
class GaugeFilter:
    """The filter's settings. Each `share` is a standard deviation, relative to a flow."""

    lateral_s: float = 10 * DAY_S
    transient_s: float = HOUR_S
    lateral_share: float = 0.1
    transient_share: float = 0.05
    wave_share: float = 0.1
    noise_share: float = 0.01
    band_leads_s: tuple[float, ...] = (0.0, HOUR_S, 6 * HOUR_S, 2 * DAY_S)
    band_widths: tuple[float, ...] = (0.03, 0.1, 0.2, 0.3)  # half-widths, in `error_scale`

    def __post_init__(self) -> None:
        shares = (self.lateral_share, self.transient_share, self.wave_share, self.noise_share)
        if not all(0 < value < math.inf for value in (self.lateral_s, self.transient_s, *shares)):
            raise InputError("the filter's times and shares must be above 0")
        if not 0 < len(self.band_leads_s) == len(self.band_widths) or min(self.band_widths) < 0:
            raise InputError("the error band needs a width of 0 or more for each lead time")

    def update(
        self,
        reach: Reach,
        before: Correction,
        routed_m3s: Floats,
        waves_m3s: Floats,
        gauge_m3s: ArrayLike,
        step_s: float,
    ) -> tuple[Correction, Floats]:
        """Take in one reading for the end of each step, NaN where there is none.

        Returns the new state, and the estimated errors after each step.
        """
        errors, covariance = np.array(before.errors_m3s), np.reshape(before.covariance, (3, 3))
        size = routed_m3s + _LOW_FLOW * reach.reference_m3s
        transition, history = self._transition(step_s), np.empty((len(size), 3))
        _kalman(
            errors,
            covariance,
            transition,
            _STATIONARY - transition @ _STATIONARY @ transition.T,
            np.asarray(gauge_m3s, dtype=float) - routed_m3s,
            (self.lateral_share * reach.reference_m3s) ** 2,
            (self.transient_share * size) ** 2 + (self.wave_share * waves_m3s) ** 2,
            (self.noise_share * size) ** 2,
            history,
        )
        after = replace(
            before, errors_m3s=tuple(errors.tolist()), covariance=tuple(covariance.ravel().tolist())
        )
        return after, history

    def offsets_m3s(self, errors_m3s: ArrayLike, leads_s: ArrayLike) -> Floats:
        """What is left of the estimated errors after each lead time."""
        lateral, transient, driver = np.asarray(errors_m3s, dtype=float).T
        leads = np.asarray(leads_s, dtype=float)
        age = leads / self.transient_s
        return lateral * np.exp(-leads / self.lateral_s) + (transient + age * driver) * np.exp(-age)

    def half_width_m3s(self, scale_m3s: Floats, leads_s: ArrayLike) -> Floats:
        """The band around a forecast that holds `COVERAGE` of the readings."""
        leads = np.asarray(leads_s, dtype=float)
        return scale_m3s * np.interp(leads, self.band_leads_s, self.band_widths)

    def _transition(self, step_s: float) -> Floats:
        age = step_s / self.transient_s
        slow, fast = math.exp(-step_s / self.lateral_s), math.exp(-age)
        return np.array([[slow, 0, 0], [0, fast, age * fast], [0, 0, fast]])


def wave_m3s(reach: Reach, routed_m3s: Floats, step_s: float) -> Floats:
    """How each of the flows, a step apart, would change for a unit rise in log(travel time)."""
    return -reach.travel_s(routed_m3s) * np.diff(routed_m3s, prepend=routed_m3s[0]) / step_s


def error_scale_m3s(reach: Reach, routed: Floats, waves: Floats, offset_m3s: ArrayLike) -> Floats:
    """The yardstick of a forecast's error: it grows with flow, waves and the latest error."""
    return routed + _LOW_FLOW * reach.reference_m3s + np.abs(waves) + 3 * np.abs(offset_m3s)


def adapt(
    reach: Reach, before: Correction, residual_m3s: float, wave: float, step_s: float
) -> Correction:
    """Move the travel time a little toward a gauge that reads `residual_m3s` above the routing.

    Lateral inflow and errors of volume are uncorrelated with the slope of a passing wave, so
    only timing moves it. A calm river gives no evidence, and the travel time stays.
    """
    error = residual_m3s - before.lateral_m3s
    weight = -math.expm1(-step_s / _EVIDENCE_S)
    lateness = before.lateness_m6s2 + weight * (error * wave - before.lateness_m6s2)
    excitation = before.excitation_m6s2 + weight * (wave**2 - before.excitation_m6s2)
    wanted = lateness / (excitation + (_LOW_FLOW * reach.reference_m3s) ** 2)
    fastest = MAX_DRIFT_PER_DAY / DAY_S
    drift = min(max(wanted / _ADAPTATION_S, -fastest), fastest) * min(step_s, _EVIDENCE_S)
    slowing = min(max(before.slowing * math.exp(drift), 1 / MAX_SLOWING), MAX_SLOWING)
    return replace(before, slowing=slowing, lateness_m6s2=lateness, excitation_m6s2=excitation)


@njit(cache=True)
def _kalman(
    errors: Floats,
    covariance: Floats,
    transition: Floats,
    renewal: Floats,
    residuals: Floats,
    lateral_variance: float,
    transient_variances: Floats,
    noise_variances: Floats,
    history: Floats,
) -> None:
    """Predict and correct in place for each residual. The gauge sees errors[0] + errors[1]."""
    cross = np.empty(3)
    for step in range(len(residuals)):
        for row in range(3):  # the transition is upper triangular, so rows can be overwritten
            prior = 0.0
            for i in range(row, 3):
                prior += transition[row, i] * errors[i]
            errors[row] = prior
            variance = transient_variances[step] if row else lateral_variance
            for column in range(3):
                carried = variance * renewal[row, column]
                for i in range(row, 3):
                    for j in range(column, 3):
                        carried += transition[row, i] * covariance[i, j] * transition[column, j]
                covariance[row, column] = carried
            cross[row] = covariance[row, 0] + covariance[row, 1]
        surprise = residuals[step] - errors[0] - errors[1]
        spread = cross[0] + cross[1] + noise_variances[step]
        for row in range(3):
            if not math.isnan(surprise):
                errors[row] += cross[row] * surprise / spread
                for column in range(3):
                    covariance[row, column] -= cross[row] * cross[column] / spread
            history[step, row] = errors[row]
