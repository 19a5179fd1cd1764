"""The model against balances, closed forms and hand calculations."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from downramp.models.errors import InputError
from downramp.models.series import DAY_S, HOUR_S, Series
from downramp.models.temperature import mixing, surface
from downramp.models.temperature.basin import Basin
from downramp.models.temperature.calibration import Profiles, profile_rmse_c
from downramp.models.temperature.forcing import Forcing, Inflow, Outflow, step_means
from downramp.models.temperature.tracking import nudged, persisted, remembered
from tests.support.lakes import BASIN, FIRST_S, edges_s, lake, seasons

TANK = Basin((0.0, 16.0), (1e6, 1e6))  # 64 layers of 0.25 m
LAYERS_M3 = np.diff(TANK.grid.volumes_m3)


def heat_j(basin, water_c, volume_m3):
    """Dry layers repeat the surface's temperature, so any cut of the top layer gives the same."""
    return 4.186e6 * water_c @ np.diff(np.minimum(basin.grid.volumes_m3, volume_m3))


@settings(max_examples=40)
@given(
    basin=st.sampled_from([BASIN, Basin((0.0, 1.5), (1e4, 0.0)), Basin((0.0, 150.0), (1e7, 0.0))]),
    inflow=st.sampled_from([0.0, 5.0, 3000.0]),
    outflow=st.sampled_from([0.0, 40.0, 5000.0]),
    depth=st.floats(0, 1),
    colder=st.sampled_from([-25.0, 0.0, 30.0]),
    gauged=st.booleans(),
)
def test_water_and_heat_are_conserved_in_floods_frost_and_drought(
    basin, inflow, outflow, depth, colder, gauged
):
    usual, model = seasons(40), lake(basin)
    ones = np.ones(len(usual))
    forcing = Forcing(
        usual.edges_s,
        {**usual.weather, "air": usual.weather["air"] - colder, "rain": 0.1 * ones},
        (Inflow(inflow * ones, 9 * ones),),
        (Outflow(outflow * ones, depth * basin.depth_m), Outflow(ones)),
        np.linspace(0, 0.7 * basin.depth_m, len(ones)) if gauged else None,
    )
    start = model.column([0, basin.depth_m], [18, 5])
    run = model.run(start, forcing)
    gained_j = heat_j(basin, run.last.water_c, run.last.volume_m3)
    gained_j -= heat_j(basin, start.water_c, start.volume_m3)
    for gained, booked in (
        (run.last.volume_m3 - start.volume_m3, run.water_m3),
        (gained_j, run.heat_j),
    ):
        assert gained == pytest.approx(
            sum(booked.values()), abs=1e-9 * max(map(abs, booked.values()))
        )
    assert run.water_m3["inflows"] == pytest.approx(inflow * 40 * DAY_S)
    assert run.heat_j["inflows"] == pytest.approx(4.186e6 * 9 * inflow * 40 * DAY_S)
    assert -1e-9 <= run.profiles_c.min() <= run.profiles_c.max() < 45
    assert (np.diff(abs(run.profiles_c[1:] - 4)) > -1e-6).all()  # never dense water on light


def test_the_surface_balance_agrees_with_a_hand_calculation():
    # Water at 20 °C under air at 15 °C and 70%: q is 14.48 and 7.36 g/kg, and ρ·f is 8.34 g/m²/s.
    flux, evaporation = surface.exchange(20.0, 15.0, 5.0, 0.7, 330.0, 101_325.0, 0.0017)
    assert flux == pytest.approx(0.97 * (330 - 418.7) - 145.7 - 41.9, abs=0.5)
    assert evaporation * DAY_S * 1000 == pytest.approx(5.13, abs=0.02)
    assert surface.sky_w_m2(15.0, 0.0) == pytest.approx(5.31e-13 * 288.15**6, rel=1e-3)  # Swinbank


def test_light_fades_by_beers_law():
    water_c = np.zeros(64)
    mixing.absorb(TANK.grid, LAYERS_M3, water_c, 64, 16.0, 1e6, 4.186e6, 3.4)
    depths_m = 0.25 * np.arange(64)
    assert water_c[:0:-1] == pytest.approx(-np.diff(np.exp(-0.5 * depths_m)) / 0.25)


def test_diffusion_damps_a_cosine_at_the_exact_rate():
    wave = np.cos(np.pi * TANK.middles_m / 16)
    water_c = 10 - wave
    for _ in range(240):
        mixing.diffuse(TANK.grid, LAYERS_M3, water_c, 64, 1e-5, 0.0, 3 * HOUR_S)
    decay = np.exp(-(1e-5 + 1.4e-7) * (np.pi / 16) ** 2 * 30 * DAY_S)
    assert water_c == pytest.approx(10 - decay * wave, abs=2e-3)


