from dataclasses import replace

import numpy as np
import pytest

from downramp.models.flow_duration.energy import RunOfRiver
from downramp.models.flow_duration.fitting import Basin, from_flow, from_rain, recharge_per_d
from downramp.models.flow_duration.seasonal import EXCEEDANCES, recede_m3s
from downramp.models.flow_duration.seasons import Years
from downramp.models.series import DAY_S
from tests.support.seasonal import RIVER, monte_carlo

SOME = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95])


def on_the_calendar(rows):
    days = np.arange(int(len(rows) * 365.2425))
    return days * DAY_S, rows[
        (days // 365.2425).astype(int), np.minimum(days % 365.2425, 364).astype(int)
    ]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"recession_b": 1.0},
        {"recession_b": 3.5, "recession_a": 1e-4, "storms_per_d": 0.1},
        {"recession_b": 0.6, "recession_a": 0.04},
        {"yearly_scatter": 0.3, "daily_scatter": 0.4, "bed_loss_m3s": 0.3},
    ],
)
def test_the_curve_agrees_with_a_monte_carlo_run(change):
    model = replace(RIVER, **change)
    flows = monte_carlo(model, 1500)
    exceeded = [np.mean(flows > flow) for flow in model.curve_m3s(SOME)]
    assert exceeded == pytest.approx(np.minimum(SOME, np.mean(flows > 0)), abs=0.012)
    assert np.mean(model.curve_m3s() == 0) == pytest.approx(np.mean(flows == 0), abs=0.015)


@pytest.mark.parametrize("change", [{}, {"yearly_scatter": 0.3, "daily_scatter": 0.2}])
def test_the_annual_curves_agree_with_a_monte_carlo_run(change):
    model = replace(RIVER, **change)
    annual = np.quantile(monte_carlo(model, 1500), 1 - SOME, axis=1)
    for wetness in (0.05, 0.5, 0.95):
        expected = np.quantile(annual, wetness, axis=1)
        assert model.annual_curve_m3s(wetness, SOME) == pytest.approx(expected, rel=0.17)


def test_the_low_quantile_is_undercut_as_often_as_it_says():
    low_m3s = RIVER.dry_season_m3s(0.05, (120.5 + np.arange(245)) * DAY_S)
    assert np.mean(monte_carlo(RIVER, 1500)[:, 120:] < low_m3s) == pytest.approx(0.05, abs=0.015)
    assert np.isnan(RIVER.dry_season_m3s(0.05, 30 * DAY_S))


def test_recessions_in_closed_form():
    assert recede_m3s(10, 5, 0.1, 1) == pytest.approx(10 * np.exp(-0.5))
    assert recede_m3s(10, 5, 0.1, 2) == pytest.approx(10 / 6)
    assert recede_m3s(4, [2, 9], 1, 0.5) == pytest.approx([1, 0])
    assert recede_m3s(0, 5, 0.1, 2) == 0


def test_recharge_agrees_with_a_simulated_soil():
    rng, soil_mm, overflows = np.random.default_rng(0), 0.0, 0
    waits_d, depths_mm = rng.exponential(1 / 0.4, 50_000), rng.exponential(10, 50_000)
    for wait_d, depth_mm in zip(waits_d, depths_mm, strict=True):
        soil_mm = soil_mm * np.exp(-3 / 60 * wait_d) + depth_mm
        overflows += soil_mm > 60
        soil_mm = min(soil_mm, 60)
    assert recharge_per_d(0.4, 10, 60, 3) == pytest.approx(overflows / waits_d.sum(), rel=0.03)
    assert recharge_per_d(0.9, 30, 2000, 0.1) == pytest.approx(0.9, rel=0.01)


def test_a_fit_finds_the_river_that_made_the_record():
    model = from_flow(Years.of(*on_the_calendar(monte_carlo(RIVER, 40))))
    assert model.dry_from_day == pytest.approx(120, abs=8)
    assert model.dry_days == pytest.approx(245, abs=10)
    assert model.wet_recession_per_d == pytest.approx(0.15, rel=0.05)
    assert model.storms_per_d == pytest.approx(0.3, rel=0.2)
    assert model.recession_b == pytest.approx(1.8, abs=0.1)
    assert model.curve_m3s(SOME) == pytest.approx(RIVER.curve_m3s(SOME), rel=0.15)


def test_from_rain_the_wet_seasons_flow_is_the_rain_that_does_not_evaporate():
    rng = np.random.default_rng(0)
    rain_mm = (
        rng.exponential(20, (30, 365)) * (rng.random((30, 365)) < 0.6) * (np.arange(365) < 150)
    )
    model = from_rain(Years.of(*on_the_calendar(rain_mm)), Basin(86.4, 100, 2, 0.15, 2))
    assert model.dry_days == pytest.approx(215, abs=5)
    assert model.shape * model.storm_m3s == pytest.approx(0.6 * 20 - 2, rel=0.05)
    peak_m3s, pause_d = (model.shape + 1) * model.storm_m3s, 1 / model.storms_per_d
    assert model.forecast_m3s(peak_m3s, pause_d) == pytest.approx(
        peak_m3s * np.exp(-0.15 * pause_d)
    )


def test_energy_counts_only_what_the_turbines_can_take():
    curve_m3s = np.select([EXCEEDANCES < 0.25, EXCEEDANCES < 0.5], [50.0, 7.0], 2.0)
    plant = RunOfRiver(100, max_turbine_m3s=10, min_turbine_m3s=2, min_flow_m3s=1, efficiency=0.9)
    assert plant.yearly_energy_mwh(curve_m3s) == pytest.approx(9.81 * 90 * (10 + 6) / 4 * 8.76)
