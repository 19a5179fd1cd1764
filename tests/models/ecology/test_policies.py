"""The policies against their printed equations, and the long run against its water balance."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from downramp.models.ecology.diversion import Diversion
from downramp.models.ecology.policies import Fermi, Proportional
from downramp.models.plant import Plant
from downramp.models.reservoir import Reservoir
from downramp.models.turbines import Table
from tests.support.ecology import flashy_m3s, printed_fermi

LAKE = Reservoir("lake", (100.0, 110.0), (0.0, 4e6), 101.0, 110.0)
shares = st.floats(0.02, 1)


@given(st.floats(0, 300), st.floats(0, 1), shares, shares, st.floats(2, 8), st.floats(0, 1))
def test_fermi_is_the_printed_rule_and_asks_no_more_than_comes(inflow, fullness, i, j, a, b):
    for stored in (True, False):
        flow = Fermi(2.0, 30.0, i, j, a, b, stored).flow_m3s(np.array(inflow), np.array(fullness))
        expected = printed_fermi(inflow, fullness if stored else None, 2, 30, i, j, a, b)
        assert flow == pytest.approx(expected)
        assert 2 <= flow <= max(2, inflow) + 1e-9


def test_equal_shares_are_proportional_above_the_minimum():
    inflow = np.array([1.0, 12.0, 1000.0])
    fermi = Fermi(2.0, 30.0, 0.2, 0.2, 5.0, 0.5, stored=False)
    assert fermi.flow_m3s(inflow, np.zeros(3)) == pytest.approx([2, 4, 30])
    assert Proportional(2.0, 30.0, 0.2).flow_m3s(inflow, np.zeros(3)) == pytest.approx([2, 2.4, 30])


def test_the_long_run_conserves_water_and_follows_the_rule():
    inflow, rule = flashy_m3s(1500), Fermi(0.3, 10.0, 0.1, 0.4, 5.0, 0.3)
    plant = Plant("main", "lake", 0.0, 30.0, 3.5, 100.0, 0.9)
    run = Diversion(plant, LAKE, inflow, (np.arange(1500) % 7 < 5) * 1.0).run(rule)
    net_m3 = (inflow - run.river_m3s - run.turbine_m3s) * 86400
    assert np.diff(run.volume_m3) == pytest.approx(net_m3[:-1], abs=1e-3)
    fullness = ((run.volume_m3 - 4e5) / 3.6e6).clip(0)
    asked = [printed_fermi(*day, *astuple(rule)[:6]) for day in zip(inflow, fullness, strict=True)]
    full = run.volume_m3 + net_m3 > 4e6 - 1
    assert 0 < full.sum() < 1000 and run.volume_m3.max() == pytest.approx(4e6)
    assert run.river_m3s[~full] == pytest.approx(np.array(asked)[~full])
    assert not run.turbine_m3s[5::7].any() and run.turbine_m3s.max() == 3.5
    assert run.energy_mwh == pytest.approx(run.turbine_m3s.sum() * 24 * 9.81 * 100 * 0.9 / 1000)


def test_in_a_drought_only_the_river_draws_below_the_lowest_level():
    plant = Plant("main", "lake", 0.0, 30.0, 5.0, 100.0, 0.9, tailwater=Table.constant(50.0))
    run = Diversion(plant, LAKE, np.zeros(30), np.ones(30)).run(np.ones(30))
    assert (run.river_m3s.sum() + run.turbine_m3s.sum()) * 86400 == pytest.approx(2.2e6)
    assert not run.turbine_m3s[run.volume_m3 <= 4e5].any() and run.river_m3s[-1] == 0
    head_m = 50 + run.volume_m3 / 4e5
    assert run.energy_mwh == pytest.approx(run.turbine_m3s @ head_m * 24 * 9.81 * 0.9 / 1000)
