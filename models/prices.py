"""Prices beyond the last published one, from the weekly pattern of those before."""

import numpy as np

from downramp.models.series import HOUR_S, Floats, Series

DAY_H, WEEK_H = 24, 168
WEEKS_REMEMBERED = 4
ANOMALY_LIFE_H = 48.0


def known_until(prices: Series) -> float:
    """When the last published price ends: it lasts as long as those just before it."""
    steps_s = np.diff(prices.times_s[-4:])
    return float(prices.times_s[-1] + (steps_s.min() if len(steps_s) else HOUR_S))


def extend_prices(prices: Series, until_s: float) -> Series:
    """Continue the prices hour by hour.

    Each hour gets the mean of that hour in past weeks (in past days, while less than a week is
    known), plus the last day's departure from that pattern, which fades.
    """
    end_s = known_until(prices)
    hours = int(np.ceil((until_s - end_s) / HOUR_S))
    if hours <= 0:
        return prices
    known_h = int(np.clip((end_s - prices.times_s[0]) // HOUR_S, 1, WEEKS_REMEMBERED * WEEK_H))
    past = prices.means(end_s + HOUR_S * np.arange(-known_h, 1))
    pattern = _pattern(past)
    recent = min(DAY_H, len(pattern))
    anomaly = np.mean(past[-recent:] - pattern[-recent:])
    ahead = np.arange(hours)
    forecast = np.resize(pattern, hours) + anomaly * np.exp(-ahead / ANOMALY_LIFE_H)
    return Series(
        np.append(prices.times_s, end_s + HOUR_S * ahead), np.append(prices.values, forecast)
    )


def _pattern(past: Floats) -> Floats:
    """The mean cycle that ends where `past` ends."""
    period = next(period for period in (WEEK_H, DAY_H, 1) if len(past) >= period)
    return past[len(past) % period :].reshape(-1, period).mean(axis=0)
