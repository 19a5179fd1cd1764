"""The time loop: surface, flows, mixing and diffusion in turn, by fractional steps."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from downramp.models.series import Floats
from downramp.models.temperature.basin import Grid
from downramp.models.temperature.flows import (
    band_m3,
    insert,
    level_m,
    mean_c,
    restack,
    stack,
    withdraw,
)
from downramp.models.temperature.mixing import absorb, diffuse, entrain, overturn
from downramp.models.temperature.surface import WATER_J_PER_M3_K, WATER_KG_M3, air_kg_m3, exchange

# The rows of the ledger. Its columns are the water gained, in m³, and the heat, in m³·°C.
ACCOUNTS = ("surface", "inflows", "outlets", "overflow", "level")
SURFACE, INFLOWS, OUTLETS, OVERFLOW, LEVEL = range(len(ACCOUNTS))


class Drive(NamedTuple):
    """What acts on the lake, one row a step. `known_m3` is its volume afterwards, or NaN."""

    step_s: Floats
    air_c: Floats
    wind_m_s: Floats
    saturation: Floats
    light_w_m2: Floats
    longwave_w_m2: Floats
    pressure_pa: Floats
    rain_m_s: Floats
    inflow_m3s: Floats
    inflow_c: Floats
    outflow_m3s: Floats
    outlet_heights_m: Floats
    outlet_thicknesses_m: Floats
    known_m3: Floats


class Constants(NamedTuple):
    transfer_m_s: float
    drag: float
    secchi_m: float
    diffusion_m2_s: float
    stirring: float
    inflow_thickness_m: float


@njit(cache=True)
def advance(
    grid: Grid, start_c: Floats, start_m3: float, drive: Drive, constants: Constants
) -> tuple[Floats, Floats, Floats, Floats]:
    """The profile, the volume and each outlet's temperature at every edge; and the ledger."""
    edges, outlets = len(drive.step_s) + 1, len(drive.outlet_heights_m)
    profiles_c, volumes_m3 = np.empty((edges, len(start_c))), np.empty(edges)
    outlets_c, ledger = np.empty((edges, outlets)), np.zeros((len(ACCOUNTS), 2))
    layers_m3, water_c = np.zeros(len(start_c)), start_c.copy()
    count = stack(grid, start_m3, layers_m3)
    for edge in range(edges):
        if edge:
            count = _step(grid, layers_m3, water_c, count, drive, edge - 1, constants, ledger)
        volumes_m3[edge] = layers_m3[:count].sum()
        for layer in range(len(water_c)):
            profiles_c[edge, layer] = water_c[min(layer, count - 1)]
        for outlet in range(outlets):
            place = drive.outlet_heights_m[outlet], drive.outlet_thicknesses_m[outlet]
            outlets_c[edge, outlet] = mean_c(band_m3(grid, layers_m3, count, *place), water_c)
    return profiles_c, volumes_m3, outlets_c, ledger


@njit(cache=True)
def _step(
    grid: Grid,
    layers_m3: Floats,
    water_c: Floats,
    count: int,
    drive: Drive,
    k: int,
    constants: Constants,
    ledger: Floats,
) -> int:
    step_s, volume_m3, top = drive.step_s[k], layers_m3[:count].sum(), count - 1
    surface_m, area_m2 = level_m(grid, volume_m3), grid.areas_m2[count]
    flux_w_m2, evaporation_m_s = _surface(drive, k, constants, water_c[top], volume_m3 / area_m2)
    light_j_m2 = drive.light_w_m2[k] * step_s
    absorb(grid, layers_m3, water_c, count, surface_m, area_m2, light_j_m2, constants.secchi_m)
    water_c[top] += flux_w_m2 * step_s * area_m2 / (WATER_J_PER_M3_K * layers_m3[top])
    flux_w_m2 += drive.light_w_m2[k]
    ledger[SURFACE, 1] += flux_w_m2 * step_s * area_m2 / WATER_J_PER_M3_K

    overturn(layers_m3, water_c, count)
    shear_m_s = math.sqrt(constants.drag * air_kg_m3(drive.air_c[k]) / WATER_KG_M3)  # (16)
    shear_m_s *= drive.wind_m_s[k]
    entrain(grid, layers_m3, water_c, count, surface_m, shear_m_s, flux_w_m2, step_s)
    stirring_m2_s3 = constants.stirring * shear_m_s**3 * area_m2 / volume_m3
    diffuse(grid, layers_m3, water_c, count, constants.diffusion_m2_s, stirring_m2_s3, step_s)
    for layer in range(count):
        if water_c[layer] < 0:  # there is no ice: the air takes no more than the water can give
            ledger[SURFACE, 1] -= water_c[layer] * layers_m3[layer]
            water_c[layer] = 0.0

    rain_m3 = (drive.rain_m_s[k] - evaporation_m_s) * area_m2 * step_s  # (4)
    rain_m3 = max(rain_m3, -layers_m3[top] / 2, min(0.0, grid.volumes_m3[1] / 2 - volume_m3))
    layers_m3[top] += rain_m3
    _book(ledger, SURFACE, rain_m3, rain_m3 * water_c[top])
    count = _flow(grid, layers_m3, water_c, count, drive, k, constants, ledger)
    overturn(layers_m3, water_c, count)
    return count


