"""A reach with its flood areas and its gauge, as it is followed from one cycle to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from downramp.models.river.gauge import Correction, adapt, error_scale_m3s, wave_m3s
from downramp.models.river.model import RiverModel
from downramp.models.river.reach import ReachState
from downramp.models.river.retention import Backwater, BackwaterState, Polder, PolderState, Spill
from downramp.models.series import HOUR_S, Floats, Series

LATEST_READING_S = 6 * HOUR_S  # a reading that arrives later than this is not used


@dataclass(frozen=True)
class CourseState:
    """`recent_m3s` is the routed flow at the ends of the last steps, up to `time_s`.

    It lets a late reading be compared with the flow of its own time, `read_s`.
    """

    time_s: float
    reach: ReachState
    spills: tuple[ReachState, ...]
    polders: tuple[PolderState, ...]
    backwaters: tuple[BackwaterState, ...]
    recent_m3s: tuple[float, ...]
    read_s: float
    correction: Correction = field(default_factory=Correction)


@dataclass(frozen=True)
class Course:
    """The flow leaves the reach, and passes the spills, the polders and the backwaters in turn.

    Inflows are step means: a row for each of the reach's inputs, and one for lateral inflow.
    """

    model: RiverModel
    step_s: float
    spills: tuple[Spill, ...] = ()
    polders: tuple[Polder, ...] = ()
    backwaters: tuple[Backwater, ...] = ()

    def steady(self, time_s: float, inflows_m3s: Floats) -> CourseState:
        """The state after one column of inflows has lasted for ever."""
        reach = self.model.reach.steady(inflows_m3s[:-1], inflows_m3s[-1])
        flow = reach.flow_m3s
        return CourseState(
            time_s,
            reach,
            tuple(spill.steady(flow) for spill in self.spills),
            tuple(polder.steady(flow) for polder in self.polders),
            tuple(backwater.steady(flow) for backwater in self.backwaters),
            (flow,),
            time_s - self.step_s,
        )

    def advance(self, state: CourseState, inflows_m3s: Floats) -> tuple[Floats, CourseState]:
        """The routed mean flow in each step, without the gauge's correction, and the new state."""
        reach = self.model.reach.slowed(state.correction.slowing)
        routed = reach.route(state.reach, inflows_m3s[:-1], self.step_s, inflows_m3s[-1])
        means, spills = self._through(self.spills, state.spills, routed.mean_m3s)
        means, polders = self._through(self.polders, state.polders, means)
        means, backwaters = self._through(self.backwaters, state.backwaters, means)
        ends = np.maximum(routed.flow_m3s + means - routed.mean_m3s, 0.0)
        kept = len(means) + math.ceil(LATEST_READING_S / self.step_s)
        return means, replace(
            state,
            time_s=state.time_s + len(means) * self.step_s,
            reach=routed.state,
            spills=spills,
            polders=polders,
            backwaters=backwaters,
            recent_m3s=(*state.recent_m3s, *ends.tolist())[-kept:],
        )

    def correct(self, state: CourseState, gauge: Series) -> CourseState:
        """Take in the readings not yet seen: the last of each step, each at its own time."""
        reach, recent = self.model.reach, np.array(state.recent_m3s)
        times_s = state.time_s + self.step_s * np.arange(1 - len(recent), 1)
        waves = wave_m3s(reach, recent, self.step_s)
        correction, read_s = state.correction, state.read_s
        for last in np.unique(np.searchsorted(gauge.times_s, times_s, side="right")):
            if not last or (time_s := float(gauge.times_s[last - 1])) <= max(read_s, times_s[0]):
                continue
            routed, wave = (np.interp([time_s], times_s, values) for values in (recent, waves))
            reading, gap_s = gauge.values[last - 1 : last], time_s - read_s
            correction = adapt(reach, correction, (reading - routed).item(), wave.item(), gap_s)
            correction, _ = self.model.gauge.update(reach, correction, routed, wave, reading, gap_s)
            read_s = time_s
        return replace(state, correction=correction, read_s=read_s)

    def offsets_m3s(self, state: CourseState, times_s: Floats) -> Floats:
        """The gauge's correction at these times."""
        leads_s = np.maximum(times_s - state.read_s, 0.0)
        return self.model.gauge.offsets_m3s(state.correction.errors_m3s, leads_s)

    def lasting_offset_m3s(self, state: CourseState) -> float:
        """The correction that is left by the time a change of inflow arrives."""
        reach = self.model.reach
        return self.offsets_m3s(state, state.time_s + reach.travel_s([reach.reference_m3s])).item()

    def half_width_m3s(self, state: CourseState, times_s: Floats, routed: Floats) -> Floats:
        """The error band around a forecast, from the routed flow of consecutive steps."""
        reach, offset = self.model.reach, state.correction.offset_m3s
        scale = error_scale_m3s(reach, routed, wave_m3s(reach, routed, self.step_s), offset)
        seen = state.correction != Correction()
        return self.model.gauge.half_width_m3s(scale, times_s - state.read_s if seen else math.inf)

    def response(self, state: CourseState, inflows_m3s: Floats, row: int) -> Floats:
        """The matrix ∂flow[k]/∂inflow[j] for one row of inflow, by differences.

        Steps so far apart that their waves never meet are nudged in the same run. Flood areas
        may hold water for any time, so with them every step has its own.
        """
        base, _ = self.advance(state, inflows_m3s)
        count = apart = len(base)
        if not (self.spills or self.polders or self.backwaters):
            reach = self.model.reach.slowed(state.correction.slowing)
            lowest = min(inflows_m3s[0].min(), *state.reach.stores_m3s)
            apart = min(count, int(reach.settling_s(lowest) / self.step_s) + 3)
        matrix, nudge_m3s = np.zeros((count, count)), 1e-4 * max(float(base.max()), 1e-3)
        for first in range(apart):
            nudged, later = inflows_m3s.copy(), np.arange(first, count)
            nudged[row, first::apart] += nudge_m3s
            change = (self.advance(state, nudged)[0] - base) / nudge_m3s
            matrix[later, later - (later - first) % apart] = change[first:]
        return matrix

    def _through(
        self, areas: tuple[Any, ...], states: tuple[Any, ...], flows_m3s: Floats
    ) -> tuple[Floats, tuple[Any, ...]]:
        after = []
        for area, state in zip(areas, states, strict=True):
            flows_m3s, state = area.run(state, flows_m3s, self.step_s)
            after.append(state)
        return flows_m3s, tuple(after)
