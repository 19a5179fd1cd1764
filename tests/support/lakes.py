"""An invented lake with its weather, and its records as a hydrologist would keep them."""

from dataclasses import replace

import numpy as np

from downramp.adapters.output import csv_text
from downramp.adapters.times import iso, parse_time
from downramp.models.series import DAY_S
from downramp.models.temperature.basin import Basin
from downramp.models.temperature.forcing import STEP_S, Forcing, Inflow, Outflow
from downramp.models.temperature.lake import REFERENCE, Lake

FIRST_S = parse_time("2021-01-01T00:00:00Z")
BASIN = Basin((0.0, 15.0, 40.0), (4.05e6, 2.55e6, 2e5))
CLIMATE = {"air": (10.0,) * 12, "wind": (3.0,) * 12, "shortwave": (150.0,) * 12}
DEPTHS_M = (1.0, 5.0, 10.0, 20.0, 35.0)


def lake(basin=BASIN, **coefficients):
    return Lake(basin, replace(REFERENCE, **coefficients), CLIMATE, (0.0,), ((6.0,) * 12,))


def edges_s(days, step_s=STEP_S):
    return FIRST_S + step_s * np.arange(round(days * DAY_S / step_s) + 1)


def seasons(days, step_s=STEP_S):
    """Daily weather from 1 January on, with a river of 5 m³/s that leaves at a depth of 12 m."""
    random, summer = np.random.default_rng(1), -np.cos(2 * np.pi * (np.arange(days) - 10) / 365)
    daily = {
        "air": 11 + 8 * summer + random.normal(0, 2, days),
        "wind": 4 * random.weibull(2.5, days),
        "shortwave": (150 + 105 * summer) * random.uniform(0.6, 1.3, days),
    }
    weather = {k: v.round(2).repeat(round(DAY_S / step_s)) for k, v in daily.items()}
    flow = np.full(len(weather["air"]), 5.0)
    inflow = Inflow(flow, np.maximum(weather["air"] - 1, 1).round(2))
    return Forcing(edges_s(days, step_s), weather, (inflow,), (Outflow(flow, 12.0),))


def write_records(folder, truth, days):
    """Write the files, and return the arguments that give them to `fit temperature`."""
    forcing, daily = seasons(days), slice(None, None, round(DAY_S / STEP_S))
    run = truth.run(truth.usual_column(FIRST_S), forcing)
    starts_s, river = forcing.edges_s[:-1][daily].tolist(), forcing.inflows[0]

    def by_day(*columns):
        return zip((iso(t)[:10] for t in starts_s), *(c[daily] for c in columns), strict=True)

    tables = {
        "bathymetry": ("depth_m,area_m2", zip(BASIN.depths_m, BASIN.areas_m2, strict=True)),
        "weather": (
            "date,Air temperature (degC),Wind speed (m/s),Solar radiation (W/m2)",
            by_day(*forcing.weather.values()),
        ),
        "inflow": ("date,flow_m3s,Temperature (degC)", by_day(river.flow_m3s, river.water_c)),
        "profiles": (
            "date,depth_m,Temperature (degC)",
            [
                (iso(t)[:10], depth, round(float(run.at(t + DAY_S / 2, depth)), 2))
                for t in starts_s[::7]
                for depth in DEPTHS_M
            ],
        ),
    }
    arguments = ["--input", f"outflow@12={folder / 'inflow.csv'}"]
    for name, (header, rows) in tables.items():
        (folder / f"{name}.csv").write_text(csv_text(header.split(","), rows))
        arguments += [f"--{name}", folder / f"{name}.csv"]
    return arguments
