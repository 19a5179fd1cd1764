"""What the guard would make of some targets, step by step over the horizon.

This is the plan when no solver answers, the last word on a plan that breaks a rule, and the
answer to "what if".
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from downramp.controllers.balance import total_inflow_m3s
from downramp.controllers.guard import guard
from downramp.controllers.outlook import Outlook
from downramp.controllers.rules.base import Moment
from downramp.controllers.system import System
from downramp.models.series import Floats, Series


def rollout(
    system: System, outlook: Outlook, targets: Mapping[str, Floats], *, backed: bool = False
) -> dict[str, Floats]:
    """The legal releases nearest to the targets. A plant without targets passes its inflow."""
    releases: dict[str, Floats] = {}
    for name in system.reservoirs:
        inflow = total_inflow_m3s(system, outlook, name, releases)
        plants = system.outlets(name)
        pasts = {plant.name: outlook.past(plant.name) for plant in plants}
        times = {key: np.append(past.times_s, outlook.times_s) for key, past in pasts.items()}
        flows = {key: np.append(past.values, inflow) for key, past in pasts.items()}
        volume_m3, ambient = outlook.volume_m3[name], outlook.ambient
        remembered = any(rule.memory_s for rule in system.rules if rule.at == name)
        stored = outlook.past(name)
        stored_s = np.append(stored.times_s, outlook.times_s) + outlook.step_s
        stored_m3 = stored.values.tolist()
        for step, time_s in enumerate(outlook.times_s.tolist()):
            outflow_m3s = 0.0
            if remembered:
                ambient = {**ambient, name: Series(stored_s[: len(stored_m3)], np.array(stored_m3))}
            for plant in plants:
                key, share = plant.name, system.share(plant)
                index = len(pasts[key]) + step
                moment = Moment(
                    plant,
                    time_s,
                    outlook.step_s,
                    outlook.step_s,
                    float(flows[key][index - 1]),
                    Series(times[key][:index], flows[key][:index]),
                    volume_m3,
                    float(inflow[step]),
                    share,
                    ambient,
                    backed,
                )
                target = targets[key][step] if key in targets else share * inflow[step]
                flows[key][index] = guard(system.guard_rules[key], moment, target).release_m3s
                outflow_m3s += flows[key][index]
            volume_m3 += float(inflow[step] - outflow_m3s) * outlook.step_s
            stored_m3.append(volume_m3)
        releases |= {key: flow[-outlook.steps :] for key, flow in flows.items()}
    return releases
