"""The oxygen balance against published tables and a numerical solution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from downramp.models.ecology.oxygen import (
    OxygenReach,
    Sag,
    Water,
    k600_m_per_d,
    least_release_m3s,
    saturation_mg_l,
    schmidt_number,
)
from tests.support.ecology import POLLUTED


def test_published_values():
    table = [saturation_mg_l(celsius) for celsius in (0, 10, 20, 30)]
    assert table == pytest.approx([14.62, 11.29, 9.09, 7.56], abs=0.005)
    assert saturation_mg_l(20, 1000) / table[2] == pytest.approx(0.887, abs=0.002)
    assert schmidt_number(20) == pytest.approx(510, abs=0.5)
    calm, steep = k600_m_per_d([0.001, 0.01]), k600_m_per_d([0.1, 1.0])
    assert (round(calm[1] / calm[0]), round(steep[1] / steep[0])) == (2, 15)  # the thesis's factors


@pytest.mark.parametrize("reaeration", [0.1, 0.4, 0.4 + 1e-12, 3.0, 5000.0])
def test_the_sag_solves_its_differential_equation(reaeration):
    def change(_, state):
        return [0.4 * state[1] - reaeration * state[0] + 0.7, -0.4 * state[1]]

    days = np.linspace(0, 12, 13)
    solved = solve_ivp(change, (0, 12), [1.5, 20], "LSODA", days, rtol=1e-9, atol=1e-12)
    sag = Sag(np.array(1.5), np.array(20.0), 0.4, np.array(reaeration), np.array(0.7))
    assert sag.after(days) == pytest.approx(solved.y[0], rel=1e-6)


def test_a_worked_case_from_the_hydraulics_up():
    depth = (50 * 0.03 / 40 / 0.0002**0.5) ** 0.6
    speed = 50 / 40 / depth
    k2 = np.exp(3.10 + 0.35 * np.log(9.81 * 0.0002 * speed)) * (600 / 510.25) ** 0.5 / depth
    days, bod, deficit = 30e3 / speed / 86400, 600 * 2 / 50, 9.092 - 8 * 48 / 50
    deficit = deficit * np.exp(-k2 * days)
    deficit += 0.3 * bod / (k2 - 0.3) * (np.exp(-0.3 * days) - np.exp(-k2 * days))
    found = POLLUTED.oxygen_mg_l(48.0, Water(20.0, 8.0), np.array([30e3]))
    assert found == pytest.approx(9.092 - deficit, abs=0.002)


@given(st.floats(0.1, 300), st.floats(0, 14), st.floats(0, 900), st.floats(0, 5), st.floats(0, 6e4))
def test_the_lowest_oxygen_is_the_profiles(release, oxygen, bod, bed, from_m):
    reach = replace(POLLUTED, effluent_bod_mg_l=bod, bed_demand_g_m2_d=bed, from_m=from_m)
    water = Water(18.0, oxygen)
    profile = reach.oxygen_mg_l(release, water, np.linspace(from_m, 60e3, 3000))
    lowest = max(0, reach.lowest_mg_l(np.array([release]), water)[0])
    assert lowest == pytest.approx(profile.min(), abs=1e-3)


def test_the_minimum_just_keeps_the_standard_and_rises_with_warmth():
    waters = [Water(celsius, 8.0) for celsius in (10.0, 18.0, 24.0)]
    minima = [least_release_m3s(POLLUTED, water, 6.0, 200.0) for water in waters]
    assert minima == sorted(set(minima))
    for flow, water in zip(minima, waters, strict=True):
        below, at = POLLUTED.lowest_mg_l(np.array([0.999 * flow, flow]), water)
        assert below < 6 <= at


def test_no_water_is_asked_for_where_it_would_not_help():
    clean = OxygenReach(POLLUTED.stream, 20e3, from_m=10e3)
    assert least_release_m3s(clean, Water(15.0, 9.0), 6.0, 100.0) == 0
    assert clean.lowest_mg_l(np.array([100.0]), Water(15.0, 2.0)) < 6  # more water makes it worse
    assert least_release_m3s(clean, Water(15.0, 2.0), 6.0, 100.0) == 0
    assert least_release_m3s(POLLUTED, Water(25.0, 8.0), 6.0, 30.0) == 30  # the best on offer
