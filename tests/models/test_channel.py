import numpy as np
import pytest
from scipy.optimize import brentq

from downramp.models.channel import Channel, Section
from downramp.models.errors import InputError

RIVER = Channel(Section.trapezoid(30, 0.1), length_m=16_000, slope=0.002)


def manning(depth):
    area, perimeter = depth * (30 + 10 * depth), 30 + 2 * depth * np.hypot(1, 10)
    return area * (area / perimeter) ** (2 / 3) * 0.002**0.5 / 0.035


def record(channel, inflows, step_s, distance_m):
    state, flows = channel.steady(inflows[0]), []
    for inflow in inflows:
        state = channel.advance(state, inflow, step_s)
        flows.append(channel.flow_m3s(state, distance_m))
    return np.array(flows), state


@pytest.mark.parametrize("flow", [2.0, 80.0, 400.0])
def test_a_dry_channel_fills_to_normal_depth(flow):
    state = RIVER.advance(RIVER.steady(0), flow, 24 * 3600)
    assert RIVER.depth_m(state, 8000) == pytest.approx(
        brentq(lambda depth: manning(depth) - flow, 0.01, 9), rel=1e-3
    )
    assert RIVER.normal_flow_m3s(RIVER.normal_depth_m(flow)) == pytest.approx(flow)


def test_a_small_wave_has_the_celerity_and_spread_of_hayamis_solution():
    depth, times = 1.5, np.arange(1, 301) * 60.0
    flow, width = manning(depth), 30 + 20 * depth
    celerity = (manning(depth + 1e-4) - manning(depth)) / 1e-4 / width
    flows, _ = record(RIVER, flow + 0.1 * (times == 120), 60, [4000, 12_000])
    weights = (flows - flows[0]) / (flows - flows[0]).sum(axis=0)
    means = times @ weights
    variances = times**2 @ weights - means**2
    assert np.diff(means) == pytest.approx(8000 / celerity, rel=0.01)
    diffusivity = flow / (2 * width * 0.002)
    assert np.diff(variances) == pytest.approx(2 * diffusivity * 8000 / celerity**3, rel=0.05)


@pytest.mark.parametrize("slope", [0.0005, 0.02])
def test_a_surge_keeps_its_water_and_does_not_overshoot(slope):
    channel = Channel(Section((0, 1, 3), (10, 40, 90)), length_m=6000, slope=slope)
    inflows = np.repeat([5.0, 250.0, 5.0, 60.0], 120)
    flows, state = record(channel, inflows, 60, 6000)
    stored = channel.volume_m3(state) - channel.volume_m3(channel.steady(5))
    passed = np.trapezoid(np.append(5, flows), dx=60)
    assert passed + stored == pytest.approx(inflows.sum() * 60, rel=2e-3)
    assert flows.min() > 4.99
    assert flows.max() < 250.01


def test_lateral_inflow_adds_up_along_the_reach():
    state = RIVER.advance(RIVER.steady(20), 20, 12 * 3600, lateral_m3s=8)
    assert RIVER.flow_m3s(state, [4000, 16_000]) == pytest.approx([22, 28], rel=2e-3)


def test_an_impossible_section_is_refused():
    with pytest.raises(InputError, match="never fall"):
        Section((0, 1), (30, 20))
