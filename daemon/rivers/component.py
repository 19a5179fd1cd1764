"""A reach in the cycle: route what has entered, ask the gauge, and forecast.

It adds to the draft a predictor and a history under its name, and these ambient series, over the
horizon for the expected releases: `NAME.flow` with its band `NAME.flow_low` and `NAME.flow_high`,
and `NAME.stage` if it has a rating. An aquifer that runs after it answers with `exchange`.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from downramp.adapters.codec import decode, encode
from downramp.daemon.cycle.component import Component, Draft
from downramp.daemon.cycle.snapshot import Finding
from downramp.daemon.rivers.forecast import ReachForecast
from downramp.models.river.course import Course, CourseState
from downramp.models.river.gauge import MAX_SLOWING
from downramp.models.series import DAY_S, HOUR_S, Floats, Series
from downramp.models.shoreline import FlowCurve

LONGEST_CATCH_UP_S = 14 * DAY_S
LONGEST_WARM_UP_S = 12 * HOUR_S
SHOWN_LEAD_S = 3 * HOUR_S


@dataclass(frozen=True)
class Source:
    """Where an inflow comes from: plants and reaches, a signal, or both."""

    places: tuple[str, ...] = ()
    signal: str | None = None


@dataclass(frozen=True)
class Memory:
    """`past` is the flow at the end. `known_m3s` has each signal's last usable value."""

    digest: str
    course: CourseState
    past: Series
    known_m3s: dict[str, float] = field(default_factory=dict)
    exchanges: dict[str, Series] = field(default_factory=dict)


@dataclass
class ReachModel(Component):
    """`sources` has one entry for each of the reach's inputs, and one for its lateral inflow.

    `release_signals` names the meter of each plant, for the time before the guard's own record.
    """

    name: str
    course: Course
    sources: tuple[Source, ...]
    release_signals: dict[str, str]
    gauge_signal: str | None = None
    rating: FlowCurve | None = None

    def __post_init__(self) -> None:
        reach = self.course.model.reach
        self.needs = tuple(n for each in self.sources for n in (*each.places, each.signal) if n)
        self.gives = tuple(
            f"{self.name}.{series}"
            for series in ("flow", "flow_low", "flow_high", *(["stage"] if self.rating else []))
        )
        self.memory_s = min(reach.settling_s(reach.reference_m3s), LONGEST_WARM_UP_S)

    def update(self, state: Any, draft: Draft) -> Any:
        if not all(place in draft.history for each in self.sources for place in each.places):
            return state
        memory = self._recall(state, draft)
        signals = self._signals(draft, memory.known_m3s if memory else {})
        memory = self._catch_up(memory, signals, draft)
        draft.history[self.name] = memory.past
        forecast = ReachForecast(
            self.course,
            memory.course,
            tuple(tuple(_feeder(draft, place) for place in each.places) for each in self.sources),
            self._given_m3s(signals, draft.edges_s),
            now=float(memory.past.values[-1]),
            margin=self._margin(draft),
            rating=self.rating,
            exchanges_m3s={name: q.means(draft.edges_s) for name, q in memory.exchanges.items()},
        )
        _publish(draft, self.name, forecast)
        self._report(draft, forecast)
        start_s = draft.snapshot.start_s
        kept_s = max(draft.system.memory_s, LONGEST_WARM_UP_S)
        known = {name: float(flow.means(draft.edges_s[:2])[0]) for name, flow in signals.items()}
        past = memory.past.between(start_s - kept_s, np.inf)
        return encode(Memory(self._digest, memory.course, past, known))

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(repr((self.course, self.sources)).encode()).hexdigest()[:16]

    def _recall(self, state: Any, draft: Draft) -> Memory | None:
        """The stored state, unless it is of another model or too far from now."""
        if state is None or state.get("digest") != self._digest:
            return None
        memory = decode(Memory, state)
        behind_s = draft.snapshot.start_s - memory.course.time_s
        return memory if -1 < behind_s <= max(LONGEST_CATCH_UP_S, 2 * draft.system.step_s) else None

    def _catch_up(self, memory: Memory | None, signals: dict[str, Series], draft: Draft) -> Memory:
        """Route up to the horizon's start, and correct by the gauge."""
        start_s, step_s = draft.snapshot.start_s, self.course.step_s
        behind_s = start_s - memory.course.time_s if memory else self.memory_s + step_s
        edges_s = start_s + step_s * np.arange(-round(behind_s / step_s), 1)
        if memory and len(edges_s) == 1:
            state, past = memory.course, memory.past
        else:
            inflows = self._given_m3s(signals, edges_s)
            for row, source in zip(inflows, self.sources, strict=True):
                row += sum(self._past(draft, place).means(edges_s) for place in source.places)
            if memory is None:
                memory = Memory("", self.course.steady(edges_s[0], inflows[:, 0]), _NOTHING)
            inflows[-1] += sum(flow.means(edges_s) for flow in memory.exchanges.values())
            means, state = self.course.advance(memory.course, inflows)
            state = replace(state, time_s=start_s)
            means = means + self.course.offsets_m3s(state, edges_s[1:] - step_s / 2)
            earlier = memory.past.between(-np.inf, edges_s[0])
            past = Series(
                np.append(earlier.times_s, edges_s[:-1]), np.append(earlier.values, means)
            )
        corrected = self.course.correct(
            state, draft.snapshot.readings.get(self.gauge_signal or "", _NOTHING)
        )
        # News from the gauge moves the whole past, so that it does not look like a rise or a fall.
        last_s = np.array([start_s - step_s / 2])
        news = self.course.offsets_m3s(corrected, last_s) - self.course.offsets_m3s(state, last_s)
        past = Series(past.times_s, np.maximum(past.values + news, 0.0))
        return replace(memory, course=corrected, past=past)

    def _past(self, draft: Draft, place: str) -> Series:
        past = draft.history[place]
        metered = draft.snapshot.readings.get(self.release_signals.get(place, ""), _NOTHING)
        older = metered.between(-np.inf, past.times_s[0])
        values = np.append(older.values, past.values).clip(min=0)
        return Series(np.append(older.times_s, past.times_s), values)

    def _signals(self, draft: Draft, known_m3s: dict[str, float]) -> dict[str, Series]:
        """Each signal's past and forecast; where it has fallen silent, its last value."""
        flows, start_s = {}, draft.snapshot.start_s
        for name in filter(None, (source.signal for source in self.sources)):
            flow = draft.ambient.get(name) or draft.timeline(name)
            fresh = draft.snapshot.value(name) is not None or (flow and flow.times_s[-1] >= start_s)
            flows[name] = flow or Series(np.array([start_s]), np.array([known_m3s.get(name, 0.0)]))
            if not fresh:
                message = (
                    f"{self.name} has no usable reading or forecast of {name}, "
                    f"and assumes {flows[name].values[-1]:.3g} m³/s."
                )
                draft.findings.append(Finding(f"model.{self.name}.{name}", message, delay_s=HOUR_S))
        return flows

    def _given_m3s(self, signals: dict[str, Series], edges_s: Floats) -> Floats:
        nothing = np.zeros(len(edges_s) - 1)
        flows = [signals[s.signal].means(edges_s) if s.signal else nothing for s in self.sources]
        return np.array(flows)

    def _margin(self, draft: Draft) -> float:
        """Where a rule takes credit, the share that the worst model on the way may be out by."""
        rules = draft.system.rules
        credited = {rule.name for rule in rules if getattr(rule, "credit", 1.0) > 1}
        if not any(rule.at == self.name and rule.name in credited for rule in rules):
            return 0.0
        above = (_feeder(draft, place) for each in self.sources for place in each.places)
        return 1 - 1 / max([self.course.model.fall_margin or 1.0, *_fall_margins(above)])

    def _report(self, draft: Draft, forecast: ReachForecast) -> None:
        reach, state = self.course.model.reach, forecast.state
        correction, start_s = state.correction, np.array([state.time_s])
        flow = max(state.recent_m3s[-1] + self.course.offsets_m3s(state, start_s).item(), 0.0)
        numbers = {
            "flow_m3s": flow,
            "lateral_m3s": reach.lateral_m3s + correction.lateral_m3s,
            "travel_s": float(reach.travel_s(flow)) * correction.slowing,
        }
        if self.rating:
            numbers["stage_m"] = float(self.rating(flow))
        for key in ("flow", "flow_low", "flow_high"):
            if ahead := draft.ambient.get(f"{self.name}.{key}"):
                numbers[f"{key}_in_3h_m3s"] = ahead.held(start_s + SHOWN_LEAD_S).item()
        for number, (polder, held) in enumerate(
            zip(self.course.polders, state.polders, strict=True)
        ):
            numbers[f"polder_{number + 1}_level_m"] = polder.level_m(held)
        for number, backwater in enumerate(state.backwaters):
            numbers[f"backwater_{number + 1}_volume_m3"] = backwater.volume_m3
        draft.estimates |= {f"{self.name}.{key}": value for key, value in numbers.items()}
        if max(correction.slowing, 1 / correction.slowing) > 0.98 * MAX_SLOWING:
            message = (
                f"Waves in {self.name} take {correction.slowing:.0%} of the modelled time, which "
                "is as far as the model adapts. Fit it again with `downramp fit river`."
            )
            draft.findings.append(Finding(f"drift.{self.name}", message))