def test_wind_deepens_the_mixed_layer_at_the_rate_of_equation_21():
    water_c, shear = np.where(TANK.middles_m > 10, 14.0, 10.0), 0.012
    richardson = 9.81 * 6.63e-6 * (100 - 36) * 6 / shear**2
    deeper_m = 2 * 0.25 * shear / (14.2 + richardson) * 3 * HOUR_S
    mixing.entrain(TANK.grid, LAYERS_M3, water_c, 64, 16.0, shear, 0.0, 3 * HOUR_S)
    assert 14 - water_c[-1] == pytest.approx(4 * deeper_m / (6 + deeper_m), rel=0.02)


@pytest.mark.parametrize("river_c, depth_m", [(22.0, 1.5), (12.0, 9.0), (4.5, 16.0)])
def test_a_river_spreads_at_the_depth_of_its_own_density(river_c, depth_m):
    model = lake(TANK)
    start, calm = model.column([0, 15], [18, 6], 1.0), {"wind": np.zeros(1)}
    still = Forcing(edges_s(1 / 1440, 60.0), calm)
    fed = replace(still, inflows=(Inflow(np.array([100.0]), np.array([river_c])),))
    changed = abs(model.run(start, fed).last.water_c - model.run(start, still).last.water_c) > 1e-3
    deepest_m = 16 - TANK.middles_m[changed].min()  # all above the river is lifted
    assert deepest_m == pytest.approx(depth_m, abs=1)


def test_a_deep_outlet_drains_the_cold_water_first():
    model = lake(TANK, diffusion_m2_s=1e-7)
    start = model.column([0, 7.9, 8.1, 16], [18, 18, 6, 6])
    flows = (Outflow(np.full(24, 1e6 / 7200), 15.0, 1.0), Outflow(np.zeros(24), 0.0))
    run = model.run(start, Forcing(edges_s(1, HOUR_S), {"wind": np.zeros(24)}, (), flows))
    assert run.surfaces_m[-1] == pytest.approx(4, abs=0.01)
    assert run.outlets_c[:8, 0] == pytest.approx(6, abs=0.1)
    assert run.outlets_c[14, 0] == pytest.approx(12, abs=2.5)  # 7 m down, the thermocline arrives
    assert run.outlets_c[-1, 0] > 16.5 and run.outlets_c[:, 1].min() > 16.5


def test_the_result_converges_as_the_step_shrinks():
    model = lake()
    fine, *coarse = (
        model.run(model.usual_column(FIRST_S), seasons(240, step_s)).profiles_c[:: 10800 // step_s]
        for step_s in (900, 3600, 10800)
    )
    hourly_c, usual_c = (np.sqrt(np.mean((fine - each) ** 2)) for each in coarse)
    assert np.ptp(fine[-1]) > 10 and hourly_c < usual_c / 2 and usual_c < 0.3


def test_the_papers_error_weighs_by_volume():
    model = lake(TANK)
    run = model.run(model.column([0], [10.0]), Forcing(edges_s(0)))
    measured = Profiles(np.full(2, FIRST_S), np.array([4.0, 16.0]), np.array([12.0, 10.0]))
    assert profile_rmse_c(run, measured) == pytest.approx(1.0)


def test_thermistors_pull_the_profile_and_leave_its_shape_between_them():
    model = lake(TANK)
    column = model.column([0, 4, 5, 16], [18, 18, 8, 8])
    moved, moves_c = nudged(model, column, np.array([1.0, 9.0]), np.array([19.0, 9.0]), np.inf)
    assert moves_c == pytest.approx([1, 1])
    assert (moved.water_c - column.water_c)[TANK.middles_m > 7] == pytest.approx(1.0)
    assert (moved.water_c - column.water_c)[0] < 0.3


def test_unknown_weather_fades_from_the_last_days_to_the_climate():
    model, edges = lake(), edges_s(20)
    anomalies = remembered(model, {}, edges, {"air": np.full(160, 16.0)})
    air_c = persisted(model, anomalies, edges, {"air": np.full(160, np.nan)})["air"]
    assert (air_c[0], air_c[-1]) == pytest.approx((16, 10), abs=0.01)


def test_a_value_does_not_reach_across_a_long_gap():
    record = Series(FIRST_S + DAY_S * np.array([0, 1, 2, 9]), np.arange(4.0))
    means = step_means(record, edges_s(10, DAY_S / 4))[1::4]
    assert means == pytest.approx([0, 1, 2, 2, *[np.nan] * 5, 3], nan_ok=True)


@pytest.mark.parametrize(
    "depths, areas",
    [
        ((0.0,), (1.0,)),
        ((1.0, 5.0), (2.0, 1.0)),
        ((0.0, 5.0), (1.0, 2.0)),
        ((0.0, 5.0), (0.0, 0.0)),
    ],
)
def test_an_impossible_basin_is_refused(depths, areas):
    with pytest.raises(InputError):
        Basin(depths, areas)
