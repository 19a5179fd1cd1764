"""Prices beyond the published ones."""

import numpy as np
import pytest

from downramp.daemon.inputs import load_series
from downramp.models.prices import daily_doubt, extend_prices
from downramp.models.series import DAY_S, HOUR_S
from tests.support.sites import START_S, hourly, peaky_prices


def test_a_steady_cycle_goes_on_and_published_prices_stay():
    extended = extend_prices(peaky_prices(9), START_S + 12 * DAY_S)
    assert extended.values == pytest.approx(peaky_prices(12).values)


def test_a_spike_is_not_expected_again_next_week():
    values = peaky_prices(8).values + 2000 * (np.arange(8 * 24) == 40)
    assert extend_prices(hourly(values), START_S + 15 * DAY_S).values[len(values) :].max() < 250


def test_the_forecast_sets_out_from_the_last_price_and_returns_to_the_pattern():
    usual = peaky_prices(33).values
    windy = usual[: 28 * 24] - 40 * (np.arange(28 * 24) >= 28 * 24 - 3)
    departure = (extend_prices(hourly(windy), START_S + 33 * DAY_S).values - usual)[28 * 24 :]
    assert departure[0] == pytest.approx(-40, rel=0.25)
    assert abs(departure[-24:]).max() < 4


def test_doubt_is_the_spread_of_past_days():
    prices = hourly(np.tile([20.0, 50.0, 110.0], 5).repeat(24))
    assert daily_doubt(prices, START_S + 15 * DAY_S) == pytest.approx([-40, -10, 50])
    assert daily_doubt(hourly(50.0), START_S + DAY_S) == pytest.approx([-5, 0, 5])


@pytest.mark.parametrize("market", ["smard", "entsoe_gui", "entsoe_legacy_FR"])
def test_it_beats_last_weeks_prices_on_a_real_year(data, market):
    (path,) = (data / "prices" / market).glob("*.csv")
    prices, errors = load_series(path, "EUR/MWh", "Europe/Paris"), []
    for now_s in prices.times_s[0] + DAY_S * np.arange(14, 360, 3):
        edges_s = now_s + HOUR_S * np.arange(121)
        ours = extend_prices(prices.between(-np.inf, now_s), edges_s[-1]).means(edges_s)
        guesses = np.array([ours, prices.means(edges_s - 7 * DAY_S)])
        errors.append(abs(guesses - prices.means(edges_s)).mean(axis=1))
    ours, naive = np.mean(errors, axis=0)
    print(f"mean absolute error {ours:.1f}, against {naive:.1f}")
    assert ours < 0.9 * naive
