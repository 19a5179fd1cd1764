"""The network in the planner's problem: each node's balance, and the water between them."""

import cvxpy as cp
import numpy as np

from downramp.controllers.balance import total_inflow_m3s
from downramp.controllers.planner.program import Case, Expression, Program
from downramp.models.reservoir import Reservoir
from downramp.models.series import DAY_S, Floats

SCALE_STEPS = 24  # a volume's scale is this many steps of the largest release, or about a day
LOSS_MARGIN = 1e-3  # of the losses: no guard can stop them, so a plan keeps a little more water


def add_reservoir(program: Program, reservoir: Reservoir) -> None:
    """Define the volume as a change from now, so that a huge lake keeps its precision.

    Its `gains` are all but its outlets: what arrives, less offtakes, evaporation and seepage.
    """
    name, system = reservoir.name, program.system
    outflow_m3s = sum(plant.max_release_m3s for plant in system.drawing(name))
    scale = outflow_m3s * program.step_s * _scale_steps(program)
    (now,) = program.data(lambda case: case.outlook.volume_m3[name])
    change = program.variable(scale)
    program.define(name, now + change, scale)
    program.gains[name] += _gains(program, name)
    if reservoir.has_losses:
        program.gains[name].append(-_loss_m3s(program, reservoir, change))


def close_balance(program: Program, reservoir: Reservoir) -> None:
    """Called last, once every part has added its gains and losses."""
    name = reservoir.name
    (now,) = program.data(lambda case: case.outlook.volume_m3[name])
    change = program.place(name) - now
    outflow = sum(program.place(plant.name) for plant in program.system.outlets(name))
    net_m3 = (sum(program.gains[name]) - outflow) * program.step_s
    error_m3 = change - program.delay(1) @ change - net_m3
    program.require(error_m3 * (_scale_steps(program) / program.scale(name)) == 0)


def passing_m3s(program: Program, junction: str) -> tuple[Expression, float]:
    """What flows on from a junction, and the size of a large change in it."""
    system = program.system
    movers = [plant.name for plant in system.offtakes(junction)]
    movers += [route.source for route in system.routes[junction] if route.source in system.plants]
    scale = max(map(program.scale, movers), default=1.0)
    passing = program.variable(scale)
    program.require((passing - sum(_gains(program, junction))) / scale == 0)
    return passing, scale


def _scale_steps(program: Program) -> float:
    return float(np.clip(DAY_S / program.step_s, 1, SCALE_STEPS))


def _gains(program: Program, node: str) -> list[Expression]:
    """What would arrive if every plant shut now, what each adds to that, and the offtakes."""
    system, shut = program.system, dict.fromkeys(program.system.plants, np.zeros(program.steps))
    gains = program.data(lambda case: total_inflow_m3s(system, case.outlook, node, shut))
    for route in system.routes[node]:
        if route.source in system.plants:
            whole, part = divmod(route.delay_s / program.step_s, 1)
            delay = (1 - part) * program.delay(int(whole)) + part * program.delay(int(whole) + 1)
            gains.append(cp.Constant(route.share * delay) @ program.place(route.source))
    return gains + [-program.place(plant.name) for plant in system.offtakes(node)]


def _loss_m3s(program: Program, reservoir: Reservoir, change: Expression) -> Expression:
    """Evaporation and seepage, along their tangents at the anchor's volumes."""
    nudge_m3 = 1e-6 * (reservoir.volumes_m3[-1] - reservoir.empty_m3)

    def tangents(case: Case) -> tuple[Floats, Floats]:
        now_m3 = case.outlook.volume_m3[reservoir.name]
        starts_m3 = case.earlier(reservoir.name)
        starts_m3 = np.append(now_m3, starts_m3[1:].clip(reservoir.min_m3, reservoir.max_m3))
        evaporation = reservoir.evaporation_m_per_s(case.outlook.edges_s)
        loss_m3s, nudged_m3s = (
            reservoir.loss_m3s(volume_m3, evaporation, program.step_s)
            for volume_m3 in (starts_m3, starts_m3 + nudge_m3)
        )
        slopes = (nudged_m3s - loss_m3s) / nudge_m3
        margin_m3s = LOSS_MARGIN * abs(loss_m3s) * (np.arange(program.steps) > 0)
        return slopes, loss_m3s + margin_m3s - slopes * (starts_m3 - now_m3)

    slopes, offsets = program.data(tangents, count=2)
    return cp.multiply(slopes, program.delay(1) @ change) + offsets
