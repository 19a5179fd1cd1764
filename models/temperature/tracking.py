"""Keeping a running lake near the truth: by thermistors, and by weather where none is known."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from downramp.models.catchment.weather import seasonal
from downramp.models.series import DAY_S, HOUR_S, Floats
from downramp.models.temperature.forcing import WEATHER
from downramp.models.temperature.lake import Column, Lake

NUDGE_S = 2 * HOUR_S  # long enough to smooth a sensor's noise, and short internal waves
REACH_M = 5.0  # how far above and below the chain its correction carries
RECENT_S = DAY_S
PERSISTS_S = 3 * DAY_S


def nudged(
    lake: Lake, column: Column, depths_m: Floats, measured_c: Floats, elapsed_s: float
) -> tuple[Column, Floats]:
    """The column drawn toward readings at rising depths, and how far it moved at each.

    The miss is interpolated, not the readings, so the model keeps its shape between sensors.
    """
    layers_m = np.maximum(lake.basin.height_m(column.volume_m3) - lake.basin.middles_m, 0.0)
    misses_c = measured_c - np.interp(-depths_m, -layers_m, column.water_c)
    beyond_m = np.maximum(layers_m - depths_m[-1], depths_m[0] - REACH_M - layers_m).clip(0.0)
    change_c = np.interp(layers_m, depths_m, misses_c) * np.exp(-beyond_m / REACH_M)
    gain = -np.expm1(-elapsed_s / NUDGE_S)
    return replace(
        column, water_c=np.maximum(column.water_c + gain * change_c, 0.0)
    ), gain * misses_c


def remembered(
    lake: Lake, anomalies: Mapping[str, float], edges_s: Floats, weather: Mapping[str, Floats]
) -> dict[str, float]:
    """How the last day's weather differed from the climate's, after some more steps."""
    updated, steps_s = {}, np.diff(edges_s)
    for name in weather.keys() & lake.climate.keys():
        anomaly = anomalies.get(name, 0.0)
        news = weather[name] - seasonal(lake.climate[name], edges_s[:-1])
        for step_s, new in zip(steps_s.tolist(), news.tolist(), strict=True):
            goal, memory_s = (0.0, PERSISTS_S) if np.isnan(new) else (new, RECENT_S)
            anomaly += (goal - anomaly) * -float(np.expm1(-step_s / memory_s))
        updated[name] = anomaly
    return updated


def persisted(
    lake: Lake, anomalies: Mapping[str, float], edges_s: Floats, weather: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The weather, with what is unknown taken from the climate and a fading anomaly."""
    filled, fading = dict(weather), np.exp((edges_s[0] - edges_s[:-1]) / PERSISTS_S)
    for name in weather.keys() & lake.climate.keys():
        guess = seasonal(lake.climate[name], edges_s[:-1]) + anomalies.get(name, 0.0) * fading
        guess = guess.clip(WEATHER[name].low, WEATHER[name].high)
        filled[name] = np.where(np.isnan(weather[name]), guess, weather[name])
    return filled
