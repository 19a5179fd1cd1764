"""Prices beyond the last published one, from the weekly pattern of those before."""

import numpy as np

from downramp.models.series import DAY_S, HOUR_S, Floats, Series

DAY_H, WEEK_H = 24, 168
WEEKS_REMEMBERED = 4
SPELL_H = 96  # a dear or cheap spell is measured over this long, and fades over as long
SWING_H = 36.0  # the last hour's own departure fades faster
DAILY_WEEKS = 2  # the mean day counts for as much as this many weeks
FENCE = 1.5  # Tukey's fence for outliers, in interquartile ranges
LEAST_DOUBT = 0.1  # of the mean price


def known_until(prices: Series) -> float:
    """When the last published price ends: it lasts as long as those just before it."""
    steps_s = np.diff(prices.times_s[-4:])
    return float(prices.times_s[-1] + (steps_s.min() if len(steps_s) else HOUR_S))


def extend_prices(prices: Series, until_s: float) -> Series:
    """Continue the prices hour by hour.

    Each hour gets a blend of that hour's mean in past weeks and in past days, plus the departures
    of the last days and of the last hour from that pattern, which fade. Spikes are cut off, since
    they seldom come again.
    """
    end_s = known_until(prices)
    hours = int(np.ceil((until_s - end_s) / HOUR_S))
    if hours <= 0:
        return prices
    known_h = int(np.clip((end_s - prices.times_s[0]) // HOUR_S, 1, WEEKS_REMEMBERED * WEEK_H))
    past = _without_spikes(prices.means(end_s + HOUR_S * np.arange(-known_h, 1)))
    pattern = _pattern(past)
    back, ahead = np.arange(-min(SPELL_H, known_h), 0), np.arange(hours)
    departures = past[back] - pattern.take(back, mode="wrap")
    spell, swing = departures.mean(), departures[-1] - departures.mean()
    forecast = pattern.take(ahead, mode="wrap") + spell * np.exp(-ahead / SPELL_H)
    forecast += swing * np.exp(-(ahead + 1) / SWING_H)
    return Series(
        np.append(prices.times_s, end_s + HOUR_S * ahead), np.append(prices.values, forecast)
    )


def daily_doubt(prices: Series, end_s: float) -> Floats:
    """Three equally likely departures of a day's mean price, from the days before a time."""
    days = int(np.clip((end_s - prices.times_s[0]) // DAY_S, 1, 7 * WEEKS_REMEMBERED))
    means = prices.means(end_s + DAY_S * np.arange(-days, 1))
    low, usual, high = _quantiles(means, np.array([1, 3, 5]) / 6)
    least = LEAST_DOUBT * abs(means).mean()
    outcomes = np.array([min(low, usual - least), usual, max(high, usual + least)])
    return outcomes - outcomes.mean()


def _without_spikes(past: Floats) -> Floats:
    low, high = _quantiles(past, np.array([0.25, 0.75]))
    reach = FENCE * max(high - low, LEAST_DOUBT * abs(past).mean())
    return past.clip(low - reach, high + reach)


def _quantiles(values: Floats, shares: Floats) -> Floats:
    """As `np.quantile`, which takes ten times as long on so few values."""
    return np.interp(shares * (len(values) - 1), np.arange(len(values)), np.sort(values))


def _pattern(past: Floats) -> Floats:
    """The mean cycle that ends where `past` ends: a week, if one is known."""

    def mean_cycle(period: int) -> Floats:
        return past[len(past) % period :].reshape(-1, period).mean(axis=0)

    day = mean_cycle(DAY_H if len(past) >= DAY_H else 1)
    if not (weeks := len(past) // WEEK_H):
        return day
    return (weeks * mean_cycle(WEEK_H) + DAILY_WEEKS * np.tile(day, 7)) / (weeks + DAILY_WEEKS)
