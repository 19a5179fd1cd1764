"""Fitting a lake to measured profiles, its skill, and its sensitivity to each coefficient."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from downramp.models.catchment.weather import monthly_means
from downramp.models.series import DAY_S, Floats
from downramp.models.skill import rmse
from downramp.models.temperature.basin import Basin
from downramp.models.temperature.forcing import Forcing
from downramp.models.temperature.lake import REFERENCE, Coefficients, Column, Lake, Run

# As in the paper, the drag stays fixed, for it does what the wind's factor does; and so do the
# thicknesses, which profiles say little about.
FIXED = ("drag", "inflow_thickness_m", "outlet_thickness_m")
FIRST_GUESSES = 16
MOST_ITERATIONS = 14
PULL_C = 0.03  # the error that it is worth to move a coefficient across its whole range
LEVELS = 9
SENSITIVITY_S = 730 * DAY_S
USUAL_DEPTHS = 20


@dataclass(frozen=True, eq=False)
class Profiles:
    """Measured temperatures, ordered by time and then by depth below the surface."""

    times_s: Floats
    depths_m: Floats
    water_c: Floats

    def __len__(self) -> int:
        return len(self.times_s)

    def between(self, start_s: float, end_s: float) -> Profiles:
        rows = slice(*np.searchsorted(self.times_s, [start_s, end_s]))
        return Profiles(self.times_s[rows], self.depths_m[rows], self.water_c[rows])

    def first(self) -> tuple[Floats, Floats]:
        """The depths and temperatures of the first day, with each depth's first reading."""
        day = self.between(-np.inf, self.times_s[0] + DAY_S)
        depths_m, rows = np.unique(day.depths_m, return_index=True)
        return depths_m, day.water_c[rows]


def first_lake(basin: Basin, forcing: Forcing, profiles: Profiles) -> Lake:
    """The lake with the paper's reference values, and the climate of these records."""
    climate = {
        name: monthly_means(forcing.edges_s[:-1][known], values[known])
        for name, values in forcing.weather.items()
        if (known := np.isfinite(values)).any()
    }
    bins = np.rint(profiles.depths_m / basin.depth_m * 2 * USUAL_DEPTHS)
    groups = [bins == each for each in np.unique(bins)]
    depths_m = tuple(float(profiles.depths_m[rows].mean()) for rows in groups)
    usual_c = tuple(monthly_means(profiles.times_s[r], profiles.water_c[r]) for r in groups)
    return Lake(basin, REFERENCE, climate, depths_m, usual_c)


def start_of(lake: Lake, forcing: Forcing, profiles: Profiles | None = None) -> Column:
    """The first of the profiles, or else the usual one, at the first level that is known."""
    drawdown_m = 0.0 if forcing.drawdown_m is None else float(np.nan_to_num(forcing.drawdown_m[0]))
    if profiles:
        return lake.column(*profiles.first(), drawdown_m)
    return lake.usual_column(forcing.edges_s[0], drawdown_m)


def hindcast(lake: Lake, forcing: Forcing, profiles: Profiles) -> Run:
    """A run from the first profile to the last, which sees none but the first."""
    forcing = forcing.between(profiles.times_s[0], profiles.times_s[-1] + 1)
    return lake.run(start_of(lake, forcing, profiles), forcing)


