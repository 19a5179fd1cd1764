"""How heat moves within the column. Each function changes `water_c` in place, and only
`absorb` changes the heat that it holds. Layers count from the bed, and `count` of them are wet.
"""

import math

import numpy as np
from numba import njit

from downramp.models.series import Floats
from downramp.models.temperature.basin import Grid
from downramp.models.temperature.surface import WATER_J_PER_M3_K

GRAVITY = 9.81
EXPANSION_PER_K2 = 6.63e-6
DENSEST_C = 4.0
MOLECULAR_M2_S = 1.4e-7
WEAKEST_PER_S2 = 1e-5  # added to N², so that diffusion stays finite in mixed water
BY_WIND, BY_CONVECTION = 0.25, 0.124  # m and n of (21)


@njit(cache=True)
def buoyancy(water_c: float) -> float:
    """g·(ρ₀ − ρ)/ρ₀ by the equation of state (3), in m/s²."""
    return GRAVITY * EXPANSION_PER_K2 * (water_c - DENSEST_C) ** 2


@njit(cache=True)
def absorb(
    grid: Grid,
    layers_m3: Floats,
    water_c: Floats,
    count: int,
    surface_m: float,
    surface_m2: float,
    light_j_m2: float,
    secchi_m: float,
) -> None:
    """Beer-Lambert, (14) and (15). Light that falls on the bed warms the water beside it."""
    arriving_j = light_j_m2 * surface_m2
    for layer in range(count - 1, -1, -1):
        optical_depth = 1.7 / secchi_m * (surface_m - grid.heights_m[layer])
        last = layer == 0 or optical_depth > 12
        passing_j = 0.0 if last else light_j_m2 * math.exp(-optical_depth) * grid.areas_m2[layer]
        water_c[layer] += (arriving_j - passing_j) / (WATER_J_PER_M3_K * layers_m3[layer])
        arriving_j = passing_j
        if last:
            break


@njit(cache=True)
def overturn(layers_m3: Floats, water_c: Floats, count: int) -> None:
    """Convective adjustment: water that lies on lighter water mixes with it, until none does."""
    firsts, pools_m3, pools_c = np.empty(count + 1, np.int64), np.empty(count), np.empty(count)
    top = -1
    for layer in range(count):
        top += 1
        firsts[top], pools_m3[top], pools_c[top] = layer, layers_m3[layer], water_c[layer]
        while top and buoyancy(pools_c[top]) < buoyancy(pools_c[top - 1]):
            top -= 1
            pools_m3[top] += pools_m3[top + 1]
            pools_c[top] += (pools_c[top + 1] - pools_c[top]) * pools_m3[top + 1] / pools_m3[top]
    firsts[top + 1] = count
    for pool in range(top + 1):
        for layer in range(firsts[pool], firsts[pool + 1]):
            water_c[layer] = pools_c[pool]


@njit(cache=True)
def deepening_m_s(
    depth_m: float, jump_m_s2: float, shear_m_s: float, cooling_m2_s3: float, fetch_m: float
) -> float:
    """dh/dt of the mixed layer, (21) to (23), across a jump of buoyancy at its base.

    The convective term takes n, where the paper prints m. Below a Wedderburn number of 3, for
    which it gives nothing, the formula for 3 to 10 goes on.
    """
    power_m3_s3 = BY_CONVECTION * cooling_m2_s3 * depth_m
    if shear_m_s > 0:
        richardson = jump_m_s2 * depth_m / shear_m_s**2
        kept = richardson / (14.2 + richardson)
        if depth_m * richardson / fetch_m > 10:
            kept *= 0.057 * max(0.0, 29.5 - math.sqrt(richardson))
        power_m3_s3 += 2 * BY_WIND * shear_m_s**3 * kept
    return power_m3_s3 / (jump_m_s2 * depth_m)


@njit(cache=True)
def entrain(
    grid: Grid,
    layers_m3: Floats,
    water_c: Floats,
    count: int,
    surface_m: float,
    shear_m_s: float,
    flux_w_m2: float,
    step_s: float,
) -> None:
    """The mixed layer takes in layer after layer until the step's time is spent."""
    base, left_s, fetch_m = count - 1, step_s, math.sqrt(grid.areas_m2[count])
    mixed_m3, mixed_c = layers_m3[base], water_c[base]
    expansion_per_k = 2 * EXPANSION_PER_K2 * (mixed_c - DENSEST_C)
    cooling_m2_s3 = max(0.0, -GRAVITY * expansion_per_k * flux_w_m2 / WATER_J_PER_M3_K)
    while base > 0:
        below, share = base - 1, 1.0
        jump_m_s2 = buoyancy(mixed_c) - buoyancy(water_c[below])
        if jump_m_s2 > 1e-12:
            depth_m = surface_m - grid.heights_m[base]
            speed_m_s = deepening_m_s(depth_m, jump_m_s2, shear_m_s, cooling_m2_s3, fetch_m)
            share = min(1.0, speed_m_s * left_s / grid.heights_m[1])
            left_s -= grid.heights_m[1] / speed_m_s if share == 1 else 0.0
        taken_m3 = share * layers_m3[below]
        mixed_m3 += taken_m3
        mixed_c += (water_c[below] - mixed_c) * taken_m3 / mixed_m3
        if share < 1:
            water_c[below] += share * (mixed_c - water_c[below])
            break
        base = below
    for layer in range(base, count):
        water_c[layer] = mixed_c


@njit(cache=True)
def diffuse(
    grid: Grid,
    layers_m3: Floats,
    water_c: Floats,
    count: int,
    eddy_m2_s: float,
    stirring_m2_s3: float,
    step_s: float,
) -> None:
    """Equation (24), by an implicit step whose tridiagonal system is solved in two sweeps.

    To the paper's constant K_z we add stirring/N² (after Osborn 1980): the wind's power that
    internal waves carry below the mixed layer, where it works against the stratification.
    """
    layer_m, pull, below_m3 = grid.heights_m[1], np.zeros(count), 0.0  # pull toward the next layer
    for layer in range(count):
        above_m3 = 0.0
        if layer < count - 1:
            stability = max(0.0, buoyancy(water_c[layer + 1]) - buoyancy(water_c[layer])) / layer_m
            mixing_m2_s = MOLECULAR_M2_S + eddy_m2_s + stirring_m2_s3 / (stability + WEAKEST_PER_S2)
            above_m3 = mixing_m2_s * step_s * grid.areas_m2[layer + 1] / layer_m
        weight = 1 / (layers_m3[layer] + above_m3 + below_m3 * (1 - pull[layer - 1]))
        water_c[layer] = (
            layers_m3[layer] * water_c[layer] + below_m3 * water_c[layer - 1]
        ) * weight
        pull[layer], below_m3 = above_m3 * weight, above_m3
    for layer in range(count - 2, -1, -1):
        water_c[layer] += pull[layer] * water_c[layer + 1]
