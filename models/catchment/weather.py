"""The weather that drives a catchment, and what stands in where it was not measured."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from downramp.models.series import DAY_S, Floats

YEAR_D = 365.2425
MONTHS = 12
JUNE_SOLSTICE_D = 171.5
SOLAR_CONSTANT_MJ_PER_M2_D = 118.08
LATENT_HEAT_MJ_PER_KG = 2.45


@dataclass(frozen=True, eq=False)
class Weather:
    """Consecutive steps of one length. Rain includes snow; evaporation is the potential one."""

    times_s: Floats  # the start of each step
    step_s: float
    rain_mm: Floats
    temperature_c: Floats
    evaporation_mm: Floats

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, steps: slice | NDArray[np.intp]) -> Weather:
        return Weather(
            self.times_s[steps],
            self.step_s,
            self.rain_mm[steps],
            self.temperature_c[steps],
            self.evaporation_mm[steps],
        )

    @cached_property
    def sun(self) -> Floats:
        """The season, from −1 at the December solstice to 1 in June."""
        return np.cos(2 * np.pi * (day_of_year(self.times_s) - JUNE_SOLSTICE_D) / YEAR_D)


@dataclass(frozen=True)
class Climate:
    """Monthly means from January on. With a latitude, evaporation follows from temperature."""

    rain_mm_per_d: tuple[float, ...]
    temperature_c: tuple[float, ...]
    evaporation_mm_per_d: tuple[float, ...]
    latitude_deg: float | None = None

    def __post_init__(self) -> None:
        for means in (self.rain_mm_per_d, self.temperature_c, self.evaporation_mm_per_d):
            if len(means) != MONTHS or not np.isfinite(means).all():
                raise ValueError(f"a climate needs {MONTHS} monthly means of each kind")
        if min(self.rain_mm_per_d + self.evaporation_mm_per_d) < 0:
            raise ValueError("rain and evaporation cannot be negative")
        if self.latitude_deg is not None and not abs(self.latitude_deg) <= 90:
            raise ValueError("the latitude must be between -90 and 90")

    @classmethod
    def of(cls, weather: Weather, latitude_deg: float | None = None) -> Climate:
        """The means of a record, in which NaN marks what is missing."""
        per_d = DAY_S / weather.step_s
        return cls(
            monthly_means(weather.times_s, weather.rain_mm * per_d),
            monthly_means(weather.times_s, weather.temperature_c),
            monthly_means(weather.times_s, weather.evaporation_mm * per_d),
            latitude_deg,
        )

    def complete(self, weather: Weather) -> Weather:
        """Put the season's usual value in the place of every NaN."""
        times_s, step_d = weather.times_s, weather.step_s / DAY_S
        temperature_c = _or(weather.temperature_c, seasonal(self.temperature_c, times_s))
        if self.latitude_deg is None:
            demand_mm_per_d = seasonal(self.evaporation_mm_per_d, times_s)
        else:
            demand_mm_per_d = oudin_mm_per_d(temperature_c, times_s, self.latitude_deg)
        return Weather(
            times_s,
            weather.step_s,
            _or(weather.rain_mm, seasonal(self.rain_mm_per_d, times_s) * step_d),
            temperature_c,
            _or(weather.evaporation_mm, demand_mm_per_d * step_d),
        )


def oudin_mm_per_d(temperature_c: Floats, times_s: Floats, latitude_deg: float) -> Floats:
    """Potential evaporation from temperature (Oudin and others 2005): Ra/λ · (T + 5)/100."""
    radiation = extraterrestrial_mj_per_m2_d(np.floor(day_of_year(times_s)) + 1, latitude_deg)
    return radiation / LATENT_HEAT_MJ_PER_KG * np.maximum(temperature_c + 5.0, 0.0) / 100.0


def extraterrestrial_mj_per_m2_d(day: Floats, latitude_deg: float) -> Floats:
    """Sunshine above the atmosphere (Allen and others 1998, FAO-56, equations 21 to 25)."""
    latitude, orbit = np.radians(latitude_deg), 2 * np.pi * day / 365
    nearness = 1 + 0.033 * np.cos(orbit)
    declination = 0.409 * np.sin(orbit - 1.39)
    sunset = np.arccos(np.clip(-np.tan(latitude) * np.tan(declination), -1, 1))
    height = sunset * np.sin(latitude) * np.sin(declination)
    height += np.cos(latitude) * np.cos(declination) * np.sin(sunset)
    return SOLAR_CONSTANT_MJ_PER_M2_D / np.pi * nearness * height


def day_of_year(times_s: ArrayLike) -> Floats:
    """Days since New Year, in years of equal length."""
    return np.asarray(times_s) / DAY_S % YEAR_D


def month_of(times_s: ArrayLike) -> NDArray[np.intp]:
    """Twelfths of the year, 0 for January."""
    return (day_of_year(times_s) / YEAR_D * MONTHS).astype(np.intp)


def monthly_means(times_s: Floats, values: Floats) -> tuple[float, ...]:
    """A month without values lies between its neighbours. No values at all give zeros."""
    known = np.isfinite(values)
    if not known.any():
        return (0.0,) * MONTHS
    months = month_of(times_s[known])
    seen = np.unique(months)
    means = [values[known][months == month].mean() for month in seen]
    return tuple(np.interp(np.arange(MONTHS), seen, means, period=MONTHS).tolist())


def seasonal(means: ArrayLike, times_s: ArrayLike) -> Floats:
    """Monthly means as a continuous course through the year."""
    months = (day_of_year(times_s) / YEAR_D * MONTHS - 0.5) % MONTHS
    wrapped = np.asarray(means, dtype=float)[np.arange(MONTHS + 1) % MONTHS]
    return np.interp(months, np.arange(MONTHS + 1), wrapped)


def _or(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isfinite(values), values, otherwise)