def exchange(draft: Draft, reach: str, aquifer: str, flow_m3s: Series) -> None:
    """Tell a reach, after its update, what an aquifer adds to it from now on (negative: takes).

    Its forecast and its ambient series are renewed at once, so the two can be iterated, and it
    routes this flow when it next advances.
    """
    forecast = draft.predictors.get(reach)
    if isinstance(forecast, ReachForecast):
        exchanges = {**forecast.exchanges_m3s, aquifer: flow_m3s.means(draft.edges_s)}
        _publish(draft, reach, replace(forecast, exchanges_m3s=exchanges))
        draft.states[reach]["exchanges"][aquifer] = encode(
            Series(draft.edges_s[:-1], exchanges[aquifer])
        )


_NOTHING = Series(np.empty(0), np.empty(0))


def _feeder(draft: Draft, place: str) -> str | ReachForecast:
    above = draft.predictors.get(place)
    return above if isinstance(above, ReachForecast) else place


def _fall_margins(feeders: Iterable[str | ReachForecast]) -> Iterator[float]:
    for feeder in feeders:
        if isinstance(feeder, ReachForecast):
            yield feeder.course.model.fall_margin or 1.0
            yield from _fall_margins(chain(*feeder.feeders))


def _publish(draft: Draft, name: str, forecast: ReachForecast) -> None:
    draft.predictors[name] = forecast
    flows = forecast.predict(draft.expected_releases())
    width = forecast.course.half_width_m3s(forecast.state, forecast.middles_s, flows)
    series = {"flow": flows, "flow_low": np.maximum(flows - width, 0), "flow_high": flows + width}
    if forecast.rating:
        series["stage"] = forecast.rating(flows)
    for key, values in series.items():
        draft.ambient[f"{name}.{key}"] = Series(draft.edges_s[:-1], values)
