import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from downramp.models.plant import Spillway
from downramp.models.turbines import Duty, Powerhouse, Table, Unit, UnitState

FLAT = Table.constant(0.9)
HOUSE = Powerhouse(
    (
        Unit("a", ((30, 50), (70, 100)), FLAT, min_run_s=3600),
        Unit("b", ((40, 60),), FLAT, min_stop_s=3600),
        Unit("c", ((5, 8),), FLAT),
    )
)
ALL = np.ones(3, dtype=bool)
STANDING = [UnitState()] * 3


@given(st.integers(0, 200), st.lists(st.booleans(), min_size=3, max_size=3))
def test_units_take_as_much_as_brute_force_finds(flow, available):
    choices = [
        [0, *(q for low, high in unit.ranges_m3s for q in range(low, high + 1) if free)]
        for unit, free in zip(HOUSE.units, available, strict=True)
    ]
    totals = sum(np.ix_(*choices))
    flows = HOUSE.share(Duty(0, 0, flow, np.array(available)), STANDING)
    assert flows.sum() == pytest.approx(totals[totals <= flow].max())
    assert all(unit.allows(q) for unit, q in zip(HOUSE.units, flows, strict=True))
    assert not flows[~np.array(available)].any()


def test_run_and_stop_times_come_before_spill():
    states = [UnitState(True, 0.0), UnitState(False, 0.0), UnitState()]
    assert HOUSE.share(Duty(600, 0, 60, ALL), states).tolist() == [50, 0, 8]
    assert HOUSE.share(Duty(3600, 0, 60, ALL), states).sum() == 60


def test_water_with_no_other_way_out_goes_through_a_forbidden_zone():
    only_a = np.array([True, False, False])
    assert HOUSE.share(Duty(0, 0, 60, only_a), STANDING).tolist() == [50, 0, 0]
    assert HOUSE.share(Duty(0, 58, 60, only_a), STANDING).tolist() == [58, 0, 0]


def test_a_linear_weir_drains_as_the_implicit_step_says():
    weir = Spillway(Table.constant(0.0), Table((1e6, 2e6), (0.0, 500.0)))
    rate, span_s = 500 / 1e6, 900.0
    least, most = weir.release_range_m3s(1.2e6, 100.0, 50.0, span_s)
    assert least == pytest.approx(rate * (0.2e6 + 100 * span_s) / (1 + rate * span_s))
    assert most == pytest.approx(50 + rate * (0.2e6 + 50 * span_s) / (1 + rate * span_s))
