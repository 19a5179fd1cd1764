from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from downramp.models.channel import Channel, Section
from downramp.models.errors import InputError
from downramp.models.river.levels import Headwater, Profile

PROFILE = Profile(8000, 104, 100, bed_width_m=40, bank_slope=0.5, strickler=30)


@pytest.mark.parametrize("upstream_bed_m", [101, 104, 150])
def test_a_free_river_runs_at_normal_depth(upstream_bed_m):
    channel = Channel(Section.trapezoid(40, 0.5), 8000, (upstream_bed_m - 100) / 8000, 1 / 30)
    surface = replace(PROFILE, upstream_bed_m=upstream_bed_m).surface(120, 120)
    assert surface.levels_m[0] - upstream_bed_m == pytest.approx(
        channel.normal_depth_m(120), rel=1e-3
    )


def test_a_dammed_river_follows_the_backwater_curve():
    def slope(_, depth):
        area, width, perimeter = depth * (40 + 2 * depth), 40 + 4 * depth, 40 + 20**0.5 * depth
        friction = (120 / area / 30) ** 2 / (area / perimeter) ** (4 / 3)
        return (0.0005 - friction) / (1 - 120**2 * width / (9.81 * area**3))

    exact = solve_ivp(slope, (8000, 0), [6.0], rtol=1e-8).y[0, -1]
    assert PROFILE.surface(120, 120, 106).levels_m[0] == pytest.approx(104 + exact, abs=0.002)


def test_a_steep_dammed_river_does_not_zigzag():
    levels = replace(PROFILE, upstream_bed_m=140).surface(10, 10, 106).levels_m
    depths = levels - np.linspace(140, 100, len(levels))
    assert np.diff(depths).min() > -1e-3


def test_accelerating_a_deep_pool_takes_the_head_of_newtons_law():
    pool = replace(PROFILE, upstream_bed_m=100.001, strickler=1e4)
    surface = pool.surface(110, 110, 110, before=pool.surface(100, 100, 110), step_s=900)
    assert surface.levels_m[0] - 110 == pytest.approx(10 / 600 / 900 * 8000 / 9.81, rel=0.02)


def volume(level, flow):
    return (
        1e6 + 300 * flow + 0.2 * flow**2 + (level - 200) * (5e5 - 40 * flow + 2e4 * (level - 200))
    )


def test_a_headwater_reproduces_its_characteristic():
    levels, flows = (grid.ravel() for grid in np.meshgrid([200, 201, 203], [0, 400, 1500]))
    headwater = Headwater.fit(levels, flows, volume(levels, flows))
    assert headwater.level_m(volume(202.2, 700), 700) == pytest.approx(202.2)
    assert headwater.area_m2(202, 700) == pytest.approx(volume(202.5, 700) - volume(201.5, 700))
    assert headwater.level_m(1e12, 700) == 203
    with pytest.raises(InputError, match="must rise"):
        Headwater.fit(levels, flows, -volume(levels, flows))