@njit(cache=True)
def _surface(
    drive: Drive, k: int, constants: Constants, water_c: float, mean_depth_m: float
) -> tuple[float, float]:
    """The exchange, damped as by an implicit step, so that a shallow pool cannot overshoot."""
    air = (drive.air_c[k], drive.wind_m_s[k], drive.saturation[k], drive.longwave_w_m2[k])
    flux_w_m2, evaporation_m_s = exchange(
        water_c, *air, drive.pressure_pa[k], constants.transfer_m_s
    )
    warmer_w_m2, _ = exchange(water_c + 1, *air, drive.pressure_pa[k], constants.transfer_m_s)
    stiffness = (flux_w_m2 - warmer_w_m2) * drive.step_s[k] / (WATER_J_PER_M3_K * mean_depth_m)
    light_w_m2 = drive.light_w_m2[k]
    return (flux_w_m2 + light_w_m2) / (1 + stiffness) - light_w_m2, evaporation_m_s


@njit(cache=True)
def _flow(
    grid: Grid,
    layers_m3: Floats,
    water_c: Floats,
    count: int,
    drive: Drive,
    k: int,
    constants: Constants,
    ledger: Floats,
) -> int:
    """Inflows, outlets, overflow, and last whatever it takes to meet a measured level."""
    step_s, thickness_m = drive.step_s[k], constants.inflow_thickness_m
    for inflow in range(drive.inflow_m3s.shape[1]):
        amount_m3, inflow_c = drive.inflow_m3s[k, inflow] * step_s, drive.inflow_c[k, inflow]
        insert(grid, layers_m3, water_c, count, amount_m3, inflow_c, thickness_m)
        _book(ledger, INFLOWS, amount_m3, amount_m3 * inflow_c)
    count = restack(grid, layers_m3, water_c, count)
    for outlet in range(len(drive.outlet_heights_m)):
        spare_m3 = layers_m3[:count].sum() - grid.volumes_m3[1]
        amount_m3 = max(0.0, min(drive.outflow_m3s[k, outlet] * step_s, spare_m3))
        place = drive.outlet_heights_m[outlet], drive.outlet_thicknesses_m[outlet]
        count, heat = withdraw(grid, layers_m3, water_c, count, amount_m3, *place)
        _book(ledger, OUTLETS, -amount_m3, -heat)
    amount_m3 = max(0.0, layers_m3[:count].sum() - grid.volumes_m3[-1])
    layers_m3[count - 1] -= amount_m3
    _book(ledger, OVERFLOW, -amount_m3, -amount_m3 * water_c[count - 1])
    if not math.isnan(drive.known_m3[k]):
        amount_m3 = drive.known_m3[k] - layers_m3[:count].sum()
        _book(ledger, LEVEL, amount_m3, amount_m3 * mean_c(layers_m3[:count], water_c))
        stretch = drive.known_m3[k] / layers_m3[:count].sum()
        for layer in range(count):
            layers_m3[layer] *= stretch
        count = restack(grid, layers_m3, water_c, count)
    return count


@njit(cache=True)
def _book(ledger: Floats, account: int, water_m3: float, heat: float) -> None:
    ledger[account, 0] += water_m3
    ledger[account, 1] += heat
