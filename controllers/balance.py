"""From releases to a whole plan: volumes, power, places downstream and the exact verdicts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from downramp.controllers.machines import commit, operate, turbine_range_m3s
from downramp.controllers.outlook import Outlook, Releases
from downramp.controllers.plan import Plan
from downramp.controllers.rules.base import Record
from downramp.controllers.system import System
from downramp.models.plant import Plant
from downramp.models.series import Floats, Series


def arrival_m3s(plant: Plant, outlook: Outlook, release_m3s: Floats) -> Floats:
    """A plant's release as it reaches the next reservoir, water already on its way included."""
    past = outlook.past(plant.name)
    flow = Series(np.append(past.times_s, outlook.times_s), np.append(past.values, release_m3s))
    return flow.means(outlook.edges_s - plant.travel_s)


def total_inflow_m3s(system: System, outlook: Outlook, name: str, releases: Releases) -> Floats:
    """A reservoir's own inflow, and what the plants above it send."""
    sent = (arrival_m3s(plant, outlook, releases[plant.name]) for plant in system.feeders(name))
    return sum(sent, start=outlook.step_inflow_m3s[name])


def volumes_m3(system: System, outlook: Outlook, name: str, releases: Releases) -> Floats:
    """A reservoir's volume at the end of each step."""
    outflow = sum(releases[plant.name] for plant in system.outlets(name))
    net_m3s = total_inflow_m3s(system, outlook, name, releases) - outflow
    return outlook.volume_m3[name] + np.cumsum(net_m3s) * outlook.step_s


def complete(
    system: System,
    outlook: Outlook,
    releases: Releases,
    turbines: Mapping[str, Floats] | None = None,
    units: Mapping[str, Floats] | None = None,
    *,
    recorded: bool = False,
) -> Plan:
    """The plan that these releases make, checked against every rule exactly.

    `units` holds flows for a plant's units, one row each: an aim, or a fact if `recorded`.
    """
    volumes = {name: volumes_m3(system, outlook, name, releases) for name in system.reservoirs}
    operations = {}
    for name, plant in system.plants.items():
        release, volume = releases[name], volumes[plant.reservoir]
        flows = (units or {}).get(name)
        if flows is None or not recorded:
            least, most = turbine_range_m3s(plant, volume, release, (turbines or releases)[name])
            flows = commit(plant, outlook, least, most, flows)
        reservoir = system.reservoirs[plant.reservoir]
        operations[name] = operate(plant, reservoir, outlook, volume, release, flows)
    plan = Plan(
        outlook.start_s,
        outlook.step_s,
        dict(releases),
        {name: each.turbine_m3s for name, each in operations.items()},
        {name: each.power_mw for name, each in operations.items()},
        volumes,
        {name: total_inflow_m3s(system, outlook, name, releases) for name in system.reservoirs},
        outlook.step_price,
        {place: model.predict(releases) for place, model in outlook.predictors.items()},
        {key: row for each in operations.values() for key, row in each.columns.items()},
    )
    record = record_of(outlook, plan)
    breaches = [
        breach
        for rule in system.rules
        for verdict in rule.judge(record)
        for breach in verdict.since(outlook.start_s).breaches
    ]
    return replace(plan, concessions=tuple(breaches))


def record_of(outlook: Outlook, plan: Plan) -> Record:
    """The past and the plan as one record. Each step's value stands at its start."""
    record = dict(outlook.ambient)
    for place, values in (plan.release_m3s | plan.volume_m3 | plan.places).items():
        past = outlook.past(place)
        times_s = np.append(past.times_s, outlook.times_s)
        record[place] = Series(times_s, np.append(past.values, values))
    for name, inflow in plan.inflow_m3s.items():
        record[f"{name}.inflow"] = Series(outlook.times_s, inflow)
    return record
