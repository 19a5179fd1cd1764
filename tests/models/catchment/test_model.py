import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import gamma

from downramp.models.catchment.lorent_gevers import LorentGevers
from downramp.models.catchment.model import STRUCTURES, State
from downramp.models.catchment.snow import Snow, equal_area_heights_m
from downramp.models.catchment.stores import Channel
from downramp.models.catchment.tank import Tank
from downramp.models.catchment.updating import forecasts_m3s, updated
from downramp.models.catchment.weather import Weather
from downramp.models.series import DAY_S, HOUR_S
from downramp.models.skill import nse, rmse
from tests.support.catchments import HBV, SNOW, START_S, catchment, random_weather, steady

each_structure = pytest.mark.parametrize("structure", STRUCTURES.values())


def middling(structure):
    return catchment(runoff=structure.from_unit_cube([0.5] * len(structure.ranges())))


def start(model, weather):
    return model.run(model.initial_state(START_S), weather)


def cube(kind):
    size = len(kind.ranges())
    return st.lists(st.floats(0, 1), min_size=size, max_size=size).map(kind.from_unit_cube)


@each_structure
@settings(max_examples=40)
@given(st.data(), cube(Snow), cube(Channel), st.sampled_from([900.0, HOUR_S, DAY_S]))
def test_the_water_balance_closes_for_any_parameters(structure, data, snow, channel, step_s):
    model = replace(catchment(runoff=data.draw(cube(structure)), snow=snow), channel=channel)
    run = start(model, random_weather(200, step_s))
    flow_mm = run.flow_m3s.sum() * step_s / DAY_S
    stored_mm = model.water_mm(run.state) - model.water_mm(model.initial_state(START_S))
    assert run.precipitation_mm.sum() - run.evaporation_mm.sum() - flow_mm == pytest.approx(
        stored_mm, abs=1e-7
    )
    assert run.flow_m3s.min() >= 0
    assert run.evaporation_mm.min() >= 0


@each_structure
def test_steady_rain_all_reaches_the_gauge(structure):
    model = middling(structure)
    run = start(model, steady(3000, rain_mm=10, temperature_c=20))
    assert run.flow_m3s[-1] == pytest.approx(10, rel=1e-3)
    assert model.flow_m3s(run.state) == pytest.approx(10, rel=1e-3)


@each_structure
def test_quarter_hours_give_what_days_give(structure):
    model, daily = middling(structure), random_weather(400)
    values = daily.rain_mm / 96, daily.temperature_c, daily.evaporation_mm / 96
    times_s = START_S + 900 * np.arange(96 * len(daily))
    fine = Weather(times_s, 900.0, *(np.repeat(x, 96) for x in values))
    fine_m3s = start(model, fine).flow_m3s.reshape(-1, 96).mean(axis=1)
    assert nse(start(model, daily).flow_m3s, fine_m3s) > 0.99


@each_structure
def test_a_run_continues_from_a_state_stored_as_json(structure):
    model, weather = middling(structure), random_weather(100)
    stored = json.dumps(asdict(start(model, weather[:40]).state))
    rest = model.run(State(**json.loads(stored)), weather[40:])
    assert rest.flow_m3s == pytest.approx(start(model, weather).flow_m3s[40:])


def test_hbv_agrees_with_an_ode_solver():
    def rates(_, stores):
        soil, upper, lower = stores
        recharge = 30 * (soil / 200) ** 2.5
        evaporation = 2 * min(soil / 140, 1)
        percolation, quick = min(upper, 2), max(upper - 20, 0) + 0.2 * upper
        return (
            30 - recharge - evaporation,
            recharge - percolation - quick,
            percolation - 0.03 * lower,
        )

    exact = solve_ivp(rates, (0, 6), (120, 0, 0), rtol=1e-8).y[:, -1]
    weather = steady(6 * 96, 30 / 96, 20, 2 / 96, step_s=900)
    assert start(catchment(), weather).state.stores_mm == pytest.approx(exact, rel=0.01)


def test_lorent_gevers_stores_what_equation_2_6_says_at_any_step():
    model = LorentGevers(100, 1.2, 30, 0.95, 0.001, 1, 0.5, 1, 0.1, 0.01)
    for steps in (1, 96):
        stores_mm = np.array([40.0, 0, 0, 0, 0])
        model.run(stores_mm, np.full(steps, 50 / steps), np.zeros(steps), 1 / steps)
        assert stores_mm[0] - 40 == pytest.approx(60 * (1 - np.exp(-50 / (1.2 * 60))), rel=0.01)


def test_a_tank_drains_at_the_sum_of_its_open_outlets():
    model = Tank(50, 1, 0, 300, 0.2, 1, 0.1, 0, 0.1, 0.01, 0.01)
    stores_mm = np.array([90.0, 0, 0])
    model.run(stores_mm, np.zeros(5), np.zeros(5), 1.0)
    assert stores_mm[0] == pytest.approx(50 + 40 * np.exp(-0.3 * 5))


def test_the_channel_is_nashs_cascade():
    days = (np.arange(300) + 0.5) / 100
    rising = Channel(1.0).run(np.zeros(4), np.ones(300), 0.01)
    assert rising == pytest.approx(gamma.cdf(days, 4, scale=0.25), abs=1e-3)


def test_snow_lies_on_the_high_bands_and_melts_by_degree_days():
    model = catchment(snow=replace(SNOW, band_heights_m=(0, 0, 0, 2000, 2000)))
    snowed = start(model, steady(10, rain_mm=10, temperature_c=6)).state
    assert snowed.snow_mm[:5] == pytest.approx((0, 0, 0, 100, 100))
    thawed = model.run(snowed, steady(3, temperature_c=12 + 5)).state
    assert thawed.snow_mm[4] == pytest.approx(100 - 3 * 5 * 4)


def test_zones_of_any_size_become_bands_of_equal_area():
    heights_m = equal_area_heights_m(np.array([2000.0, 1000.0]), np.array([3.0, 7.0]))
    assert heights_m == pytest.approx([1000, 1000, 1000, 1500, 2000])


def test_a_parameter_outside_its_range_is_named():
    with pytest.raises(ValueError, match="beta must be between"):
        replace(HBV, beta=-1)


@each_structure
def test_the_gauge_corrects_a_model_that_is_short_of_rain(structure):
    model, weather = middling(structure), random_weather(500)
    true_m3s = start(model, weather).flow_m3s
    short = replace(weather, rain_mm=0.7 * weather.rain_mm)
    corrected_m3s = forecasts_m3s(model, model.initial_state(START_S), short, true_m3s)
    assert rmse(true_m3s, corrected_m3s) < 0.7 * rmse(true_m3s, start(model, short).flow_m3s)


def test_the_gauge_restarts_a_dry_model_and_one_wild_reading_does_little():
    model = catchment()
    dry = model.initial_state(START_S)
    assert model.flow_m3s(updated(model, dry, 0.0, 5.0, DAY_S)) > 0
    wet = start(model, steady(50, rain_mm=5)).state
    jolted = updated(model, wet, model.flow_m3s(wet), 1e6, 900)
    assert 1 < model.flow_m3s(jolted) / model.flow_m3s(wet) < 1.02
