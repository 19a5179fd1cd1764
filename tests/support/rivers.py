"""Invented gauge records from a hydraulic river, and the real ones as the product reads them."""

from functools import cache

import numpy as np

from downramp.daemon.inputs import load_series
from downramp.models.channel import Channel, Section
from downramp.models.series import Series

START_S = 1_700_006_400.0
CHANNEL = Channel(Section.trapezoid(30, 0.1), length_m=12_000, slope=0.002, cell_m=500)


def peaking(days, seed=1, low=10.0, high=200.0, step_s=900.0):
    """Releases that move between a base flow and peaks of random height and length."""
    random = np.random.default_rng(seed)
    count = days * 12
    levels = np.where(random.random(count) < 0.45, low, random.uniform(low, high, count))
    spans_s = np.column_stack((random.uniform(2, 6, count), random.uniform(0.3, 2, count))) * 3600
    times = np.arange(0, days * 86400, step_s)
    return Series(START_S + times, np.interp(times, np.cumsum(spans_s), np.repeat(levels, 2)))


@cache
def gauges(days=12):
    """Flow and stage at both ends of `CHANNEL`, which gains 3 m³/s on the way."""
    upstream = peaking(days)
    state, rows = CHANNEL.steady(upstream.values[0], 3), []
    for time in upstream.times_s:
        for inflow in np.interp(
            time - np.array([750, 450, 150]), upstream.times_s, upstream.values
        ):
            state = CHANNEL.advance(state, inflow, 300, lateral_m3s=3)
        rows.append([CHANNEL.flow_m3s(state, 12_000), *CHANNEL.depth_m(state, [0, 12_000])])
    return upstream, *(Series(upstream.times_s, column) for column in np.transpose(rows))


def austria(data, gauge):
    path = data / "gauge_pairs/austria_hydroroute/Q.csv"
    return load_series(f"{path}#ID={gauge}", "m3/s", "UTC")


def chattahoochee(data, place):
    path = data / f"gauge_pairs/chattahoochee/nwis.waterservices.usgs.gov-{place}-flow.txt"
    return load_series(path, "m3/s")
