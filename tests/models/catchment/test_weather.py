from dataclasses import replace

import numpy as np
import pytest

from downramp.models.catchment.sampling import interval_means, per_second, step_edges_s
from downramp.models.catchment.weather import Climate, extraterrestrial_mj_per_m2_d, oudin_mm_per_d
from downramp.models.series import DAY_S, HOUR_S, Series
from tests.support.catchments import START_S, random_weather


def test_radiation_matches_example_8_of_fao_56():
    assert extraterrestrial_mj_per_m2_d(np.array(246), -20) == pytest.approx(32.2, abs=0.05)


def test_evaporation_from_temperature():
    september_3 = np.full(2, START_S + 245.5 * DAY_S)
    demand = oudin_mm_per_d(np.array([20.0, -10.0]), september_3, -20)
    assert demand == pytest.approx([32.2 / 2.45 * 0.25, 0], rel=0.01)
    assert oudin_mm_per_d(np.array([5.0]), np.array([START_S]), 80) == pytest.approx(0)


def test_a_gap_gets_the_seasons_value_and_nothing_else_changes():
    whole = random_weather(730)
    holed = replace(whole, evaporation_mm=whole.evaporation_mm.copy())
    holed.evaporation_mm[150:250] = np.nan
    filled = Climate.of(holed).complete(holed)
    assert filled.evaporation_mm == pytest.approx(whole.evaporation_mm, abs=0.1)
    assert np.array_equal(filled.rain_mm, whole.rain_mm)


def test_hours_add_up_to_days_and_a_missing_day_is_not_dry():
    hours = np.delete(np.arange(96), np.arange(24, 40))
    rain = per_second(Series(hours * HOUR_S, np.ones(len(hours))))
    edges_s = step_edges_s(rain, DAY_S)
    daily_mm = interval_means(rain, edges_s[:-1], edges_s[1:]) * DAY_S
    assert daily_mm == pytest.approx([24, np.nan, 24, 24], nan_ok=True)


def test_days_in_local_time_keep_their_own_rain_over_a_clock_change():
    times_s = np.arange(10) * DAY_S - HOUR_S * (np.arange(10) >= 4)
    rain = per_second(Series(times_s, np.arange(10.0)))
    edges_s = step_edges_s(rain, DAY_S)
    assert np.array_equal(edges_s[:-1], times_s)
    daily_mm = interval_means(rain, edges_s[:-1], edges_s[1:]) * np.diff(edges_s)
    assert daily_mm[:-1] == pytest.approx(np.arange(9))


def test_a_record_may_change_its_step():
    times_s = np.concatenate((np.arange(100) * DAY_S, 100 * DAY_S + np.arange(2400) * HOUR_S))
    days_s = np.arange(200) * DAY_S
    means = interval_means(Series(times_s, np.ones(2500)), days_s, days_s + DAY_S)
    assert np.isfinite(means).mean() > 0.95
