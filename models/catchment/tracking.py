"""Follow a real catchment: advance it, correct it from its gauge, and watch it for drift."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from downramp.models.catchment.model import Catchment, State
from downramp.models.catchment.updating import updated
from downramp.models.catchment.weather import Weather
from downramp.models.series import DAY_S, HOUR_S, Floats

OFFSET_FADES_S = 12 * HOUR_S
DRIFT_MEMORY_S = 30 * DAY_S
DRIFT_EVIDENCE = 0.2  # of that memory, which a week of readings fills
DRIFT_FACTOR = 2.0
SMALL_FLOW_MM_PER_D = 0.2  # errors below this are no sign of drift


@dataclass(frozen=True)
class Track:
    """The corrected state, and a `free` one that never sees the gauge and so shows the drift.

    The two flows are fading means, which start from zero; `evidence` is the same mean of one.
    """

    corrected: State
    free: State
    measured_m3s: float = 0.0
    free_m3s: float = 0.0
    evidence: float = 0.0

    @classmethod
    def start(cls, model: Catchment, time_s: float, measured_m3s: float | None) -> Track:
        """From the season's usual state, brought to the gauge's flow."""
        state = model.initial_state(time_s)
        if measured_m3s is not None:
            for _ in range(4):  # each correction is limited
                state = updated(model, state, model.flow_m3s(state), measured_m3s, math.inf)
        return cls(state, state)

    def advance(self, model: Catchment, weather: Weather, measured_m3s: float) -> Track:
        """Go through a short spell of weather. `measured_m3s` is its mean flow, or NaN."""
        corrected, free = model.run(self.corrected, weather), model.run(self.free, weather)
        if math.isnan(measured_m3s):
            return Track(
                corrected.state, free.state, self.measured_m3s, self.free_m3s, self.evidence
            )
        duration_s = len(weather) * weather.step_s
        weight = -math.expm1(-duration_s / DRIFT_MEMORY_S)
        return Track(
            updated(model, corrected.state, corrected.flow_m3s.mean(), measured_m3s, duration_s),
            free.state,
            self.measured_m3s + weight * (measured_m3s - self.measured_m3s),
            self.free_m3s + weight * (float(free.flow_m3s.mean()) - self.free_m3s),
            self.evidence + weight * (1 - self.evidence),
        )

    def forecast_m3s(self, model: Catchment, weather: Weather, now_m3s: float | None) -> Floats:
        """The flow in each step. It starts at the gauge's and fades into the model's."""
        flow_m3s = model.run(self.corrected, weather).flow_m3s
        if now_m3s is None:
            return flow_m3s
        ahead_s = (np.arange(len(weather)) + 0.5) * weather.step_s
        offset_m3s = now_m3s - model.flow_m3s(self.corrected)
        return np.maximum(flow_m3s + offset_m3s * np.exp(-ahead_s / OFFSET_FADES_S), 0.0)

    def bias(self, model: Catchment) -> float:
        """Modelled over measured flow of late; 1 until there is enough evidence."""
        if self.evidence < DRIFT_EVIDENCE:
            return 1.0
        small_m3s = SMALL_FLOW_MM_PER_D * model.m3s_per_mm_d * self.evidence
        return (self.free_m3s + small_m3s) / (self.measured_m3s + small_m3s)

    def drifting(self, model: Catchment) -> bool:
        return not 1 / DRIFT_FACTOR < self.bias(model) < DRIFT_FACTOR
