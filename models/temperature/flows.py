"""Water that enters and leaves at its own depth, and the vertical flow (1) that follows.

A flow swells or thins the layers that it reaches, and `restack` pours them back into the grid.
"""

import math

import numpy as np
from numba import njit

from downramp.models.series import Floats
from downramp.models.temperature.basin import Grid
from downramp.models.temperature.mixing import buoyancy

MOST_PASSES = 20  # an outflow that would empty its band more often in a step draws on a wider one


@njit(cache=True)
def level_m(grid: Grid, volume_m3: float) -> float:
    """The height of the surface above the bed."""
    layer = int(np.searchsorted(grid.volumes_m3[1:-1], volume_m3)) + 1
    below_m3, above_m3 = grid.volumes_m3[layer - 1], grid.volumes_m3[layer]
    return grid.heights_m[1] * (
        layer - 1 + min(1.0, (volume_m3 - below_m3) / (above_m3 - below_m3))
    )


@njit(cache=True)
def stack(grid: Grid, volume_m3: float, layers_m3: Floats) -> int:
    """Fill the layers from the bed, and count them. The top one is ½ to 1½ layers thick."""
    count = max(1, int(level_m(grid, volume_m3) / grid.heights_m[1] + 0.5))
    for layer in range(count - 1):
        layers_m3[layer] = grid.volumes_m3[layer + 1] - grid.volumes_m3[layer]
    layers_m3[count - 1] = volume_m3 - grid.volumes_m3[count - 1]
    return count


@njit(cache=True)
def restack(grid: Grid, layers_m3: Floats, water_c: Floats, count: int) -> int:
    """Pour swollen and thinned layers into the grid in their order, and count the new ones."""
    left_m3, poured_c, source = layers_m3[:count].copy(), water_c[:count].copy(), 0
    stacked = stack(grid, left_m3.sum(), layers_m3)
    for layer in range(stacked):
        room_m3, heat = layers_m3[layer], 0.0
        while source < count - 1 and left_m3[source] < room_m3:
            room_m3 -= left_m3[source]
            heat += left_m3[source] * poured_c[source]
            source += 1
        left_m3[source] -= room_m3
        water_c[layer] = (heat + room_m3 * poured_c[source]) / layers_m3[layer]
    return stacked


@njit(cache=True)
def band_m3(
    grid: Grid, layers_m3: Floats, count: int, height_m: float, thickness_m: float
) -> Floats:
    """The water of each layer that a flow reaches: a Gaussian, (25) to (29), times its volume."""
    layer_m = grid.heights_m[1]
    centre = min(max(height_m / layer_m - 0.5, 0.0), count - 1.0)
    sigma = max(thickness_m / 2 / 1.96 / layer_m, 0.4)
    reached_m3 = np.zeros(count)
    for layer in range(max(0, int(centre - 5 * sigma)), min(count, int(centre + 5 * sigma) + 2)):
        reached_m3[layer] = layers_m3[layer] * math.exp(-(((layer - centre) / sigma) ** 2) / 2)
    return reached_m3


@njit(cache=True)
def mean_c(weights_m3: Floats, water_c: Floats) -> float:
    heat = 0.0
    for layer in range(len(weights_m3)):
        heat += weights_m3[layer] * water_c[layer]
    return heat / weights_m3.sum()


@njit(cache=True)
def insert(
    grid: Grid,
    layers_m3: Floats,
    water_c: Floats,
    count: int,
    amount_m3: float,
    inflow_c: float,
    thickness_m: float,
) -> None:
    """An inflow sinks to the level of its own density, and spreads there."""
    neutral = count - 1
    while neutral and buoyancy(water_c[neutral]) > buoyancy(inflow_c):
        neutral -= 1
    reached_m3 = band_m3(grid, layers_m3, count, (neutral + 0.5) * grid.heights_m[1], thickness_m)
    share = amount_m3 / reached_m3.sum()
    for layer in range(count):
        added_m3 = share * reached_m3[layer]
        layers_m3[layer] += added_m3
        water_c[layer] += (inflow_c - water_c[layer]) * added_m3 / layers_m3[layer]


@njit(cache=True)
def withdraw(
    grid: Grid,
    layers_m3: Floats,
    water_c: Floats,
    count: int,
    amount_m3: float,
    height_m: float,
    thickness_m: float,
) -> tuple[int, float]:
    """Draw water around a height. Returns the new count, and the heat taken in m³·°C."""
    heat = 0.0
    while amount_m3 > 0:
        reached_m3 = band_m3(grid, layers_m3, count, height_m, thickness_m)
        within_m3 = reached_m3.sum()
        if amount_m3 > MOST_PASSES * within_m3 and thickness_m < 4 * grid.heights_m[-1]:
            thickness_m *= 2
            continue
        taken_m3 = min(amount_m3, within_m3 / 2)
        heat += taken_m3 * mean_c(reached_m3, water_c)
        for layer in range(count):
            layers_m3[layer] -= reached_m3[layer] * (taken_m3 / within_m3)
        amount_m3 -= taken_m3
        count = restack(grid, layers_m3, water_c, count)
    return count, heat
