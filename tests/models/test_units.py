from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from downramp.models.errors import InputError
from downramp.models.units import convert, standard_unit


@pytest.mark.parametrize(
    ("value", "unit", "expected", "target"),
    [
        (1, "cfs", 0.028316846592, "m³/s"),
        (1, "ft^3/s", 28.316846592, "l/s"),
        (1, "cumecs", 86.4, "ML/d"),
        (86400, "m3/d", 1, "m3 s-1"),
        (1, "cubic feet per second", 1.983471, "acre-ft/day"),
        (1, "hm3", 810.7132, "acre-feet"),
        (2.5, "Mio. m³", 2.5e6, "m3"),
        (316.78, "m ü.A.", 31678, "cm"),
        (120, "cm+NAP", 1.2, "m"),
        (12, "in", 1, "ft"),
        (212, "°F", 100, "degC"),
        (0, "Deg C", 273.15, "K"),
        (9, "degF/h", 5, "K/h"),
        (1, "MJ/m2/d", 11.574074, "W/m²"),
        (36, "km/h", 10, "m/s"),
        (1013.25, "hPa", 101.325, "kPa"),
        (45, "%", 0.45, "fraction"),
        (1, "MW", 1000, "kW"),
        (1, "mW", 0.001, "W"),
        (8, "mg/L", 8, "g/m3"),
        (0.024, "m/d", 1, "mm/h"),
        (15, "0.1 mm", 1.5, "mm"),
        (8.5, "ct/kWh", 85, "€/MWh"),
        (50, "øre/kWh", 500, "NOK/MWh"),
        (1, "m3/s/min", 2118.880, "cfs/h"),
        (1, "(m3/s)/h", 24, "m3/s per day"),
        (1, "in/h", 2, "ft/d"),
    ],
)
def test_known_equivalents(value, unit, expected, target):
    assert convert(value, unit, target) == pytest.approx(expected, rel=1e-6)
    assert convert(expected, target, unit) == pytest.approx(value, rel=1e-6, abs=1e-9)


def test_a_float_stays_a_float_and_decimal_steps_are_exact():
    assert repr(convert(57.0, "cm", "m")) == "0.57"
    assert np.array_equal(convert([57, 7], "cm", "m"), [0.57, 0.07])


def test_standard_units():
    units = ("cfs", "°F", "p/kWh", "hPa")
    assert [standard_unit(unit) for unit in units] == ["m3/s", "degC", "GBP/MWh", "Pa"]


@pytest.mark.parametrize(
    ("unit", "complaint"), [("ft", "different quantities"), ("buckets", "known"), ("", "known")]
)
def test_refusals(unit, complaint):
    with pytest.raises(InputError, match=complaint):
        convert(1.0, unit, "m3/s")


@given(st.text("msfthdkW°C23-/^. ()", max_size=12))
def test_any_text_is_a_unit_or_refused(text):
    with suppress(InputError):
        assert convert(2.0, text, text) == 2