def calibrate(
    lake: Lake,
    forcing: Forcing,
    profiles: Profiles,
    measured: Mapping[str, float],
    advance: Callable[[], None],
) -> Lake:
    """Least squares on every reading, from the best of a few spread guesses.

    A slight pull toward the reference settles coefficients that the records cannot tell apart.
    Those that are `measured` are not fitted.
    """
    fixed = {*FIXED, *measured} | (set() if forcing.inflows else {"inflow_offset_c"})
    lake = replace(lake, coefficients=replace(lake.coefficients, **measured))
    free = np.array([name not in fixed for name in Coefficients.ranges()])
    reference = _in_unit_cube(lake.coefficients)
    forcing = replace(forcing, weather=lake.completed(forcing))

    def lake_at(shares: Floats) -> Lake:
        point = reference.copy()
        point[free] = shares
        found = Coefficients.from_unit_cube(point.tolist())
        kept = {name: getattr(lake.coefficients, name) for name in fixed}
        return replace(lake, coefficients=replace(found, **kept))

    def errors_c(shifted: Floats) -> Floats:
        advance()
        run = hindcast(lake_at(shifted - 1), forcing, profiles)
        misses_c = run.at(profiles.times_s, profiles.depths_m) - profiles.water_c
        return np.append(
            misses_c / np.sqrt(len(profiles)), PULL_C * (shifted - 1 - reference[free])
        )

    # The search runs from 1 to 2, so that its relative differences are of one size everywhere.
    spread = 0.15 + 0.7 * qmc.Sobol(int(free.sum()), seed=0).random(FIRST_GUESSES)
    first = min(1 + np.vstack([reference[free], spread]), key=lambda x: np.sum(errors_c(x) ** 2))
    best = least_squares(
        errors_c, first, bounds=(1, 2), diff_step=0.01, ftol=5e-3, max_nfev=MOST_ITERATIONS
    )
    return lake_at(best.x - 1)


def _in_unit_cube(coefficients: Coefficients) -> Floats:
    shares = []
    for name, (low, high) in coefficients.ranges().items():
        scale = np.log if low > 0 else np.asarray
        shares.append(
            (scale(getattr(coefficients, name)) - scale(low)) / (scale(high) - scale(low))
        )
    return np.array(shares)


def profile_rmse_c(run: Run, profiles: Profiles) -> float:
    """The mean over profiles of the RMSE weighted by volume, (35) and (36)."""
    _, which = np.unique(profiles.times_s, return_inverse=True)
    heights_m = np.interp(profiles.times_s, run.times_s, run.surfaces_m) - profiles.depths_m
    above_m = np.where(
        np.diff(which, prepend=-1), heights_m + profiles.depths_m, np.roll(heights_m, 1)
    )
    grid = run.basin.grid
    top_m3, bottom_m3 = np.interp([above_m, heights_m], grid.heights_m, grid.volumes_m3)
    weights_m3 = np.maximum(top_m3 - bottom_m3, 1.0)
    squares = (run.at(profiles.times_s, profiles.depths_m) - profiles.water_c) ** 2
    means = np.bincount(which, weights_m3 * squares) / np.bincount(which, weights_m3)
    return float(np.sqrt(means).mean())


def skill(run: Run, profiles: Profiles) -> dict[str, float]:
    simulated_c = run.at(profiles.times_s, profiles.depths_m)
    return {
        "readings": len(profiles),
        "rmse_c": rmse(profiles.water_c, simulated_c),
        "bias_c": float(np.mean(simulated_c - profiles.water_c)),
        "profile_rmse_c": profile_rmse_c(run, profiles),
    }


def sensitivity(
    lake: Lake, forcing: Forcing, profiles: Profiles, advance: Callable[[], None]
) -> dict[str, tuple[Floats, Floats]]:
    """Each coefficient alone at nine levels, and the error (35) over the last two years."""
    profiles = profiles.between(profiles.times_s[-1] - SENSITIVITY_S, np.inf)
    forcing, curves = replace(forcing, weather=lake.completed(forcing)), {}
    for name, (low, high) in Coefficients.ranges().items():
        values, errors_c = (np.geomspace if low > 0 else np.linspace)(low, high, LEVELS), []
        for value in values.tolist():
            varied = replace(lake, coefficients=replace(lake.coefficients, **{name: value}))
            errors_c.append(profile_rmse_c(hindcast(varied, forcing, profiles), profiles))
            advance()
        curves[name] = values, np.array(errors_c)
    return curves
