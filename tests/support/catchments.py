"""Invented catchments and weather, and the way into each real record."""

from dataclasses import dataclass, replace

import numpy as np

from downramp.adapters.output import series_csv
from downramp.daemon.inputs import load_series
from downramp.models.catchment.hbv import Hbv
from downramp.models.catchment.model import Catchment
from downramp.models.catchment.snow import Snow
from downramp.models.catchment.stores import Channel
from downramp.models.catchment.weather import Climate, Weather
from downramp.models.series import DAY_S, Series

START_S = 946_684_800.0  # 2000-01-01
CLIMATE = Climate((3.0,) * 12, (8.0,) * 12, (1.5,) * 12)
HBV = Hbv(200.0, 2.5, 0.7, 1.0, 20.0, 1.0, 0.2, 0.03, 2.0, 1.0)
SNOW = Snow(1.0, 0.0, 4.0, 0.0, 1.0, 1000.0)


def catchment(area_km2=86.4, runoff=HBV, snow=SNOW, step_s=DAY_S):
    """At the default area, 1 mm a day is 1 m³/s."""
    return Catchment(area_km2, step_s, snow, runoff, Channel(0.4), CLIMATE)


def steady(steps, rain_mm=0.0, temperature_c=10.0, evaporation_mm=0.0, step_s=DAY_S):
    values = (np.full(steps, float(x)) for x in (rain_mm, temperature_c, evaporation_mm))
    return Weather(START_S + step_s * np.arange(steps), step_s, *values)


def random_weather(days, step_s=DAY_S, seed=0):
    """Showers all year, and winters with snow."""
    rng, step_d = np.random.default_rng(seed), step_s / DAY_S
    steps = round(days / step_d)
    summer = -np.cos(2 * np.pi * np.arange(steps) * step_d / 365.25)
    rain_mm = rng.exponential(10 * step_d**0.5, steps) * (rng.random(steps) < 0.4 * step_d**0.5)
    temperature_c = 7 + 10 * summer + rng.normal(0, 2, steps)
    times_s = START_S + step_s * np.arange(steps)
    return Weather(times_s, step_s, rain_mm, temperature_c, (1.7 + 1.4 * summer) * step_d)


def write_series(path, times_s, values, heading="value"):
    known = np.isfinite(values)
    text = series_csv(Series(times_s[known], values[known]))
    path.write_text(text.replace("value", heading, 1), encoding="utf-8")
    return path


@dataclass(frozen=True)
class RealCatchment:
    """Each input is the text that follows the file's name."""

    area_km2: float
    weather_file: str
    inputs: dict
    flow: str
    options: tuple = ()

    def halves(self, data, folder):
        """The arguments that fit the first half and simulate the second, and the second's flow."""
        folder.mkdir(exist_ok=True)
        records = data / "catchments"
        flow = load_series(f"{records}/{self.flow}", None, "UTC")
        if flow.unit == "mm":
            flow = replace(flow, values=flow.values * self.area_km2 * 1000 / flow.step_s)
        middle_s = flow.times_s[len(flow) // 2]
        inputs = {
            name: load_series(f"{records}/{self.weather_file}{text}", None, "UTC")
            for name, text in self.inputs.items()
        }
        fit, simulate = ["--area-km2", self.area_km2, *self.options], []
        for name, series in {**inputs, "flow": flow}.items():
            first, second = series.between(-np.inf, middle_s), series.between(middle_s, np.inf)
            fit += [f"--{name}", write_series(folder / f"{name}1.csv", first.times_s, first.values)]
            if name != "flow":
                path = write_series(folder / f"{name}2.csv", second.times_s, second.values)
                simulate += ["--input", f"{name}={path}"]
        return fit, simulate, flow.between(middle_s, np.inf)


REAL = {
    "Sitter": RealCatchment(
        74.4,
        "sitter_appenzell/meteo.csv",
        {"rain": "#precip", "temperature": "#temp", "evaporation": "#pet_sim"},
        "sitter_appenzell/discharge.csv#column=Discharge (m3/s)",
    ),
    "Odet": RealCatchment(
        203,
        "camels_fr/J421191001_CONVERTED.csv",
        {"rain": "#Ptot", "temperature": "#Temp", "evaporation": "#Evap"},
        "camels_fr/J421191001_CONVERTED.csv#column=Qls,unit=l/s",
    ),
    "Fulda": RealCatchment(
        2976,
        "fulda/fulda_climate.csv",
        {"rain": "#Prec", "temperature": "#tmean"},
        "fulda/fulda_climate.csv#Q",
        ("--latitude", 50.7),
    ),
    "Hupsel": RealCatchment(
        6.5,
        "hupsel_hourly/PEQ_Hupsel.dat",
        {"rain": "#P", "evaporation": "#ETpot"},
        "hupsel_hourly/PEQ_Hupsel.dat#column=Q,unit=mm/h",
    ),
    "Canning": RealCatchment(
        517,
        "canning_wa/Canning_CONVERTED.csv",
        {"rain": "#P", "evaporation": "#E"},
        "canning_wa/Canning_CONVERTED.csv#column=Q,unit=mm/d",
    ),
}
