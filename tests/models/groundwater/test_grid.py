from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc, erfcx, exp1

from downramp.models.errors import InputError
from downramp.models.groundwater.grid import (
    FixedHead,
    FullModel,
    Grid,
    Pump,
    Recharge,
    River,
    Well,
    Zone,
)
from downramp.models.series import DAY_S, HOUR_S

T, S = 0.01, 0.1
WEST = ((0, 0), (0, 10))


@pytest.mark.parametrize("anisotropy", [1.0, 0.5])
def test_drawdown_follows_theis(anisotropy):
    offsets = np.array([(100, 0), (0, 140), (120, -160)])
    grid = Grid(
        (2020, 2020),
        20,
        T,
        S,
        anisotropy,
        fixed_heads=(FixedHead(((0, 0), (0, 2020)), 0.0),),
        pumps=(Pump("pump", (1010, 1010), 0.0),),
        wells=tuple(Well(f"w{i}", tuple(1010 + at)) for i, at in enumerate(offsets)),
    )
    heads = FullModel(grid).run(np.full((10, 1), 0.05), DAY_S)[2:]
    squared_m2 = offsets[:, 0] ** 2 + offsets[:, 1] ** 2 / anisotropy
    u = squared_m2 * S / (4 * T * DAY_S * np.arange(3, 11)[:, None])
    assert -heads == pytest.approx(0.05 / (4 * np.pi * T * np.sqrt(anisotropy)) * exp1(u), rel=0.02)


@pytest.mark.parametrize("conductance", [2e-4, 100.0])
def test_a_step_in_the_river_follows_hall_and_moench(conductance):
    """With an open bed this is the plain erfc. The river is at the first cell's centre."""
    river = River("river", ((1, 0), (1, 2)), 0.0, conductance)
    grid = Grid((2000, 2), 2, T, S, rivers=(river,), wells=(Well("w", (101, 1)),))
    head, exchange = FullModel(grid).run(np.ones((40, 1)), 6 * HOUR_S)[3:].T
    spread_m = np.sqrt(T / S * 6 * HOUR_S * np.arange(4, 41))
    far, leaky = 100 / (2 * spread_m), spread_m * conductance / T
    assert head == pytest.approx(erfc(far) - np.exp(-(far**2)) * erfcx(far + leaky), abs=0.004)
    assert exchange == pytest.approx(-2 * conductance * erfcx(leaky), rel=0.01)


def test_zones_in_series_share_the_fall_by_their_resistance():
    ends = (FixedHead(WEST, 10.0), FixedHead(((1010, 0), (1010, 10)), 0.0))
    grid = Grid(
        (1010, 10),
        10,
        T,
        S,
        zones=(Zone((505, 0, 1010, 10), T / 4, S),),
        fixed_heads=ends,
        pumps=(Pump("idle", (5, 5), 0.0),),
        wells=(Well("w", (255, 5)),),
    )
    assert FullModel(grid).y_ref == pytest.approx([9.0], abs=1e-4)


VALLEY = Grid(
    (1000, 600),
    20,
    T,
    S,
    rivers=(River("river", ((0, 100), (500, 330), (1000, 200)), 50.0, 1e-3, fall_m=2.0),),
    recharges=(Recharge("rain", 8.64, (0, 0, 505, 600)),),
    pumps=(Pump("pump", (700, 500), 0.02),),
    wells=(Well("mean"),),
)


def test_at_rest_the_river_gets_the_recharge_less_the_pumping():
    assert FullModel(VALLEY).y_ref[1] == pytest.approx(505 * 600 * 1e-7 - 0.02)


def test_what_the_river_loses_the_aquifer_stores():
    full = FullModel(VALLEY)
    change = full.run(np.tile(full.u_ref + np.eye(3)[0], (480, 1)), 180, 1) - full.y_ref
    at_once = -1e-3 * (np.hypot(500, 230) + np.hypot(500, 130))
    lost_m3 = -np.trapezoid(np.append(at_once, change[:, 1]), dx=180)
    assert change[-1, 0] * S * 1000 * 600 == pytest.approx(lost_m3, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cell_m": 0.1}, "raise cell_m"),
        ({"cell_m": 33}, "whole number"),
        ({"rivers": ()}, "no way in or out"),
        ({"wells": (Well("w", (2000, 0)),)}, "outside"),
        ({"wells": (Well("w", box_m=(500, 0, 100, 600)),)}, "covers no cell"),
        ({"fixed_heads": (FixedHead(((1, 1), (1, 1)), 0.0),)}, "no length"),
    ],
)
def test_an_impossible_aquifer_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        FullModel(replace(VALLEY, **change))
