"""What the surface exchanges with the air. Fluxes are in W/m², and positive into the water."""

import math

from numba import njit

from downramp.models.series import Floats

KELVIN = 273.15
STEFAN_BOLTZMANN = 5.67e-8
EMISSIVITY = 0.97  # and 1 less the albedo for long waves
AIR_J_PER_KG_K = 1005.0
WATER_KG_M3 = 1000.0
WATER_J_PER_M3_K = 4186.0 * WATER_KG_M3
WIND_AT_2_M = 0.6  # of the wind at 10 m


def sky_w_m2(air_c: Floats, cloud: Floats) -> Floats:
    """Long-wave radiation from the sky, (8) and (9), before any of it is reflected."""
    return 0.937e-5 * STEFAN_BOLTZMANN * (air_c + KELVIN) ** 6 * (1 + 0.2 * cloud**2)


@njit(cache=True)
def air_kg_m3(air_c: float) -> float:
    """Equation (12)."""
    return 1.293 + air_c * (1.2045 - 1.293) / 20


@njit(cache=True)
def latent_j_per_kg(water_c: float) -> float:
    """Equation (5)."""
    return 1000 * (2500.9 - 2.365 * water_c)


@njit(cache=True)
def specific_humidity(temperature_c: float, saturation: float, pressure_pa: float) -> float:
    """In kg/kg, with the vapour pressure of Tetens' formula."""
    vapour_pa = saturation * 610.8 * math.exp(17.27 * temperature_c / (temperature_c + 237.3))
    return 0.622 * vapour_pa / (pressure_pa - 0.378 * vapour_pa)


@njit(cache=True)
def exchange(
    water_c: float,
    air_c: float,
    wind_m_s: float,
    saturation: float,
    longwave_w_m2: float,
    pressure_pa: float,
    transfer_m_s: float,
) -> tuple[float, float]:
    """The balance (6) without sunlight, and the evaporation in m/s.

    The wind function of (11) and (13) is a·(1 + b·U₂) with b = 1 s/m. As printed, a + b·U₂, it
    would evaporate metres in a day.
    """
    air_kg_m2_s = air_kg_m3(air_c) * transfer_m_s * (1 + WIND_AT_2_M * wind_m_s)
    deficit = specific_humidity(water_c, 1.0, pressure_pa)
    deficit -= specific_humidity(air_c, saturation, pressure_pa)
    radiated = EMISSIVITY * (longwave_w_m2 - STEFAN_BOLTZMANN * (water_c + KELVIN) ** 4)
    latent = latent_j_per_kg(water_c) * air_kg_m2_s * deficit
    sensible = AIR_J_PER_KG_K * air_kg_m2_s * (water_c - air_c)
    return radiated - latent - sensible, air_kg_m2_s * deficit / WATER_KG_M3
