"""The rules against the latest measurements: how close each is, and which are broken."""

from collections.abc import Iterator

import numpy as np

from downramp.controllers.rules.base import Breach, Priority, Record, Rule
from downramp.controllers.rules.change import Change
from downramp.controllers.rules.window import Window
from downramp.daemon.cycle.component import Draft
from downramp.daemon.cycle.snapshot import Finding, Measure
from downramp.daemon.site.site import Site
from downramp.models.series import HOUR_S, Series
from downramp.models.units import compatible, convert

GRACE = 0.05  # of a limit: what a gauge's noise may add before an alert
LEVEL_GRACE_M = 0.01
GAUGE_ERROR = 0.02  # of the flow


def measure(site: Site, draft: Draft) -> Iterator[Measure]:
    """One for each rule and place. Gauges are read a step apart: less is mostly noise."""
    snapshot, record = draft.snapshot, draft.ambient | draft.history
    for name, place in site.places.items():
        if place.kind != "reservoir" and snapshot.value(place.signal) is not None:
            record[name] = snapshot.readings.get(
                place.signal or "", Series(np.empty(0), np.empty(0))
            )
        elif name in site.system.plants:
            record.pop(name, None)
        if name in record and not record[name]:
            del record[name]
        elif name in record:
            record[name] = _thinned(record[name], site.system.step_s)
    nearest: dict[tuple[str, str], Measure] = {}
    for rule in site.system.rules:
        for verdict in rule.judge(record) if rule.priority != Priority.BRAKING else ():
            if len(verdict.times_s) and np.isfinite(verdict.limits[-1]):
                last = (float(row[-1]) for row in (verdict.times_s, verdict.values, verdict.limits))
                time_s, value, limit = last
                if limit < value <= limit + _noise(site, rule, record):
                    value = limit
                new = Measure(
                    rule.name, rule.at, time_s, value, limit, verdict.unit, verdict.ceiling
                )
                old = nearest.get((rule.name, rule.at), new)
                nearest[rule.name, rule.at] = max(old, new, key=_pressure)
    yield from nearest.values()


def _noise(site: Site, rule: Rule, record: Record) -> float:
    """What a flow meter's error may add to a ban or a window, which can be smaller than it."""
    if not isinstance(rule, Change) or rule.stored or rule.weight != 1:
        return 0.0
    plant, flow_m3s = site.config.plants.get(rule.at), record[rule.at].values[-1]
    error = plant.release_tolerance if plant else GAUGE_ERROR
    change = float(rule.curve(flow_m3s * (1 + error)) - rule.curve(flow_m3s))
    if isinstance(rule, Window):
        return change
    return 0.0 if rule.allowance(HOUR_S) else change * HOUR_S / site.system.step_s


def _pressure(each: Measure) -> float:
    """How near a limit is, to choose among the clauses of one rule; above 0 it is passed."""
    excess = each.value - each.limit if each.ceiling else each.limit - each.value
    return excess / max(abs(each.limit), 1e-9)


def measured_breaches(measures: tuple[Measure, ...]) -> Iterator[Finding]:
    for each in measures:
        excess = each.value - each.limit if each.ceiling else each.limit - each.value
        if excess > (LEVEL_GRACE_M if each.unit == "m" else GRACE * abs(each.limit) + 1e-6):
            message = (
                f"{each.rule} is broken at {each.at}: {each.value:.4g} {each.unit} measured, "
                f"against a limit of {each.limit:.4g}."
            )
            yield Finding(f"breach.{each.rule}.{each.at}", message, critical=True)


def spell_breach(breach: Breach, site: Site) -> str:
    """What is given up, where, when and by how much."""
    start, end = (site.local(time_s) for time_s in (breach.start_s, breach.end_s))
    worst, limit, unit = stated(site, breach.rule, breach.unit, breach.worst, breach.limit)
    return (
        f"{breach.rule} at {breach.at}: {worst:.6g} {unit} against a limit of "
        f"{limit:.6g}, {f'at {start}' if start == end else f'from {start} to {end}'}"
    )


def stated(
    site: Site, rule: str, unit: str, value: float, limit: float
) -> tuple[float, float, str]:
    """A value and its limit in the unit in which the site file states the rule."""
    units = (each.stated_unit for each in site.system.rules if each.name == rule)
    own = next((each for each in units if compatible(each, unit)), None)
    return (
        (convert(value, unit, own), convert(limit, unit, own), own) if own else (value, limit, unit)
    )


def _thinned(series: Series, step_s: float) -> Series:
    steps = np.arange(int((series.times_s[-1] - series.times_s[0]) // step_s) + 1)
    index = np.unique(np.searchsorted(series.times_s, series.times_s[-1] - steps * step_s, "right"))
    index = index[index > 0] - 1
    return Series(series.times_s[index], series.values[index])
