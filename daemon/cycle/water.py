"""The reservoirs' state from telemetry: volume, inflow, and the low inflow to brake against."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import minimum_filter1d

from downramp.controllers.system import System
from downramp.daemon.cycle.component import Draft
from downramp.daemon.cycle.snapshot import Decision, Finding
from downramp.daemon.cycle.telemetry import Telemetry
from downramp.daemon.site.site import Site
from downramp.models.series import DAY_S, HOUR_S, Series

BALANCE_MEMORY_S = 3 * HOUR_S  # smooths the inflow that is read from the level
RECKONING_S = 2 * DAY_S  # how long a level is carried on by the balance alone
LOW_INFLOW_SHARE = 0.75  # of the lowest inflow forecast for the following day


def arriving_m3s(
    system: System, name: str, releases: Mapping[str, Series], start_s: float, end_s: float
) -> float:
    """The mean flow into a reservoir from the plants above it."""
    return sum(
        _mean(releases.get(plant.name), start_s - plant.travel_s, end_s - plant.travel_s)
        for plant in system.feeders(name)
    )


def handled_m3(
    system: System, name: str, releases: Mapping[str, Series], start_s: float, end_s: float
) -> float:
    """What plants brought to a reservoir less what they took; the times may be in either order."""
    early, late = sorted((start_s, end_s))
    taken = sum(_mean(releases.get(plant.name), early, late) for plant in system.outlets(name))
    return (arriving_m3s(system, name, releases, early, late) - taken) * (end_s - start_s)


def _mean(series: Series | None, start_s: float, end_s: float) -> float:
    return float(series.means([start_s, max(end_s, start_s + 1e-3)])[0]) if series else 0.0


def water_now(
    telemetry: Telemetry,
    decision: Decision | None,
    name: str,
    releases: Mapping[str, Series],
    now_s: float,
) -> tuple[float | None, float | None]:
    """A reservoir's volume and whole inflow for the guard: measured, or else lately estimated."""
    site, system = telemetry.site, telemetry.site.system
    recent = decision is not None and abs(now_s - decision.start_s) <= 4 * system.step_s
    estimates = decision.estimates if decision and recent else {}
    gauge = telemetry.good(site.inflow_signal(name), now_s)
    own_m3s = gauge.value if gauge else estimates.get(f"{name}.inflow_m3s")
    volume_m3, since_s = estimates.get(f"{name}.volume_m3"), decision.start_s if decision else now_s
    if level := telemetry.good(site.signal_at(name), now_s):
        volume_m3, since_s = system.reservoirs[name].volume_m3(level.value), level.time_s
    if own_m3s is None:
        return volume_m3, None
    if volume_m3 is not None and since_s != now_s:
        volume_m3 += own_m3s * (now_s - since_s) + handled_m3(
            system, name, releases, since_s, now_s
        )
    arriving = arriving_m3s(system, name, releases, now_s, now_s + site.control.tick)
    return volume_m3, own_m3s + arriving


def estimate_water(site: Site, draft: Draft) -> None:
    """Fill in what telemetry tells of releases, inflows and volumes."""
    snapshot = draft.snapshot
    for name, past in snapshot.releases.items():
        draft.release_m3s[name], draft.history[name] = float(past.values[-1]), past
    for name, reservoir in site.system.reservoirs.items():
        key, signal = f"{name}.balance", site.signal_at(name)
        if levels := snapshot.readings.get(signal):
            volumes_m3 = reservoir.curve.lowest_flow(levels.values)
            draft.history[name] = Series(levels.times_s, volumes_m3)
        state = snapshot.states.get(key)
        if snapshot.value(signal) is not None:
            reading = snapshot.latest[signal]
            state = _observe(draft, name, state, reading.time_s, reservoir.volume_m3(reading.value))
        inflow = draft.inflow_m3s[name] = _inflow(site, draft, name, state)
        if state is None or abs(snapshot.start_s - state["seen_s"]) > RECKONING_S:
            continue
        since_s, start_s = state["time_s"], snapshot.start_s
        volume_m3 = state["volume_m3"] + _mean(inflow, start_s, start_s) * (start_s - since_s)
        volume_m3 += handled_m3(site.system, name, snapshot.releases, since_s, start_s)
        draft.volume_m3[name] = max(volume_m3, reservoir.empty_m3)
        if snapshot.value(signal) is None:
            state = state | {"time_s": start_s, "volume_m3": draft.volume_m3[name]}
        draft.states[key] = state


def _observe(
    draft: Draft, name: str, state: dict[str, float] | None, time_s: float, volume_m3: float
) -> dict[str, float]:
    """Take in a level, and with it the inflow that the balance implies."""
    system, releases = draft.system, draft.snapshot.releases
    inflow_m3s = -handled_m3(system, name, releases, time_s, time_s + 1.0)
    if state is not None:
        inflow_m3s = state["inflow_m3s"]
        if 0 < (span_s := time_s - state["time_s"]) <= max(BALANCE_MEMORY_S, system.step_s):
            gained_m3 = volume_m3 - state["volume_m3"]
            gained_m3 -= handled_m3(system, name, releases, state["time_s"], time_s)
            inflow_m3s += (gained_m3 / span_s - inflow_m3s) * -np.expm1(-span_s / BALANCE_MEMORY_S)
    return {
        "time_s": time_s,
        "seen_s": time_s,
        "volume_m3": volume_m3,
        "inflow_m3s": float(inflow_m3s),
    }


def _inflow(site: Site, draft: Draft, name: str, state: dict[str, float] | None) -> Series:
    """The forecast where there is one; before it or without it, the gauge or else the balance."""
    snapshot, signal = draft.snapshot, site.inflow_signal(name)
    start_s, present = snapshot.start_s, snapshot.value(signal)
    if present is None:
        present = max(0.0, state["inflow_m3s"]) if state else 0.0
    if (forecast := snapshot.forecasts.get(signal)) is None:
        return Series(np.array([start_s]), np.array([present]))
    series = forecast.series
    if series.times_s[-1] + max(series.step_s, HOUR_S) < start_s:
        message = f"The forecast of {signal} has run out; the present inflow is assumed to last."
        draft.findings.append(Finding(f"forecast.{signal}", message))
        return Series(np.array([start_s]), np.array([present]))
    ahead, now = series.between(start_s + 1e-3, np.inf), series.held([start_s])
    values = np.append(np.nan_to_num(now, nan=present), ahead.values)
    return Series(np.append(start_s, ahead.times_s), np.maximum(values, 0.0))


def low_inflow(site: Site, draft: Draft, name: str) -> Series:
    """The inflow that can be counted on while braking, for each step.

    It is the site's or a model's figure, if there is one, and never above the forecast.
    """
    system, edges_s = site.system, draft.edges_s
    width = max(1, min(system.steps, int(DAY_S // system.step_s)))
    inflow = draft.inflow_m3s[name].means(edges_s)
    lowest = minimum_filter1d(inflow, width, mode="nearest", origin=-(width // 2))
    if (stated := site.config.reservoirs[name].low_inflow_m3s) is not None:
        low = np.minimum(lowest, stated)
    elif name in draft.low_inflow_m3s:
        low = np.minimum(lowest, draft.low_inflow_m3s[name].means(edges_s))
    else:
        low = LOW_INFLOW_SHARE * lowest
    return Series(edges_s[:-1], low + sum(plant.min_release_m3s for plant in system.feeders(name)))
