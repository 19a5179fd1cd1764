"""Degree-day snow in elevation bands of equal area."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from downramp.models.catchment.parameters import Parameters, within
from downramp.models.series import Floats

BANDS = 5
LAPSE_C_PER_M = 0.006
SLEET_RANGE_C = 3.0  # precipitation turns from all snow to all rain over this range
HELD_WATER_SHARE = 0.1  # of the pack, before any water leaves it
REFREEZING_SHARE = 0.05  # of the melt factor


@dataclass(frozen=True)
class Snow(Parameters):
    """The snow routine of HBV (Rauschenbach 2016, equations 2.36 and 2.38 to 2.44).

    The pack holds some water, which may freeze again. The melt factor swings with the sun:
    `melt_swing` is positive where June is summer. Where the bands' heights above the thermometer
    are not known, they are spread evenly over a fitted `relief_m`.
    """

    snowfall_below_c: float = within(-2.5, 3.5)
    melt_above_c: float = within(-3.0, 3.5)
    melt_mm_per_c_d: float = within(0.8, 10.0)
    melt_swing: float = within(-0.6, 0.6)
    snowfall_factor: float = within(0.7, 1.6)
    relief_m: float = within(0.0, 3000.0)
    band_heights_m: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        heights = self.band_heights_m
        if heights is not None and not (len(heights) == BANDS and np.isfinite(heights).all()):
            raise ValueError(f"band_heights_m must hold {BANDS} heights")

    @property
    def heights_m(self) -> Floats:
        if self.band_heights_m is not None:
            return np.array(self.band_heights_m, dtype=float)
        return self.relief_m * ((np.arange(BANDS) + 0.5) / BANDS - 0.5)

    def run(
        self, pack_mm: Floats, rain_mm: Floats, temperature_c: Floats, sun: Floats, step_d: float
    ) -> tuple[Floats, Floats]:
        """The corrected precipitation, and the water that reaches the ground, in each step.

        Advances `pack_mm` (each band's ice, then each band's water) in place. `sun` runs from −1
        at the December solstice to 1 in June.
        """
        melt_mm_per_c = self.melt_mm_per_c_d * step_d * (1.0 + self.melt_swing * sun)
        cooling_c = LAPSE_C_PER_M * self.heights_m
        return _run(pack_mm, rain_mm, temperature_c, melt_mm_per_c, cooling_c, self.numbers())


def equal_area_heights_m(elevations_m: Floats, areas: Floats) -> Floats:
    """The mean elevation of each band, from any number of zones of any size."""
    order = np.argsort(elevations_m)
    shares = areas[order] / areas.sum()
    area_below = np.concatenate(([0.0], np.cumsum(shares)))
    integral_m = np.concatenate(([0.0], np.cumsum(shares * elevations_m[order])))
    return np.diff(np.interp(np.linspace(0, 1, BANDS + 1), area_below, integral_m)) * BANDS


@njit(cache=True)
def _run(
    pack_mm: Floats,
    rain_mm: Floats,
    temperature_c: Floats,
    melt_mm_per_c: Floats,
    cooling_c: Floats,
    parameters: tuple[float, ...],
) -> tuple[Floats, Floats]:
    snowfall_below_c, melt_above_c, _, _, snowfall_factor, _ = parameters
    fallen_mm, released_mm = np.zeros_like(rain_mm), np.zeros_like(rain_mm)
    for band in range(BANDS):
        ice, water = pack_mm[band], pack_mm[BANDS + band]
        for k in range(len(rain_mm)):
            local_c = temperature_c[k] - cooling_c[band]  # (2.36)
            frozen = min(max(0.5 + (snowfall_below_c - local_c) / SLEET_RANGE_C, 0.0), 1.0)
            snowfall, rainfall = snowfall_factor * frozen * rain_mm[k], (1 - frozen) * rain_mm[k]
            potential = melt_mm_per_c[k] * (local_c - melt_above_c)  # (2.40)
            if potential > 0:
                melt = min(potential, ice + snowfall)  # (2.43)
            else:
                melt = -min(-REFREEZING_SHARE * potential, water)
            ice = ice + snowfall - melt  # (2.39, 2.42)
            water += rainfall + melt
            released = max(0.0, water - HELD_WATER_SHARE * ice)
            water -= released
            fallen_mm[k] += (snowfall + rainfall) / BANDS
            released_mm[k] += released / BANDS
        pack_mm[band], pack_mm[BANDS + band] = ice, water
    return fallen_mm, released_mm
